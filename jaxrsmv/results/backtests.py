"""What `backtest` returns."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.results.solves import Stored
from jaxrsmv.results.summary import OPTIMISM, Summary, figures
from jaxrsmv.status import Status
from jaxrsmv.storage.ledger import EQUAL_WEIGHTS, FAILED, RUINED, BacktestReport, Ledger
from jaxrsmv.storage.origin import data_of, parameters_of
from jaxrsmv.storage.plain import preamble, spell_labels
from jaxrsmv.storage.report import places

BY_DATE = "by date"
# The parameters that may go by date, and how many dimensions they then have at least.
DATED = {"rate": 1, "universe": 2, "benchmark": 2}


def explanation(status: str, reason: str) -> str:
    if status == RUINED:
        return "The wealth had reached 0."
    return reason if status == FAILED else Status[status.upper()].message


def _index(columns: dict[str, Any]) -> pd.Index:
    """Levels in order of appearance, which lets pandas look up a setting without sorting or a warning."""
    codes, levels = zip(*(pd.factorize(pd.Index(values)) for values in columns.values()), strict=True)
    index = pd.MultiIndex(levels, codes, names=list(columns))
    return index if len(columns) > 1 else index.get_level_values(0)


@dataclass(frozen=True, eq=False, kw_only=True)
class BacktestResult(Stored):
    """What each setting would have held and earned.

    In a grid a setting is known by its values on the axes, so `run.returns[epsilon, phi]` and
    `run.weights[epsilon, phi]` are to that setting what `run.returns` and `run.weights` are to a single one.

    Attributes:
        axes: the values of each parameter that was given as a list.
        assets: all assets of the history.
        periods_per_year: what annual figures are scaled by, or None if it is unknown.
        notes: failed windows, ruin, missing returns of assets held, and the like.
        interrupted: whether Ctrl-C cut the run short. It then covers the windows that were done.
    """

    axes: dict[str, np.ndarray]
    assets: pd.Index = field(repr=False)
    periods_per_year: float | None
    notes: tuple[str, ...]
    interrupted: bool
    _dates: pd.Index = field(repr=False)
    _rows: np.ndarray = field(repr=False)  # of `_dates`, on which the rebalances fell
    _reasons: tuple[str, ...] = field(repr=False)
    _ledger: Ledger = field(repr=False)

    @property
    def returns(self) -> Any:
        """Returns net of costs, by date: a Series for one setting, and a DataFrame with a column each for a grid."""
        values = self._ledger.returns[:, :-1].copy()
        if not self.axes:
            return pd.Series(values[:, 0], self._dates, name="returns")
        return pd.DataFrame(values, self._dates, _index(places(self.axes)), copy=False)

    @property
    def equal_weights(self) -> pd.Series:
        """The net returns of equal weights in the same assets, rebalanced on the same dates at the same prices."""
        return pd.Series(self._ledger.returns[:, -1].copy(), self._dates, name=EQUAL_WEIGHTS)

    @property
    def benchmark(self) -> pd.Series | None:
        """The benchmark's returns, if the run had one. It takes its weights at each rebalance, and pays no costs."""
        values = self._ledger.benchmark
        return None if values is None else pd.Series(values.copy(), self._dates, name="benchmark")

    @property
    def wealth(self) -> Any:
        """What 1 had grown to at the end of each period."""
        return (1 + self.returns).cumprod()

    @property
    def weights(self) -> pd.DataFrame:
        """A row per rebalance, labelled by the first date on which it earns. A grid's columns are (*setting, asset)."""
        weights, columns = self._ledger.weights, self.assets
        if self.axes:
            settings = {name: values.repeat(len(columns)) for name, values in places(self.axes).items()}
            columns = _index(settings | {"asset": np.tile(columns.to_numpy(), weights.shape[1])})
        return pd.DataFrame(weights.reshape(len(weights), -1), self._dates[self._rows], columns, copy=True)

    @property
    def rebalances(self) -> pd.DataFrame:
        """A row per date and setting: how the solve ended, and what was traded, paid and held."""
        rebalances, settings = self._ledger.weights.shape[:2]
        columns = {name: np.tile(values, rebalances) for name, values in places(self.axes).items()}
        columns |= {name: values[:, :-1].ravel() for name, values in self._ledger.trading.items()}
        return pd.DataFrame(columns, self._dates[self._rows].repeat(settings))

    @property
    def failures(self) -> pd.DataFrame:
        """The rows of `rebalances` that did not converge, with a `message` that says why."""
        table = self.rebalances.assign(
            message=np.repeat(np.array(self._reasons, object), self._ledger.weights.shape[1])
        )
        table = table[~table["converged"]]
        return table.assign(message=list(map(explanation, table["status"], table["message"])))

    def summary(self) -> pd.DataFrame:
        """A row per setting, and a last one for equal weights. The best row of a grid is an optimistic estimate.

        `annual_return` is the mean return times the periods in a year, and `annual_growth` is compounded. The Sharpe
        ratio is over the run's `rate`. With a benchmark, `tracking_error` and `information_ratio` are the volatility
        and the Sharpe ratio of the returns above its own. `turnover` and `assets_held` are means over the rebalances,
        and `costs_paid` is the share of the final wealth that trading took. If the length of a period is unknown,
        figures are per period and `annual_` reads `period_`.
        """
        settings = places(self.axes) or {"portfolio": np.array(["model"])}
        labels = {
            name: [*values.tolist(), "" if level else EQUAL_WEIGHTS]
            for level, (name, values) in enumerate(settings.items())
        }
        table = Summary(figures(self._ledger, self.periods_per_year), _index(labels))
        table.attrs = {"note": OPTIMISM} if len(table) > 2 else {}
        return table

    def _report(self) -> BacktestReport:
        (assets, asset_type), (dates, date_type) = spell_labels(self.assets), spell_labels(self._dates)
        # A table by date can be as large as the returns themselves. What came of it is in the ledger.
        tables = {name: BY_DATE for name, least in DATED.items() if np.ndim(self.parameters.get(name, 0)) >= least}
        parameters = parameters_of(replace(self, parameters=self.parameters | tables), self.assets, assets, self.axes)
        record = preamble("backtest", parameters, data_of(self) | {"periods_per_year": self.periods_per_year})
        summary = pd.DataFrame(figures(self._ledger, self.periods_per_year)).to_dict("records")
        for number, place in enumerate(pd.DataFrame(places(self.axes)).to_dict("records")):
            summary[number] = place | summary[number]
        record |= {"axes": self.axes, "summary": summary, "notes": self.notes, "interrupted": self.interrupted}
        record |= {"assets": assets, "asset_type": asset_type, "dates": dates, "date_type": date_type}
        record |= {"date_name": self._dates.name, "rebalance_rows": self._rows, "reasons": self._reasons}
        return BacktestReport(record, self._ledger)
