"""From the books of a backtest's variants to its result."""

import warnings
from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np

from jaxrsmv.arguments.axes import Axes
from jaxrsmv.backtesting.choosing import with_choices
from jaxrsmv.backtesting.notes import remarks, troubles
from jaxrsmv.backtesting.variants import Variant
from jaxrsmv.calls.warning import EXTREME_LEVERAGE
from jaxrsmv.errors import ConvergenceWarning, InputError, LeverageWarning
from jaxrsmv.results.backtests import BacktestResult
from jaxrsmv.storage.ledger import FAILED, Ledger, alike


def _joined(ledgers: Sequence[Ledger], order: np.ndarray, owners: np.ndarray) -> Ledger:
    """Equal weights are the first variant's.

    Args:
        order: where each of the result's settings stands among those of the variants in turn.
        owners: the variant of each.
    """

    def portfolios(tables: list[np.ndarray]) -> np.ndarray:
        return np.column_stack([np.hstack([table[:, :-1] for table in tables])[:, order], tables[0][:, -1]])

    def series(given: list[np.ndarray | None], fill: float) -> np.ndarray | None:
        if all(each is None for each in given):
            return None
        columns = [np.full(len(ledgers[0].returns), fill) if each is None else each for each in given]
        return alike(np.column_stack(columns)[:, np.append(owners, 0)])

    return Ledger(
        returns=portfolios([ledger.returns for ledger in ledgers]),
        weights=np.hstack([ledger.weights for ledger in ledgers])[:, order],
        trading={name: portfolios([ledger.trading[name] for ledger in ledgers]) for name in ledgers[0].trading},
        rate=series([ledger.rate for ledger in ledgers], 0.0),
        benchmark=series([ledger.benchmark for ledger in ledgers], np.nan),
    )


def result_of(
    variants: Sequence[Variant], axes: Axes, parameters: dict[str, Any], told: Sequence[str]
) -> BacktestResult:
    books, panel = [variant.book for variant in variants], variants[0].book.panel
    done = min(book.position.done for book in books)
    order = np.argsort(np.concatenate([axes.cells(variant.place) for variant in variants]))
    owners = order // (prod(axes.shape) // len(variants))
    ledgers = [book.ledger(done) for book in books]
    is_as_kept = len(ledgers) == 1 and np.array_equal(order, np.arange(len(order)))
    ledger = ledgers[0] if is_as_kept else _joined(ledgers, order, owners)
    reasons = np.array([book.reasons[:done] for book in books], object).T[:, owners]
    if done == panel.rebalances and (ledger.trading["status"][:, :-1] == FAILED).all():
        raise InputError(f"No window could be solved. For the rebalance of {panel.date(done - 1)}: {reasons[-1, 0]}")
    if notes := list(troubles(panel, ledger, reasons)):
        warnings.warn(" ".join(notes), ConvergenceWarning, stacklevel=3)
    if (leverage := max(np.abs(weights).sum(axis=1).max() for weights in ledger.weights)) > EXTREME_LEVERAGE:
        notes.append(
            f"Gross leverage is extreme: up to {leverage:,.0f} times the wealth. "
            "Raise epsilon or kappa, set bounds, or shrink the covariance."
        )
        warnings.warn(notes[-1], LeverageWarning, stacklevel=3)
    notes += [remark for book, own in zip(books, ledgers, strict=True) for remark in remarks(book, own)]
    if parameters["choose"] is not None:
        ledger = with_choices(ledger, [books[owner] for owner in owners], parameters["choose"])
        if ledger.choices is not None and (ledger.choices["setting"] < 0).all():
            notes.append(
                f"No rebalance had {parameters['choose']:,} tested rows to choose by, so chosen is equal weights."
            )
    return BacktestResult(
        axes=dict(axes.labels),
        assets=panel.assets,
        periods_per_year=panel.periods_per_year,
        notes=tuple(dict.fromkeys([*told, *notes])),
        interrupted=done < panel.rebalances,
        parameters=parameters,
        _dates=panel.dates[panel.rows[0] :][: len(ledger.returns)],
        _rows=panel.rows[:done] - panel.rows[0],
        _reasons=tuple(row[0] if len(set(row)) == 1 else row for row in reasons.tolist()),
        _ledger=ledger,
    )
