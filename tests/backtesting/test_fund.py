"""A backtest with a calendar, a lag, rates, a dated universe and a dated benchmark, against a loop in money."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxrsmv
from jaxrsmv import InputError, Options, plots
from jaxrsmv.cli import main
from jaxrsmv.compiling import programs
from jaxrsmv.constraints import Linear, MaxTurnover, MinPosition

NAMES = list("ABCDEFGH")
WINDOW, LAG = 30, 2
COSTS = {"fee": 1e-4, "spread": 1e-3, "short_fee": 1e-4}
# Limits that do nothing, but make it the mandate that other tests have compiled.
IDLE = {
    "max_assets": 8,
    "holdings": np.zeros(8),
    "trade_cost": 1e-12,
    "constraints": [Linear(np.ones(8), high=9), MinPosition(0)],
}
MODEL = IDLE | {"kappa": 2, "epsilon": 0.01, "phi": 1e-5}
BOOKS = {"levered": {"bounds": (-0.4, 0.8), "budget": 1.3}, "90%": {"bounds": (0, 0.5), "budget": 0.9}}


def inputs(seed):
    rng = np.random.default_rng(seed)
    returns = jaxrsmv.synthetic_market(8, 150, seed=seed).returns.set_axis(NAMES, axis=1) + 2e-3
    days = pd.date_range(returns.index[0], returns.index[-1])
    universe = pd.DataFrame(rng.permuted(np.tile(np.arange(8) < 6, (len(days[::9]), 1)), axis=1), days[::9], NAMES)
    benchmark = pd.DataFrame(rng.dirichlet(np.ones(8), len(days[::17])), days[::17], NAMES)
    return {
        "returns": returns,
        "rate": pd.Series(rng.uniform(0, 3e-4, len(days[::5])), days[::10].union(days[3::10])[: len(days[::5])]),
        "universe": universe,
        "benchmark": benchmark,
    }


def fund(given, **changes):
    plan = {"window": WINDOW, "every": "M", "lag": LAG} | COSTS | MODEL | BOOKS["levered"]
    return jaxrsmv.backtest(**given | plan | changes)


def by_hand(given, book, **model):
    """The fund's wealth and the benchmark's, by date."""
    returns, rate, universe, benchmark = given.values()
    cash, money, index, wealth = 1.0, pd.Series(0.0, NAMES), None, {}
    for row, (date, earned) in enumerate(returns.iterrows()):
        if row >= WINDOW + LAG and date.month != returns.index[row - 1].month:
            window, total = returns.iloc[row - LAG - WINDOW : row - LAG], cash + money.sum()
            members, target = (table.loc[: window.index[-1]].iloc[-1] for table in (universe, benchmark))
            own = MODEL | book | model | {"benchmark": target, "rate": rate.asof(window.index[-1])}
            own["bounds"] = tuple(side * members for side in book["bounds"])
            weights = jaxrsmv.solve(window.mean(), window.cov(), **own).weights
            trades = (weights - money / total).abs()
            total *= 1 - COSTS["fee"] * (trades > 1e-12).sum() - COSTS["spread"] * trades.sum()
            money, cash = weights * total, total * (1 - weights.sum())
            index = target * (1 if index is None else index.sum())
        if index is not None:
            cash = cash * (1 + rate.asof(date)) + COSTS["short_fee"] * money.clip(upper=0).sum()
            money, index = money * (1 + earned), index * (1 + earned)
            wealth[date] = cash + money.sum(), index.sum()
    return pd.DataFrame(wealth, ["fund", "benchmark"]).T


@pytest.mark.parametrize(("book", "goal"), [("levered", "utility"), ("90%", "utility"), ("90%", "sharpe")])
def test_everything_at_once_is_a_loop_in_money(book, goal):
    given = inputs(0)
    run, wanted = fund(given, **BOOKS[book], goal=goal), by_hand(given, BOOKS[book], goal=goal)
    assert run.wealth.index.equals(wanted.index) and (run.weights < 0).any(axis=None) == (book == "levered")
    np.testing.assert_allclose(run.wealth, wanted["fund"], rtol=1e-9)
    np.testing.assert_allclose((1 + run.benchmark).cumprod(), wanted["benchmark"], rtol=1e-12)
    earned = wanted / wanted.shift(fill_value=1) - 1
    excess, active = earned["fund"] - given["rate"].asof(earned.index), earned["fund"] - earned["benchmark"]
    figures = run.summary().loc["model", ["sharpe_ratio", "tracking_error", "information_ratio"]] / 252**0.5
    assert figures.tolist() == pytest.approx([excess.mean() / excess.std(), active.std(), active.mean() / active.std()])
    assert "benchmark" in [line.get_label() for line in plots.wealth(run).axes[0].lines]


@pytest.mark.parametrize("seed", range(8))
def test_nothing_after_a_date_changes_anything_up_to_it(seed):
    given, other, name = inputs(seed), inputs(seed + 100), ["returns", "rate", "universe", "benchmark"][seed % 4]
    plan = {"every": "W", "lag": seed // 4, "from_holdings": seed > 3, "options": Options(effort=0)}
    plan |= {"goal": "sharpe"} if seed == 1 else {"epsilon": [0.01, 1]}
    date = given["returns"].index[np.random.default_rng(seed).integers(60, 110)]
    changed = pd.concat([given[name].loc[:date], other[name].loc[date + pd.Timedelta(days=1) :]])
    before, after = fund(given, **plan), fund(given | {name: changed}, **plan)
    assert before.weights.loc[:date].equals(after.weights.loc[:date]) and before.wealth.loc[:date].equals(
        after.wealth.loc[:date]
    )
    assert before.benchmark.loc[:date].equals(after.benchmark.loc[:date]) and not before.wealth.equals(after.wealth)


def test_calendars_and_dates_rebalance_on_the_first_row_of_each(returns):
    def days(every, frame=returns):
        return jaxrsmv.backtest(frame, 20, every).weights.index.tolist()

    later = returns.index[20:].to_series()
    for every in "WMQ":
        firsts = returns.index.to_series().groupby(returns.index.to_period(every)).first()
        assert days(every) == firsts[firsts >= later.iloc[0]].tolist()
    saturday = next(day for day in later.iloc[30:] if day.weekday() == 4) + pd.Timedelta(days=1)
    listed = [later.iloc[5], saturday, "1990-01-01", "2100-01-01", saturday + pd.Timedelta(days=1)]
    assert days([str(day)[:10] for day in listed]) == [later.iloc[5], saturday + pd.Timedelta(days=2)]
    zoned = returns.tz_localize("Asia/Tokyo")
    assert [day.tz_localize(None) for day in days("M", zoned)] == days("M")
    months = returns.set_axis(pd.period_range("2000-01", periods=len(returns), freq="M"))
    assert days("Y", months)[:2] == [pd.Period("2002-01"), pd.Period("2003-01")]


def test_a_holding_that_leaves_the_universe_is_sold_whatever_the_turnover():
    given = inputs(1)
    turnover = {"constraints": [*IDLE["constraints"], MaxTurnover(0.05)], "from_holdings": True}
    run = fund(given, **BOOKS["90%"], **turnover, lag=0)
    ends = given["returns"].index[given["returns"].index.get_indexer(run.weights.index) - 1]
    members = given["universe"].reindex(ends, method="ffill").to_numpy()
    assert run.failures.empty and not run.weights.to_numpy()[~members].any()
    assert run.weights.to_numpy()[:-1][~members[1:]].any() and any("forced sale" in note for note in run.notes)


def test_it_is_sold_even_where_the_rebalance_fails(returns):
    def moments(window):
        if "A" not in window:
            raise ValueError("no estimate")
        return window.mean(), window.cov()

    universe = pd.DataFrame(True, returns.index, returns.columns).assign(A=np.arange(100) < 50)
    with pytest.warns(jaxrsmv.ConvergenceWarning, match="no estimate"):
        weights = jaxrsmv.backtest(returns, 40, 20, moments, phi=0, universe=universe).weights
    assert weights["A"].iloc[0] and not weights["A"].iloc[1:].any() and weights["B"].all()


def test_every_form_of_a_table_gives_the_same_run():
    given = inputs(2)
    days, wanted = given["returns"].index, fund(given).wealth
    foreign = {
        name: pl.from_pandas(pd.DataFrame(table).rename(columns=str).reset_index()) for name, table in given.items()
    }
    np.testing.assert_array_equal(fund(foreign).wealth, wanted)
    assert fund(given | {name: given[name].iloc[::-1] for name in ("rate", "universe")}).wealth.equals(wanted)
    spells = [(name, None, None) for name in "ABCDE"] + [
        ("F", days[0], days[70]),
        ("G", days[71], None),
        ("F", days[110], None),
    ]
    wide = pd.DataFrame(True, days, NAMES[:7]).assign(F=(days <= days[70]) | (days >= days[110]), G=days > days[70])
    assert fund(given, universe=pd.DataFrame(spells), every="W").weights.equals(
        fund(given, universe=wide, every="W").weights
    )


def test_a_changing_universe_compiles_only_for_padded_sizes(monkeypatch):
    given = inputs(3)
    fund(given, benchmark=np.zeros(8), universe=None)
    known, begun, begin = set(programs._programs), [], programs.begin
    monkeypatch.setattr(programs, "begin", lambda *given, **named: begun.append(1) or begin(*given, **named))
    universe = given["universe"].assign(A=np.arange(len(given["universe"])) % 2 == 0)
    fund(given, benchmark=np.zeros(8), universe=universe, every="W")
    assert begun and set(programs._programs) <= known


def test_a_checkpoint_refuses_a_change_in_any_of_them(tmp_path):
    given, other, options = inputs(0), inputs(1), Options(checkpoint=tmp_path / "progress")
    assert fund(given, options=options).wealth.equals(fund(given, options=options).wealth)
    changes = {"every": "Q", "lag": 1, "short_fee": 0} | {
        name: other[name] for name in ("rate", "universe", "benchmark")
    }
    for name, value in changes.items():
        with pytest.raises(InputError, match="other inputs"):
            fund(given, options=options, **{name: value})


@pytest.mark.parametrize("suffix", ["csv", "json", "npz"])
def test_a_saved_fund_has_the_same_summary(suffix, tmp_path):
    run = fund(inputs(0), epsilon=[0.01, 1])
    run.save(tmp_path / f"run.{suffix}")
    for loaded in (jaxrsmv.load(tmp_path / f"run.{suffix}"), pickle.loads(pickle.dumps(run))):
        np.testing.assert_allclose(loaded.summary(), run.summary(), rtol=1e-12)
        assert loaded.benchmark.equals(run.benchmark)
        assert [loaded.parameters[name] for name in ("every", "lag", "short_fee")] == ["M", LAG, 1e-4]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda given: {"returns": given["returns"].reset_index(drop=True)}, "every goes by date, but the rows"),
        (lambda given: {"every": "D"}, "one of W, M, Q, Y"),
        (lambda given: {"every": ["1990-01-01"]}, r"every has no rebalance from 20\d\d-"),
        (lambda given: {"every": [5, 10]}, "list of dates"),
        (lambda given: {"lag": -1}, "lag is -1"),
        (lambda given: {"lag": 130}, "a lag of 130 leaves none"),
        (lambda given: {"rate": given["rate"].iloc[20:]}, r"rate starts on 20\d\d-.* needs it on 20\d\d-"),
        (lambda given: {"rate": given["rate"].to_numpy()}, "rate lacks dates"),
        (lambda given: {"rate": 25200 * given["rate"]}, r"rate is .* on 20\d\d-.*divide it by 100 and by 252"),
        (lambda given: {"rate": 0.03}, "756% a year"),
        (lambda given: {"rate": np.nan}, "rate is nan"),
        (lambda given: {"short_fee": 0.5}, "short_fee is 0.5"),
        (lambda given: {"universe": given["universe"].iloc[9:]}, r"universe starts on 20\d\d-"),
        (lambda given: {"universe": given["universe"].assign(Z=True)}, r"universe has Z, first on 20\d\d-"),
        (lambda given: {"universe": given["benchmark"]}, "Give True or False"),
        (lambda given: {"universe": pd.concat([given["universe"]] * 2)}, r"several rows for 20\d\d-"),
        (lambda given: {"universe": NAMES}, "universe lacks dates"),
        (lambda given: {"benchmark": given["benchmark"].iloc[[-1]]}, "benchmark starts on"),
        (lambda given: {"benchmark": 100 * given["benchmark"]}, r"benchmark sums to 100 on 20\d\d-"),
    ],
)
def test_bad_input_names_the_argument_and_the_date(change, message):
    given = inputs(0)
    with pytest.raises(InputError, match=message):
        fund(given, **change(given))


def spells_of(universe):
    ends = pd.Series(universe.index[1:] - pd.Timedelta(days=1), universe.index[:-1])
    rows = [(name, first, ends.get(first)) for (first, name), member in universe.stack().items() if member]
    return pd.DataFrame(rows, columns=["Ticker", "First date", "Last date"]).set_index("Ticker")


UNIVERSES = {
    "words": lambda table: table,
    "marks": lambda table: table.map(lambda member: "x" * member),
    "digits": lambda table: table.astype(int),
    "spells": spells_of,
    "members": lambda table: (
        table.stack().loc[lambda members: members].reset_index(level=1).iloc[:, :1].set_axis(["name"], axis=1)
    ),
}


@pytest.mark.parametrize("form", UNIVERSES)
def test_the_command_line_reads_each_from_its_file(form, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    given = inputs(0)
    given["returns"].to_csv("returns.csv")
    (25200 * given["rate"]).rename("DTB3").to_csv("rate.csv")
    UNIVERSES[form](given["universe"]).to_csv("members.csv")
    (
        given["benchmark"].stack().rename("weight").rename_axis(["date", "ticker"])
        if form == "spells"
        else 100 * given["benchmark"]
    ).to_csv("index.csv")
    plan = {"window": WINDOW, "every": "M", "lag": LAG, "short_fee": 1e-4, "bounds": (-0.4, 0.8), "budget": 1.3}
    wanted = jaxrsmv.backtest(**given | plan)
    wanted.weights.index.to_series().to_csv("days.csv", index=False)
    every = {"words": "days.csv", "marks": ",".join(wanted.weights.index.astype(str))}.get(form, "M")
    line = f"backtest returns.csv --window 30 --every {every} --lag 2 --short-fee 0.01% --bounds -0.4,0.8 --budget 1.3"
    line += " --universe members.csv --benchmark index.csv --out run.npz --rate rate.csv"
    assert main(line.split()) == 2 and "--rate-units percent-a-year" in capsys.readouterr().err
    assert main([*line.split(), "--rate-units", "percent-a-year"]) == 0 and "tracking/year" in capsys.readouterr().out
    np.testing.assert_allclose(jaxrsmv.load("run.npz").summary(), wanted.summary(), rtol=1e-8)
