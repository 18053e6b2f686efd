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


def figures(ledger: Ledger, periods_per_year: float | None) -> dict[str, np.ndarray]:
    """Each with one entry per portfolio."""
    returns, trading = ledger.returns, ledger.trading
    span, periods = ("annual", periods_per_year) if periods_per_year else ("period", 1)
    wealth = np.cumprod(np.vstack([np.ones(returns.shape[1]), 1 + returns]), axis=0)
    # The idle time after ruin would make a portfolio look calm and cheap.
    lived, active = wealth[:-1] > 0, trading["status"] != RUINED
    count = lived.sum(axis=0)

    def moments(less: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean and the deviation of the returns above these, and their ratio."""
        above = returns if less is None else returns - less[:, None]
        mean = above.mean(axis=0, where=lived)
        deviation = np.sqrt(((above - mean) ** 2).sum(axis=0, where=lived) / (count - 1))
        varies = (wealth[-1] > 0) & (deviation > (0 if less is None else ROUNDING))
        return mean, deviation, np.where(varies, mean / deviation, np.nan)

    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        (mean, deviation, _), sharpe = moments(None), moments(ledger.rate)[2]
        growth = wealth[-1] ** (periods / len(returns)) - 1
        active_figures = () if ledger.benchmark is None else moments(ledger.benchmark)[1:]
    relative = zip(("tracking_error", "information_ratio"), active_figures, strict=False)
    return {
        f"{span}_return": mean * periods,
        f"{span}_growth": growth,
        f"{span}_volatility": deviation * np.sqrt(periods),
        "sharpe_ratio": sharpe * np.sqrt(periods),
        "worst_drawdown": (1 - wealth / np.maximum.accumulate(wealth)).max(axis=0),
        "turnover": trading["turnover"].mean(axis=0, where=active),
        "costs_paid": 1 - (1 - trading["cost"]).prod(axis=0),
        "assets_held": trading["assets_held"].mean(axis=0, where=active),
        "failures": (active & ~trading["converged"]).sum(axis=0),
    } | {name: values * np.sqrt(periods) for name, values in relative}
