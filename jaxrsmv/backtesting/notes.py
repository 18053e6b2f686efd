"""What a user must know about a run, said once for all of its windows."""

from collections.abc import Iterator

import numpy as np

from jaxrsmv.backtesting.book import Book
from jaxrsmv.backtesting.panel import Panel
from jaxrsmv.errors import name_some
from jaxrsmv.results.backtests import explanation
from jaxrsmv.storage.ledger import FAILED, RUINED, Ledger

# A price that stands still may be a true one. It was stale if its next move is this many of the window's deviations.
JUMP = 5


def troubles(panel: Panel, ledger: Ledger, reasons: np.ndarray) -> Iterator[str]:
    """Whatever makes the returns other than those of the model. `reasons` is rebalances x settings."""
    done, settings = ledger.weights.shape[:2]
    status, converged = (ledger.trading[name][:, :-1] for name in ("status", "converged"))
    if done < panel.rebalances:
        yield f"Interrupted before {panel.date(done)}, after {done:,} of {panel.rebalances:,} rebalances."
    for name in dict.fromkeys(status[~converged & (status != RUINED)].tolist()):
        hit = status == name
        rebalances = np.flatnonzero(hit.any(axis=1))
        among = f", in {hit.any(axis=0).sum():,} of {settings:,} settings" if settings > 1 else ""
        ending = "failed" if name == FAILED else f"ended as {name}"
        yield (
            f"{len(rebalances):,} of {done:,} rebalances {ending}{among}, first on {panel.date(rebalances[0])}. "
            f"{explanation(name, reasons[hit][0])} Without a new portfolio, the drifted one is kept."
        )
    if (lost := ledger.returns[:, :-1] == -1).any():
        among = f" in {lost.any(axis=0).sum():,} of {settings:,} settings, first" if settings > 1 else ""
        last = int(np.searchsorted(panel.rows, panel.rows[0] + lost.any(axis=1).argmax(), "right")) - 1
        yield (
            f"The wealth reached 0{among} after the rebalance of {panel.date(last)}"
            ", and stays there. Set bounds, or raise epsilon or kappa."
        )


def _stale_trades(book: Book, rebalance: int) -> Iterator[str]:
    """The assets that were traded in a gap, each with the move that ended it."""
    panel = book.panel
    window, later = panel.values[panel.past(rebalance)], panel.values[panel.ahead(rebalance).start :]
    latest = panel.values[panel.ahead(rebalance).start - 1]
    for asset in np.flatnonzero(book.traded[rebalance] & (np.nan_to_num(latest) == 0)):
        if len(moves := np.flatnonzero(np.nan_to_num(later[:, asset]))):
            move, unpriced = later[moves[0], asset], np.isnan(latest[asset] + later[: moves[0], asset].sum())
            if unpriced or abs(move) > JUMP * np.nanstd(window[:, asset]):
                yield f"{panel.assets[asset]} on {panel.date(rebalance)} ({move:+.1%})"


def remarks(book: Book, ledger: Ledger) -> Iterator[str]:
    panel, done = book.panel, len(ledger.weights)
    (stale, ever), unseen = np.zeros((2, len(panel.assets)), bool), np.zeros(done)
    for rebalance, weights in enumerate(ledger.weights):
        stale |= weights.any(axis=0) & np.isnan(panel.values[panel.ahead(rebalance)]).any(axis=0)
        ever |= (complete := panel.complete(rebalance))
        unseen[rebalance] = 0 if panel.benchmarks is None else np.abs(panel.benchmarks[rebalance][~complete]).sum()
    if stale.any():
        yield (
            f"{name_some(panel.assets[stale])} had missing returns while held, and earned 0 in those periods. "
            "A move across a gap, or a loss on delisting, counts only if it is in the data."
        )
    if trades := [trade for rebalance in range(done) for trade in _stale_trades(book, rebalance)]:
        yield (
            f"Traded at a stale price, as in a halt: {name_some(trades)}. In brackets is the next move, which a sale "
            "escaped and a purchase caught. A real fund could have made neither."
        )
    for easing in dict.fromkeys(easing for each in book.eased[:done] for easing in each):
        dates = (panel.date(rebalance) for rebalance in range(done) if easing in book.eased[rebalance])
        yield f"{easing} on {name_some(dates)}."
    if not ever.all():
        yield f"{name_some(panel.assets[~ever])} never had all returns of a window, and could not be bought."
    if unseen.any():
        yield (
            f"Up to {unseen.max():.1%} of the benchmark lacked a full window, on {panel.date(int(unseen.argmax()))}. "
            "The optimiser spread that weight over the benchmark's other assets."
        )
    if not panel.periods_per_year:
        yield "The summary is per period, since the dates do not tell how long one is. Set periods_per_year."
