"""A backtest's figures of merit."""

from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.storage.ledger import RUINED, Ledger

OPTIMISM = (
    "The best row of a grid is an optimistic estimate, since it is picked with hindsight. "
    "Choose on one span of time, and judge on a later one."
)

# Returns that differ from others by no more than this are the same.
ROUNDING = 1e-14


class Summary(pd.DataFrame):
    """A DataFrame that prints `attrs["note"]` below itself. Whatever is derived from it is a plain one."""

    def __repr__(self) -> str:
        with pd.option_context("display.max_columns", None):  # pandas would leave out the Sharpe ratio
            return "\n\n".join([super().__repr__(), *self.attrs.values()])

    def _repr_html_(self) -> Any:
        table = super()._repr_html_()
        return table and "".join([table, *(f"<p>{note}</p>" for note in self.attrs.values())])


def with_chosen(ledger: Ledger) -> Ledger:
    """With the chosen portfolio, if there is one, between the settings and equal weights. It has their benchmark."""
    if ledger.chosen is None or ledger.choices is None:
        return ledger

    def joined(values: np.ndarray, own: np.ndarray) -> np.ndarray:
        return np.column_stack([values[:, :-1], own, values[:, -1]])

    rate, benchmark = (
        each if each is None or each.ndim == 1 else joined(each, each[:, -1])
        for each in (ledger.rate, ledger.benchmark)
    )
    trading = {name: joined(values, ledger.choices[name]) for name, values in ledger.trading.items()}
    return Ledger(joined(ledger.returns, ledger.chosen), ledger.weights, trading, rate, benchmark)


def figures(
    ledger: Ledger, periods_per_year: float | None, rows: slice = slice(0, None), rebalances: slice = slice(None)
) -> dict[str, np.ndarray]:
    """Each with one entry per portfolio, over these rows and the rebalances among them."""
    returns, trading = ledger.returns[rows], {name: values[rebalances] for name, values in ledger.trading.items()}
    solvent = np.all(ledger.returns[: rows.start] > -1, axis=0)
    span, periods = ("annual", periods_per_year) if periods_per_year else ("period", 1)
    wealth = np.cumprod(np.vstack([solvent, 1 + returns]), axis=0)
    # The idle time after ruin would make a portfolio look calm and cheap.
    lived, active = wealth[:-1] > 0, trading["status"] != RUINED
    count = lived.sum(axis=0)

    def moments(less: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean and the deviation of the returns above these, and their ratio."""
        above = returns if less is None else returns - less[rows].reshape(len(returns), -1)
        mean = above.sum(axis=0, where=lived) / count
        deviation = np.sqrt(((above - mean) ** 2).sum(axis=0, where=lived) / np.maximum(count - 1, 0))
        varies = (wealth[-1] > 0) & (deviation > (0 if less is None else ROUNDING))
        return mean, deviation, np.where(varies, mean / deviation, np.nan)

    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        (mean, deviation, _), sharpe = moments(None), moments(ledger.rate)[2]
        growth = wealth[-1] ** (periods / len(returns)) - 1
        drawdown = (1 - wealth / np.maximum.accumulate(wealth)).max(axis=0)
        turnover, held = (trading[name].sum(0, where=active) / active.sum(0) for name in ("turnover", "assets_held"))
        active_figures = () if ledger.benchmark is None else moments(ledger.benchmark)[1:]
    relative = zip(("tracking_error", "information_ratio"), active_figures, strict=False)
    return {
        f"{span}_return": mean * periods,
        f"{span}_growth": growth,
        f"{span}_volatility": deviation * np.sqrt(periods),
        "sharpe_ratio": sharpe * np.sqrt(periods),
        "worst_drawdown": drawdown,
        "turnover": turnover,
        "costs_paid": 1 - (1 - trading["cost"]).prod(axis=0),
        "assets_held": held,
        "failures": (active & ~trading["converged"]).sum(axis=0),
    } | {name: values * np.sqrt(periods) for name, values in relative}
