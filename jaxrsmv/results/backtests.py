"""What `backtest` returns."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxrsmv.axis import for_each_level
from jaxrsmv.errors import InputError
from jaxrsmv.results.solves import Stored
from jaxrsmv.results.summary import OPTIMISM, Summary, figures, with_chosen
from jaxrsmv.status import Status
from jaxrsmv.storage.ledger import EQUAL_WEIGHTS, FAILED, RUINED, TRADING, BacktestReport, Ledger
from jaxrsmv.storage.origin import data_of, parameters_of
from jaxrsmv.storage.plain import preamble, spell_labels
from jaxrsmv.storage.report import headed_places, places

BY_DATE, CHOSEN = "by date", "chosen"
# The parameters that may go by date, and how many dimensions they then have at least.
DATED = {"rate": 1, "universe": 2, "benchmark": 2, "index": 1}


def explanation(status: str, reason: str) -> str:
    if status == RUINED:
        return "The wealth had reached 0."
    return reason if status == FAILED else Status[status.upper()].message


def _unless_dated(name: str, value: Any) -> Any:
    return BY_DATE if np.ndim(value) >= DATED[name] else value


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
        axes: the labels along each axis. Those of a list of numbers are the numbers.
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
    _reasons: tuple[str | list[str], ...] = field(repr=False)  # by rebalance: one for all settings, or one each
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
    def benchmark(self) -> Any:
        """The returns of the `index`, or of the benchmark, which takes its weights at each rebalance and pays nothing.

        It is None without either, and has a column for each setting where their benchmarks differ.
        """
        values = self._ledger.benchmark
        if values is not None and values.ndim > 1:
            return pd.DataFrame(values[:, :-1], self._dates, _index(places(self.axes)), copy=True)
        return None if values is None else pd.Series(values.copy(), self._dates, name="benchmark")

    @property
    def chosen(self) -> pd.Series | None:
        """With `choose`: the net returns of holding, from each rebalance on, the setting that had done best by then."""
        values = self._ledger.chosen
        return None if values is None else pd.Series(values.copy(), self._dates, name=CHOSEN)

    @property
    def choices(self) -> pd.DataFrame | None:
        """With `choose`: a row per rebalance, with the labels of the setting picked. NaN stands for equal weights."""
        if self._ledger.choices is None:
            return None
        settings = pd.DataFrame(places(self.axes) or {"portfolio": np.array(["model"])})
        return settings.reindex(self._ledger.choices["setting"]).set_axis(self._dates[self._rows])

    @property
    def wealth(self) -> Any:
        """What 1 had grown to at the end of each period."""
        return (1 + self.returns).cumprod()

    @property
    def weights(self) -> pd.DataFrame:
        """A row per rebalance, labelled by the first date on which it earns. A grid's columns: `(*setting, asset)`."""
        weights, columns = self._ledger.weights, self.assets
        if self.axes:
            settings = {name: each.repeat(len(columns)) for name, each in headed_places(self.axes, ["asset"]).items()}
            columns = _index(settings | {"asset": np.tile(columns.to_numpy(), weights.shape[1])})
        return pd.DataFrame(weights.reshape(len(weights), -1), self._dates[self._rows], columns, copy=True)

    @property
    def rebalances(self) -> pd.DataFrame:
        """A row per date and setting: how the solve ended, and what was traded, paid and held."""
        rebalances, settings = self._ledger.weights.shape[:2]
        columns = {name: np.tile(values, rebalances) for name, values in headed_places(self.axes, TRADING).items()}
        columns |= {name: values[:, :-1].ravel() for name, values in self._ledger.trading.items()}
        return pd.DataFrame(columns, self._dates[self._rows].repeat(settings))

    @property
    def failures(self) -> pd.DataFrame:
        """The rows of `rebalances` that did not converge, with a `message` that says why."""
        settings = self._ledger.weights.shape[1]
        reasons = [np.broadcast_to(np.array(each, object), settings) for each in self._reasons]
        table = self.rebalances.assign(message=np.concatenate(reasons))
        table = table[~table["converged"]]
        return table.assign(message=list(map(explanation, table["status"], table["message"])))

    def _between(self, start: Any, end: Any) -> slice:
        try:
            first, last, _ = self._dates.slice_indexer(start, end).indices(len(self._dates))
        except (KeyError, TypeError, ValueError, AttributeError):
            first = last = 0
        if first >= last:
            raise InputError(
                f"No tested row lies from {start!r} to {end!r}. Give a start and an end like the labels of the "
                f"returns, which run from {self._dates[0]} to {self._dates[-1]}."
            )
        return slice(first, last)

    def summary(self, start: Any = None, end: Any = None) -> pd.DataFrame:
        """A row per setting, one for `chosen` if there is that, and a last one for equal weights.

        The best row of a grid is an optimistic estimate, since it is picked with hindsight. `chosen` is not.

        `annual_return` is the mean return times the periods in a year, and `annual_growth` is compounded. The Sharpe
        ratio is over the run's `rate`. With a benchmark, `tracking_error` and `information_ratio` are the volatility
        and the Sharpe ratio of the returns above its own. `turnover` and `assets_held` are means over the rebalances,
        and `costs_paid` is the share of the final wealth that trading took. If the length of a period is unknown,
        figures are per period and `annual_` reads `period_`.

        Args:
            start: the first date to count, or a year or a month as text. By default the first that was tested.
            end: the last, which counts too.
        """
        rows = self._between(start, end)
        rebalances = slice(*np.searchsorted(self._rows, [rows.start, rows.stop]))
        others = [CHOSEN] * (self._ledger.chosen is not None) + [EQUAL_WEIGHTS]
        settings = places(self.axes) or {"portfolio": np.array(["model"])}
        labels = {
            name: [*pd.Index(values), *([""] * len(others) if level else others)]
            for level, (name, values) in enumerate(settings.items())
        }
        table = Summary(figures(with_chosen(self._ledger), self.periods_per_year, rows, rebalances), _index(labels))
        table.attrs = {"note": OPTIMISM} if len(table) > len(others) + 1 else {}
        return table

    def _report(self) -> BacktestReport:
        (assets, asset_type), (dates, date_type) = spell_labels(self.assets), spell_labels(self._dates)
        # A table by date can be as large as the returns themselves. What came of it is in the ledger.
        dated = DATED.keys() & self.parameters.keys()
        tables = {name: for_each_level(partial(_unless_dated, name))(self.parameters[name]) for name in dated}
        parameters = parameters_of(replace(self, parameters=self.parameters | tables), self.assets, assets, self.axes)
        record = preamble("backtest", parameters, data_of(self) | {"periods_per_year": self.periods_per_year})
        summary = pd.DataFrame(figures(self._ledger, self.periods_per_year)).to_dict("records")
        for number, place in enumerate(
            pd.DataFrame(headed_places(self.axes, {*summary[0], "returns", "rebalances"})).to_dict("records")
        ):
            summary[number] = place | summary[number]
        record |= {"axes": self.axes, "summary": summary, "notes": self.notes, "interrupted": self.interrupted}
        record |= {"assets": assets, "asset_type": asset_type, "dates": dates, "date_type": date_type}
        record |= {"date_name": self._dates.name, "rebalance_rows": self._rows, "reasons": self._reasons}
        if self._ledger.choices is not None:
            record["choices"] = self._ledger.choices
        return BacktestReport(record, self._ledger)
