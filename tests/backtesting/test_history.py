"""Halts, delistings and calendars, from the file to the wealth."""

import json
from datetime import timedelta, timezone

import numpy as np
import pandas as pd
import pytest
from dateutil import tz

import jaxrsmv
from jaxrsmv import InputError, Options
from jaxrsmv.cli import main
from jaxrsmv.constraints import MaxTurnover, MinReturn
from jaxrsmv.estimator import RobustSparse

MODEL = {"epsilon": 0.5, "phi": 0, "bounds": (0, 1)}


@pytest.fixture
def prices(returns):
    return 100 * (1 + returns).cumprod()


@pytest.fixture
def read(tmp_path):
    def read(*tables, **keywords):
        paths = [tmp_path / f"{number}.csv" for number in range(len(tables))]
        for path, table in zip(paths, tables, strict=True):
            table.to_csv(path)
        return jaxrsmv.read_returns(*paths, missing="keep", **keywords)

    return read


def by_ticker(prices):
    return [prices[[name]].dropna() for name in prices]


@pytest.mark.parametrize(("days", "max_gap"), [(1, 0), (3, 5), (5, 5), (6, 5), (30, 5), (30, 40)])
def test_the_move_across_a_halt_is_earned(prices, read, days, max_gap):
    prices.iloc[50 : 50 + days, 2] = np.nan
    prices.iloc[50 + days :, 2] *= 0.4
    run = jaxrsmv.backtest(read(prices, max_gap=max_gap), 40, 80, **MODEL)
    assert run.weights["C"].iloc[0] > 0.01
    np.testing.assert_allclose(run.wealth, (prices.ffill().iloc[41:] / prices.iloc[40]) @ run.weights.iloc[0])
    late = read(prices, max_gap=max_gap, start=prices.index[50 + days].date()).returns
    assert late["C"].iloc[0] == pytest.approx(prices.iloc[50 + days, 2] / prices.iloc[49, 2] - 1)


@pytest.mark.parametrize(("first", "last", "sold"), [(50, 70, True), (59, 70, False), (59, 62, False)])
def test_a_trade_in_a_halt_leaves_a_note(prices, read, first, last, sold):
    assert not jaxrsmv.backtest(read(prices), 40, 20, **MODEL).notes
    prices.iloc[first:last, 2] = np.nan
    prices.iloc[last:, 2] *= 0.4
    run, move = jaxrsmv.backtest(read(prices), 40, 20, **MODEL), prices.iloc[last, 2] / prices.iloc[first - 1, 2] - 1
    assert (run.weights["C"].iloc[1] == 0) == sold
    assert f"stale price, as in a halt: C on {prices.index[61]:%Y-%m-%d} ({move:+.1%})." in run.notes[-1]


def test_one_file_per_ticker_keeps_every_date(prices, read):
    prices.iloc[30:, 1] = prices.iloc[:50, 4] = np.nan
    market = read(*by_ticker(prices), max_gap=0)
    np.testing.assert_allclose(market.returns, (prices / prices.shift()).iloc[1:] - 1, atol=1e-14)
    assert market.periods_per_year == 252
    months = [
        prices[[name]].set_axis(pd.date_range("2000", periods=100, freq=f)) for name, f in [("A", "MS"), ("C", "ME")]
    ]
    with pytest.raises(InputError, match="not on the same days"):
        read(*months)


@pytest.mark.parametrize("seed", range(12))
def test_nothing_after_a_rebalance_changes_it(prices, read, seed):
    """Two histories agree up to a rebalance, at which one asset is in some odd state. Then each goes its own way."""
    rng = np.random.default_rng(seed)
    cut, odd = 41 + 13 * rng.integers(3), rng.integers(1, 6)
    past = prices.copy()
    past.iloc[:, odd] = [
        past.iloc[:, odd].mask(np.arange(100) >= cut - rng.integers(1, 5)),
        past.iloc[:, odd].mask(np.arange(100) >= cut - rng.integers(5, 9)),
        50.0,
        100 * past.iloc[:, 0],
    ][seed % 4]
    other = 100 * np.exp(pd.DataFrame(rng.normal(0, 0.02, prices.shape), prices.index, prices.columns).cumsum())
    other.iloc[: cut + rng.integers(9), odd] = np.nan
    futures = [past.iloc[cut:], past.iloc[cut : cut + 1], other.iloc[cut:]]
    keywords = MODEL | {"from_holdings": bool(seed % 3 == 0)}
    histories = (pd.concat([past.iloc[:cut], future]) for future in futures)
    markets = (read(*by_ticker(each)) if seed // 4 % 2 else read(each) for each in histories)
    first, *others = (
        jaxrsmv.backtest(market, 40, 13, **keywords)
        .weights[: prices.index[cut]]
        .reindex(columns=list(prices))
        .fillna(0)
        for market in markets
    )
    for weights in others:
        pd.testing.assert_frame_equal(weights, first, rtol=0, atol=1e-12)


def test_later_listings_do_not_choose_the_commands_estimator(prices, tmp_path, capsys):
    prices = prices.iloc[:12].copy()
    prices.iloc[:7, 5] = np.nan
    firsts = []
    for table in (prices, prices.iloc[:, :5]):
        table.to_csv(tmp_path / "prices.csv")
        main(["backtest", str(tmp_path / "prices.csv"), "--window=6", "--phi=0", "--bounds=0,1", "--json"])
        firsts.append(json.loads(capsys.readouterr().out)["cells"][0]["rebalances"][0]["weights"])
    assert firsts[0] == pytest.approx(firsts[1])


@pytest.mark.parametrize(
    ("step", "right"),
    [
        *((f"{days}D", 365.25 / days) for days in (2, 3, 4, 5, 6, 8, 9, 10, 14, 27, 34)),
        ("2B", 365.25 / 2.8),
        ("3B", 365.25 / 4.2),
        ("Mon Tue Wed Thu Fri Sat", 6 * 52.18),
        ("Mon Tue Wed Thu", 4 * 52.18),
        ("Mon Wed Fri", 3 * 52.18),
        ("Sat Sun", 2 * 52.18),
        ("Sun Mon Tue Wed Thu", 252),
        ("21B", 12),
    ],
)
def test_periods_are_counted_on_the_calendar(prices, returns, read, step, right):
    step = pd.offsets.CustomBusinessDay(weekmask=step) if " " in step else step
    dates = pd.date_range("2001-01-01", periods=100, freq=step)
    for found in (read(prices.set_axis(dates)), jaxrsmv.backtest(returns.set_axis(dates), 99, **MODEL)):
        assert found.periods_per_year == pytest.approx(right, rel=0.02)


def reinvested(run, returns, setting, rebalance):
    """What the holding of A had drifted to, and how much was traded beside its sale."""
    before = run.weights[setting].iloc[rebalance - 1] if setting else run.weights.iloc[rebalance - 1]
    after = run.weights[setting].iloc[rebalance] if setting else run.weights.iloc[rebalance]
    money = before * (1 + returns[before.name : after.name].iloc[:-1].fillna(0)).prod()
    drifted = money / (1 + money.sum() - before.sum())
    assert after["A"] == 0 and after.sum() == pytest.approx(1)
    return drifted["A"], (after - drifted).drop("A").abs().sum()


@pytest.mark.parametrize("weight", [0.4, -0.3, 0.05])
def test_a_forced_sale_does_not_lock_the_fund(returns, tmp_path, weight):
    returns.iloc[45:, 0] = np.nan
    bounds = dict.fromkeys(returns, 0) | {"A": weight}, {"A": weight}
    plan = MODEL | {"bounds": bounds, "from_holdings": True, "constraints": MaxTurnover(0.1)}
    plan["options"] = Options(checkpoint=tmp_path / "run")
    run = jaxrsmv.backtest(returns, 40, 15, **plan)
    sold, traded = reinvested(run, returns, None, 1)
    assert traded <= max(abs(sold), 0.1) + 1e-9 and run.rebalances["turnover"].iloc[2:].max() < 0.1 + 1e-9
    assert run.failures.empty and any("MaxTurnover gave way" in note for note in run.notes) == (abs(weight) > 0.1)
    assert jaxrsmv.backtest(returns, 40, 15, **plan).notes == run.notes


@pytest.mark.parametrize("floors", [[], pytest.param([MinReturn([-1.0, -0.5])], marks=pytest.mark.slow)])
def test_each_setting_gets_the_room_that_its_own_sale_needs(returns, floors):
    returns.iloc[45:, 0] = np.nan
    grid = {"epsilon": [0.01, 0.5], "phi": [1e-6, 0], "constraints": [MaxTurnover(0.02), *floors]}
    run = jaxrsmv.backtest(returns, 40, 30, **MODEL | grid, from_holdings=True)
    trades = [reinvested(run, returns, (epsilon, 0, *[-1.0] * len(floors)), 1) for epsilon in grid["epsilon"]]
    assert run.failures.empty and trades[0][0] != trades[1][0] and trades[1][0] > 0.02
    assert all(traded <= max(sold, 0.02) + 1e-9 for sold, traded in trades)


def test_a_forced_sale_while_another_limit_needs_trades_too(returns):
    """B has drifted far past its cap, so more must be traded than the sale of A brings in."""
    returns.iloc[45:, 0], returns.iloc[44, 1] = np.nan, 3
    bounds = dict.fromkeys(returns, 0) | {"A": 0.3, "B": 0.2}, 0.3
    plan = MODEL | {"bounds": bounds, "from_holdings": True, "constraints": MaxTurnover(0.15)}
    run = jaxrsmv.backtest(returns, 40, 15, **plan)
    sold, traded = reinvested(run, returns, None, 1)
    assert run.failures.empty and run.weights.max(axis=None) < 0.3 + 1e-9 and traded > max(sold, 0.15) + 0.01
    assert run.rebalances["turnover"].iloc[2:].max() < 0.15 + 1e-9


def test_the_estimator_reinvests_what_a_selection_dropped(returns):
    held = pd.Series({"gone": 0.4, "B": 0.35, "A": 0.25})
    model = RobustSparse(**MODEL, constraints=MaxTurnover(0.1), from_holdings=True, previous_weights=held).fit(returns)
    assert np.abs(model.weights_ - held.reindex(returns.columns, fill_value=0)).sum() == pytest.approx(0.4)


@pytest.mark.parametrize("name", ["run.json", "run.csv", "run.npz"])
def test_any_time_zone_is_saved_and_loaded(returns, tmp_path, name):
    zones = ["dateutil/America/New_York", tz.tzutc(), tz.tzlocal(), tz.tzoffset("odd", 19800), "Europe/London", "UTC"]
    for zone in [*zones, timezone(timedelta(hours=-5), "winter")]:
        run = jaxrsmv.backtest(returns.tz_localize(zone), 40, 60, **MODEL)
        run.save(tmp_path / name)
        loaded = jaxrsmv.load(tmp_path / name).returns
        assert list(loaded.index.astype(str)) == list(run.returns.index.astype(str)) and list(loaded) == list(
            run.returns
        )


@pytest.mark.parametrize("zone", ["tzfile('/somewhere/zoneinfo/Europe/London')", "tzfile('GB-Eire')", "tzlocal()"])
def test_a_zone_that_an_earlier_release_could_not_read_back(returns, tmp_path, zone):
    path, run = tmp_path / "run.json", jaxrsmv.backtest(returns.tz_localize("Europe/London"), 40, 60, **MODEL)
    run.save(path)
    path.write_text(json.dumps(json.loads(path.read_text()) | {"date_type": f"datetime64[ns, {zone}]"}))
    dates = jaxrsmv.load(path).returns.index
    assert list(dates) == list(run.returns.index) and (zone == "tzlocal()" or not dates.hour.any())
