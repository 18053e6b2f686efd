"""The portfolio that follows the best setting so far. It knows nothing that the settings did not know by then."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxrsmv.backtesting.book import Book, Decision, equal_weights
from jaxrsmv.results.summary import ROUNDING
from jaxrsmv.storage.ledger import Ledger

NONE = -1


def best_setting(ledger: Ledger, end: int, rows: int) -> int:
    """The one with the best Sharpe ratio over so many tested rows before the `end`; the first of several."""
    if end < rows:
        return NONE
    excess = ledger.returns[end - rows : end]
    if ledger.rate is not None:
        excess = excess - ledger.rate[end - rows : end].reshape(rows, -1)
    deviation = excess.std(axis=0, ddof=1)[:-1]
    eligible = (deviation > ROUNDING) & np.all(ledger.returns[:end, :-1] > -1, axis=0)
    ratio = np.where(eligible, excess.mean(axis=0)[:-1] / np.where(eligible, deviation, 1), -np.inf)
    return int(ratio.argmax()) if eligible.any() else NONE


def with_choices(ledger: Ledger, books: Sequence[Book], rows: int) -> Ledger:
    """`books` has each setting's. The chosen portfolio pays as the setting that it holds does, or else as the first."""
    first, done = books[0], len(ledger.weights)
    panel, lag = first.panel, max(book.panel.lag for book in books)
    own, settings = Book(panel, 1, first.costs, first.charges, first.start), []
    for rebalance in range(done):
        setting = best_setting(ledger, panel.rows[rebalance] - panel.rows[0] - lag, rows)
        weights = equal_weights(panel.universe(rebalance)) if setting == NONE else ledger.weights[rebalance, setting]
        status, converged = (ledger.trading[name][rebalance, [setting]] for name in ("status", "converged"))
        payer = first if setting == NONE else books[setting]
        own.costs, own.charges = payer.costs, payer.charges
        own.enter(Decision(weights[None], status, converged))
        settings.append(setting)
    chosen = own.ledger(done)
    choices = {"setting": np.array(settings)} | {name: values[:, 0] for name, values in chosen.trading.items()}
    return replace(ledger, chosen=chosen.returns[:, 0], choices=choices)
