"""A sweep: its parts are read one by one, and solved in batches that fit in memory."""

import warnings
from collections.abc import Hashable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from math import prod
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrsmv.arguments.axes import Place, read_axes
from jaxrsmv.arguments.keywords import read_tables
from jaxrsmv.arguments.markets import Markets
from jaxrsmv.arguments.moments import Market
from jaxrsmv.calls.blocks import Blocks, causes_of, sweep_result
from jaxrsmv.calls.pipeline import Call, run
from jaxrsmv.calls.reading import acting_omega, read_options, read_part
from jaxrsmv.calls.sheet import Sheet
from jaxrsmv.calls.warning import doubts
from jaxrsmv.errors import InputError
from jaxrsmv.machine import progress_bar
from jaxrsmv.nested_axes import at_place
from jaxrsmv.results.solves import SweepResult, recorded
from jaxrsmv.runtime.journal import Journal
from jaxrsmv.runtime.sharing import chapter_of, shared_call

# What the parts of one batch may take, with the copies that laying them out makes.
BATCH_BYTES = 3 * 2**27
MARKET_COPIES, TABLE_COPIES = 6, 3
# A table of every kind of limit takes about this much for each asset, and a cell's answer this.
TABLE_BYTES, ANSWER_BYTES = 1500, 32


class Pending(NamedTuple):
    place: Place
    sheet: Sheet
    call: Call

    @property
    def kind(self) -> Hashable:
        """Parts of one kind can share a batch."""
        market = self.sheet.part.market
        leaves, tree = jax.tree.flatten((market.risk, market.omega))
        return self.call.t, tree, tuple(leaf.shape[1:] for leaf in leaves)


class Study:
    def __init__(self, mean: object, cov: object, given: dict[str, Any]) -> None:
        self.markets = Markets(mean, cov)
        self.options = read_options(given.get("options"))
        axes = read_axes(self.markets.on_axes | given, self.markets.labels)
        self.axes = replace(axes, keywords=read_tables(axes.keywords, self.markets.labels))
        self.markets.read(self.axes, acting_omega(self.axes.keywords))
        self.model = {name: value for name, value in self.axes.keywords.items() if name in given}
        self._scenarios = self.markets.scenario_labels(self.axes)
        if self._scenarios is not None:
            self.axes = self.axes.with_scenarios(self._scenarios, inner=not self.markets.one_by_one)
        self.axes.check_size(self.markets.base.assets.size)
        self.blocks, self._has_doubted = Blocks(), False
        self._journal: Journal | None = None

    def _places(self) -> Iterator[tuple[Place, dict[str, Any]]]:
        """Each with what the iterators give there. The axis of their scenarios grows as they come."""
        if not self.markets.streams:
            yield from ((place, {}) for place in self.axes.places())
            return
        others = [name for name in self.axes.outer if name != "scenario"]
        for number, streamed in enumerate(
            self.markets.scenarios(None if self._scenarios is None else len(self._scenarios))
        ):
            if self._scenarios is None:
                self.axes = self.axes.with_scenarios(np.arange(number + 1), inner=False)
                self.axes.check_size(self.markets.base.assets.size)
            yield from (({"scenario": number} | place, streamed) for place in self.axes.places(others))

    def _admitted(self, place: Place, market: Market) -> Pending:
        part, call = read_part(market, at_place(self.model, place))
        if not self._has_doubted:  # other parts would mostly repeat it
            for note in doubts(part):
                warnings.warn(note, stacklevel=6)
                self._has_doubted = True
        self.axes = self.axes.with_levels(part.grid.axes)
        varying = self.markets.varying | {"grid"} if place else frozenset[str]()
        return Pending(place, Sheet(part, call.method, call.options), call._replace(spread=True, varying=varying))

    def _batches(self) -> Iterator[list[Pending]]:
        """A part that is refused becomes a block at once."""
        batch, size, markets = list[Pending](), 0, dict[tuple[int, ...], Market]()
        for place, streamed in self._places():
            try:
                if (key := self.markets.key(place)) not in markets:
                    markets[key] = market = self.markets.at(place, streamed)
                    own = [getattr(market, field) for field in self.markets.varying]
                    size += MARKET_COPIES * sum(leaf.nbytes for leaf in jax.tree.leaves(own))
                pending = self._admitted(place, markets[key])
            except InputError as error:
                self.blocks.refuse(place, error)
                markets = markets if batch else {}
                continue
            if batch and pending.kind != batch[0].kind:
                yield batch
                batch, size, markets = [], 0, {key: markets[key]}
            batch.append(pending)
            grid = pending.sheet.part.grid
            size += grid.mandate.scope.size * (
                TABLE_COPIES * TABLE_BYTES * len(grid.tables.distinct) + ANSWER_BYTES * grid.cells
            )
            if size >= BATCH_BYTES:
                yield batch
                batch, size, markets = [], 0, {}
        if batch:
            yield batch

    def _inputs(self, batch: list[Pending]) -> tuple:
        """All that a batch's answers depend on."""
        call, markets = batch[0].call, {id(each.sheet.part.market): each.sheet.part.market for each in batch}
        numbers = {key: number for number, key in enumerate(markets)}
        parts = [(numbers[id(each.sheet.part.market)], each.sheet.part.grid) for each in batch]
        return list(markets.values()), parts, call.method, call.t, replace(call.options, checkpoint=None, progress=None)

    def _solve(self) -> None:
        with ExitStack() as stack:
            total = None if self.markets.streams and self._scenarios is None else prod(self.axes.shape)
            bar = stack.enter_context(
                progress_bar(self.options, "solving", total=total, unit="cell", hidden=total == 1)
            )
            for number, batch in enumerate(self._batches()):
                call = batch[0].call
                if number == 0:
                    opened = shared_call(self._inputs(batch), self.options.checkpoint, timed=call.method == "exact")
                    self._journal = stack.enter_context(opened)
                chapter = chapter_of(self._inputs(batch), self._journal) if number else ""
                for each in batch:
                    each.sheet.tick = bar.update
                try:
                    run(call._replace(journal=self._journal, chapter=chapter), [each.sheet for each in batch])
                finally:
                    for place, sheet, _ in batch:
                        if sheet.has_begun or sheet.refusal is not None:
                            self.blocks.add(place, sheet)
                    batch.clear()

    def result(self) -> tuple[SweepResult, list[str]]:
        """Also returns why cells failed. On Ctrl-C it has the cells that are done, unless there are none."""
        try:
            self._solve()
        except KeyboardInterrupt:
            if not any(block.fields for block in self.blocks):
                raise
        causes = causes_of(self.axes, self.blocks)
        if not any(block.fields for block in self.blocks):
            first = min(self.blocks, key=lambda block: tuple(block.place.values())).refusal
            is_common = all(str(block.refusal) == str(first) for block in self.blocks)
            raise first if first is not None and is_common else InputError(f"No cell can be solved. {causes[0]}")
        given = self.axes.as_given()
        parameters = recorded(**{name: given[name] for name in self.model})
        return sweep_result(self.axes, self.blocks, self.markets.base.assets, parameters), causes
