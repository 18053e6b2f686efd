"""A backtest's variants: one for each place on its outer axes, with a panel, a strategy and a book of its own."""

import threading
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxrsmv.arguments.axes import Axes, Place
from jaxrsmv.arguments.cells import Grid, parameter
from jaxrsmv.arguments.frames import from_any_library
from jaxrsmv.arguments.keywords import read_tables
from jaxrsmv.arguments.labels import Assets, as_pandas
from jaxrsmv.axis import LISTED, for_each_level
from jaxrsmv.backtesting.book import Book, Costs
from jaxrsmv.backtesting.caps import cap_notes
from jaxrsmv.backtesting.charges import Charges
from jaxrsmv.backtesting.dated import check_per_period, dated_benchmark
from jaxrsmv.backtesting.easing import refuse_without_holdings
from jaxrsmv.backtesting.estimates import check_estimator
from jaxrsmv.backtesting.index import refuse_need_of_weights
from jaxrsmv.backtesting.panel import Panel, first_row, read_panel
from jaxrsmv.backtesting.probes import probed
from jaxrsmv.backtesting.strategy import Strategy
from jaxrsmv.backtesting.walk import Track
from jaxrsmv.backtesting.window import checked_grid
from jaxrsmv.calls.reading import read_options
from jaxrsmv.data.history import History
from jaxrsmv.errors import InputError
from jaxrsmv.nested_axes import at_place, axes_in
from jaxrsmv.sizes import MAX_GRID_WEIGHTS
from jaxrsmv.terms.keywords import Bounds, terms_of
from jaxrsmv.terms.term import Term

MODEL = (
    "kappa", "epsilon", "phi", "method", "t", "bounds", "max_assets", "holdings", "omega", "constraints", "costs",
    "trade_cost", "benchmark", "budget", "goal",
)  # fmt: skip
# What a panel is read from.
DATED = ("window", "lag", "goal", "rate", "universe", "benchmark", "index")


class Variant(NamedTuple):
    place: Place
    strategy: Strategy
    book: Book
    grid: Grid  # of a window that has all assets
    terms: list[Term]  # its limits and its costs
    doubts: list[str]  # to warn of


def with_tables(keywords: dict[str, Any], assets: Assets) -> dict[str, Any]:
    """A benchmark and a rate may go by date here."""

    def benchmark(given: Any) -> Any:
        table = dated_benchmark(given, assets)
        return read_tables({"benchmark": given}, assets.labels)["benchmark"] if table is None else table

    rate = for_each_level(lambda given: as_pandas(from_any_library(given)))(keywords["rate"])
    dated = {"benchmark": for_each_level(benchmark)(keywords["benchmark"]), "rate": rate}
    dated["universe"] = from_any_library(keywords["universe"])
    return read_tables(keywords | {"benchmark": None}, assets.labels) | dated


def _key(place: Place, keywords: dict[str, Any], names: Iterable[str]) -> Hashable:
    """Places with the same key agree in these keywords."""
    axes = {axis.name for name in names for axis, _ in axes_in(keywords[name])}
    return tuple(position for name, position in place.items() if name in axes)


def _charges(pay_costs: bool, terms: Sequence[Term], assets: Assets) -> Charges | None:
    """`terms` are the costs and the bounds."""
    if not isinstance(pay_costs, bool | np.bool_):
        raise InputError(f"pay_costs is {pay_costs!r}. Give True or False; the costs themselves go in costs.")
    return Charges.of(terms, assets) if pay_costs and not all(isinstance(term, Bounds) for term in terms) else None


def _strategy(panel: Panel, own: dict[str, Any], axes: Axes) -> tuple[Strategy, Grid]:
    """Refuse at once what no window could accept."""
    from_holdings, model = own["from_holdings"], {name: own[name] for name in MODEL}
    if not isinstance(from_holdings, bool | np.bool_):
        raise InputError(f"from_holdings is {from_holdings!r}. Give True or False; first weights go in holdings.")
    if from_holdings and model["holdings"] is None:
        model["holdings"] = np.zeros(len(panel.assets))
    if np.ndim(model["benchmark"]) == 2:  # by date, which the panel has
        model["benchmark"] = None
    stand_in = {} if panel.index is None else {"benchmark": np.zeros(len(panel.assets))}
    grid = checked_grid(panel.assets, model | stand_in | {"options": own["options"]})
    if panel.index is not None:
        refuse_need_of_weights(grid.mandate, model["omega"])
    if model["holdings"] is None:
        refuse_without_holdings(model["constraints"] or [], float(model["budget"]))
    options = replace(read_options(own["options"]), checkpoint=None, progress=False)
    lengths = {axes.inner[slot]: len(grid.axes[slot]) for slot in LISTED if slot in axes.inner}
    return Strategy(panel, own["covariance"], own["factors"], model, lengths, options, threading.Event()), grid


def _variant(place: Place, panel: Panel, axes: Axes) -> Variant:
    own, assets = at_place(axes.keywords, place), Assets(len(panel.assets), panel.assets)
    check_estimator(own["covariance"], own["factors"])
    fees = Costs._make(float(parameter(name, own[name])) for name in Costs._fields)
    doubts = check_per_period("short_fee", fees.short_fee, panel.periods_per_year)
    strategy, grid = _strategy(panel, own, axes)
    if (size := panel.rebalances * np.prod(axes.shape) * assets.size) > MAX_GRID_WEIGHTS:
        raise InputError(
            f"The backtest would keep {int(size):,} weights, and the limit is {MAX_GRID_WEIGHTS:,}. "
            f"Take fewer {' or '.join(axes.labels) or 'assets'}, rebalance less often, or run it in parts."
        )
    priced = terms_of(bounds=own["bounds"], trade_cost=own["trade_cost"], costs=own["costs"])
    start = np.zeros(assets.size)
    if own["from_holdings"] and own["holdings"] is not None:
        start = assets.vector("holdings", own["holdings"], default=0.0)
    book = Book(panel, strategy.settings, fees, _charges(own["pay_costs"], priced, assets), start)
    return Variant(place, strategy, book, grid, [*strategy.limits, *priced], doubts + cap_notes(panel, strategy.limits))


def read_variants(history: History, axes: Axes) -> list[Variant]:
    keywords, panels, variants = axes.keywords, dict[Hashable, tuple[Panel, list[str]]](), []
    spans = (at_place((keywords["window"], keywords["lag"]), place) for place in axes.places())
    first = max(first_row(history, *span) for span in spans)
    for place in axes.places():
        try:
            if (key := _key(place, keywords, DATED)) not in panels:
                dated = at_place({name: keywords[name] for name in DATED}, place) | {"goal": str(keywords["goal"])}
                panels[key] = read_panel(history, keywords["every"], first, keywords["periods_per_year"], dated)
            panel, doubts = panels[key]
            variant = _variant(place, panel, axes)
        except InputError as error:
            if not place:
                raise
            raise InputError(f"For {axes.spelled(place)}: {error}") from None
        variants.append(variant._replace(doubts=doubts + variant.doubts))
    if keywords["pay_costs"] and all(variant.book.charges is None for variant in variants):
        raise InputError("pay_costs has nothing to pay. Give costs or trade_cost; a cost for each trade goes in fee.")
    return variants


def tracks_of(variants: Sequence[Variant], keywords: dict[str, Any]) -> list[Track]:
    """Variants that differ only in what they pay decide alike, unless they start from their own holdings."""
    deciding = [name for name in keywords if keywords["from_holdings"] or name not in Costs._fields]
    tracks: dict[Hashable, Track] = {}
    for variant in variants:
        key = _key(variant.place, keywords, deciding)
        tracks.setdefault(key, Track(variant.strategy, [])).books.append(variant.book)
    return list(tracks.values())


def inputs_of(variant: Variant, *, drifts: bool) -> tuple:
    """All that its decisions depend on, but for a user's covariance function."""
    strategy, panel = variant.strategy, variant.strategy.panel
    terms = probed(variant.terms, Assets(len(panel.assets), panel.assets), drifts=drifts)
    estimator = strategy.covariance if isinstance(strategy.covariance, str) else "function", strategy.factors
    model = strategy.model | {"constraints": None, "costs": None}
    return panel, estimator, model, variant.grid, terms, variant.book.costs, strategy.options
