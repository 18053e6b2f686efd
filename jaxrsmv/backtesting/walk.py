"""Take strategies through their windows: side by side where those are independent, and from any checkpoint."""

import threading
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Future, wait
from contextlib import ExitStack
from typing import NamedTuple

import jax
import numpy as np

from jaxrsmv.backtesting.book import Book, Decision
from jaxrsmv.backtesting.estimates import Moments, probe
from jaxrsmv.backtesting.strategy import Strategy
from jaxrsmv.compiling.devices import on_cpu, thread_pool
from jaxrsmv.compiling.xla import serial_blas
from jaxrsmv.errors import InputError
from jaxrsmv.machine import cores
from jaxrsmv.runtime.journal import Journal
from jaxrsmv.runtime.sharing import spread_over

# Bytes for all the windows that are under way.
MEMORY = 2**30
# A solve keeps about this many arrays of the covariance's size alive, and as many of the window's.
COPIES = 8
# Seconds after Ctrl-C in which the windows under way may still finish.
GRACE = 0.5
# The same function on the same window may differ by this much, as when BLAS has another number of threads.
SAME_ESTIMATE = 1e-9


def _threads(strategy: Strategy) -> int:
    """How many independent windows to run at once."""
    # `exact` works against the clock. A sweep over several devices uses them all, in an order that they must agree on.
    several = jax.process_count() > 1 or len(spread_over()) > 1
    if strategy.model.get("method") == "exact" or several or not on_cpu():
        return 1
    assets = len(strategy.panel.assets)
    rows = strategy.panel.window + strategy.settings + (0 if strategy.covariance == "factor" else assets)
    # A grid spreads over the cores by itself, and a second window then fills its serial stretches.
    return max(1, min(cores(), max(2, cores() // strategy.settings), MEMORY // (8 * COPIES * rows * assets)))


class Track(NamedTuple):
    """A strategy, and the books that its decisions go into. Several differ only in what they pay."""

    strategy: Strategy
    books: list[Book]


class Walk:
    """Its steps take each rebalance in turn, and within one each track."""

    def __init__(self, tracks: Sequence[Track], journal: Journal | None, from_holdings: bool) -> None:
        self.tracks, self.journal, self.from_holdings = tracks, journal, from_holdings
        self.total, self.done = tracks[0].strategy.panel.rebalances * len(tracks), 0
        self.pending: dict[int, Future[Decision]] = {}
        self._estimates: dict[Hashable, Callable[[], Moments]] = {}

    def _place(self, step: int) -> tuple[int, Track]:
        return step // len(self.tracks), self.tracks[step % len(self.tracks)]

    def _estimator(self, step: int) -> Callable[[], Moments]:
        """Tracks that see the same window share its estimate."""
        rebalance, (strategy, _) = self._place(step)
        panel = strategy.panel
        key = rebalance, panel.window, panel.lag, strategy.factors, panel.estimated(rebalance).tobytes()
        if key not in self._estimates:
            self._estimates = {key: strategy.estimator(rebalance)}
        return self._estimates[key]

    def _enter(self, decision: Decision) -> None:
        for book in self._place(self.done)[1].books:
            book.enter(decision)
        self.done += 1

    def _check_function(self, journal: Journal) -> None:
        """The fingerprint cannot cover a user's function, so it must repeat the last estimate that was recorded."""
        for key in sorted(journal.keys(), key=int, reverse=True):
            if (recorded := journal[key].get("probe")) is None:
                continue
            found = probe(self._estimator(int(key))())
            scale = SAME_ESTIMATE * np.nan_to_num(np.abs(recorded)).max(axis=1, keepdims=True)
            if np.allclose(found, recorded, rtol=0, atol=scale, equal_nan=True):
                return
            raise InputError(
                f"The checkpoint {journal.path} was made from other inputs: the covariance function gave other "
                "estimates then. Use the earlier function, choose another name, or delete the file to start afresh."
            )

    def _task(self, step: int) -> Callable[[], Decision]:
        """Whatever depends on the order of the windows is settled here, and the rest is left for any thread."""
        (rebalance, (strategy, (book, *_))), journal, key = self._place(step), self.journal, str(step)
        if journal is not None and key in journal:
            saved = journal[key]
            remarks = saved["reason"].item(), tuple(saved["eased"].tolist())
            return lambda: Decision(saved["weights"], saved["status"], saved["converged"], *remarks)
        held = book.position.drifted[:-1] if self.from_holdings else None
        start = book.previous() if strategy.options.warm_start else None
        try:
            estimate = self._estimator(step)
        except InputError as error:
            refusal = strategy.refusal(error)
            return lambda: refusal

        def task() -> Decision:
            try:
                moments = estimate()
            except InputError as error:
                return strategy.refusal(error)
            decision = strategy.decide(rebalance, moments, held, start)
            if journal is not None:
                witness = {"probe": probe(moments)} if callable(strategy.covariance) else {}
                texts = {"status": decision.status.astype(str), "eased": np.array(decision.eased, str)}
                journal[key] = decision._asdict() | texts | witness
            return decision

        return task

    def _side_by_side(self, threads: int, reach: int, tick: Callable[[], object]) -> None:
        """No more than `reach` steps are under way at once."""
        pending, resources = self.pending, ExitStack()
        # The limit on BLAS is the whole process's, so it is set once, around all threads.
        resources.enter_context(serial_blas)
        pool = resources.enter_context(thread_pool(threads))
        try:
            while (now := self.done) < self.total:
                for ahead in range(now + len(pending), min(now + reach, self.total)):
                    pending[ahead] = pool.submit(self._task(ahead))
                decision = pending[now].result()
                del pending[now]
                self._enter(decision)
                tick()
        except BaseException:
            wait(pending.values(), GRACE)
            for track in self.tracks:
                track.strategy.stop.set()
            pool.shutdown(wait=False, cancel_futures=True)
            threading.Thread(target=resources.close).start()  # once the windows under way have stopped
            while (last := pending.get(self.done)) and last.done() and not last.cancelled():
                self._enter(last.result())
            raise
        resources.close()

    def run(self, tick: Callable[[], object]) -> None:
        """Fill the books. After Ctrl-C they hold the windows that were done."""
        strategy = self.tracks[0].strategy
        if self.journal is not None and callable(strategy.covariance):
            self._check_function(self.journal)
        threads = _threads(strategy)
        # Where a window starts from the one before, only the tracks are independent.
        is_chained = self.from_holdings or strategy.options.warm_start
        reach = min(2 * threads, len(self.tracks)) if is_chained else 2 * threads
        threads = min(threads, reach)
        # The first window runs alone, since it compiles for the others.
        for step in range(self.total if threads == 1 else 1):
            self._enter(self._task(step)())
            tick()
        if threads > 1:
            self._side_by_side(threads, reach, tick)
