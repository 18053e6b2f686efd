"""All kinds of limit and cost in a backtest and in the estimator, while assets come and go."""

import inspect
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import jaxrsmv
from jaxrsmv import ConvergenceWarning, InputError, Options, constraints, costs
from jaxrsmv.arguments.labels import Assets
from jaxrsmv.backtesting.probes import probed
from jaxrsmv.constraints import (
    Active,
    Concentration,
    Groups,
    MaxTrades,
    MaxTurnover,
    MinPosition,
    MinTrade,
    Names,
    Trades,
)
from jaxrsmv.costs import Impact, Shorting, Trading
from jaxrsmv.estimator import RobustSparse
from jaxrsmv.runtime.journal import fingerprint

PLAN = {"window": 40, "every": 13}
MODEL = {"kappa": 5, "epsilon": 0.01, "phi": 0, "bounds": (0, 0.5)}
ALL = pd.Index(list("ABCDEF"))
SECTORS = pd.Series(list("xxyyyz"), ALL)
IDEAL = pd.Series([0.3, 0.1, 0.1, 0.1, 0.1, 0.3], ALL)
RATES = pd.Series(np.linspace(1e-4, 6e-4, 6), ALL)
START = pd.Series([0.2, 0.2, 0.2, 0.2, 0.2, 0], ALL)


def mandate(names=ALL):
    """On some of the assets. The others are at 0, which is their ideal weight away from it."""
    ideal, rates, absent = IDEAL[names].to_numpy(), RATES[names].to_numpy(), IDEAL.drop(names).sum()
    limits = [
        Names(low=1, groups=SECTORS[names]),
        MinPosition(0.02),
        Concentration(0.25, 0.6),
        Active(-0.2, dict.fromkeys(names[-2:], 0.15)),
        Groups(SECTORS[names].drop("B"), high={"y": 0.05}, relative=True),
        Trades(-0.3, 500 * rates + 0.2),
        MinTrade(0.01),
        MaxTrades(5),
        constraints.Piecewise(lambda x: abs(x - ideal), [ideal], high=0.7 - absent),
    ]
    charged = [Trading(rates, 1e-4), Impact(rates), costs.Piecewise(lambda x: rates * (x > 0.2), [0.2])]
    return MODEL | {"constraints": limits, "costs": charged}


def indices(returns):
    weights = [[0.3, 0.2, 0.2, 0.1, 0.1, 0.1], [0.1, 0.1, 0.2, 0.2, 0.2, 0.2]]
    return pd.DataFrame(weights, returns.index[[0, 60]], ALL)


def test_each_window_is_a_solve_on_its_own_assets_holdings_and_benchmark(listings, by_hand):
    def choose(past, drifted):
        names, index = past.columns, indices(listings).loc[: past.index[-1]].iloc[-1]
        given = mandate(names) | {"holdings": drifted[names], "benchmark": index[names] / index[names].sum()}
        return jaxrsmv.solve(past.mean(), past.cov(), **given).weights

    given = mandate() | {"holdings": START, "benchmark": indices(listings)}
    run = jaxrsmv.backtest(listings, **PLAN, **given, from_holdings=True)
    net, weights = by_hand(listings, choose, **PLAN, start=START)
    np.testing.assert_allclose(run.weights, weights, atol=1e-7)
    np.testing.assert_allclose(run.returns, net, atol=1e-8)
    assert (run.weights - IDEAL).abs().sum(axis=1).iloc[-1] == pytest.approx(0.7)


@pytest.mark.filterwarnings("ignore::jaxrsmv.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(2))
def test_the_future_changes_nothing_under_any_limit_or_cost(listings, seed):
    rng, cut = np.random.default_rng(seed), 53 + 13 * seed
    other, index = listings.copy(), indices(listings).reindex(listings.index).ffill()
    other.iloc[cut:] = rng.normal(0, 0.03, other.iloc[cut:].shape)
    other.iloc[cut:, rng.integers(6)] = np.nan
    changed = index.copy()
    changed.iloc[cut:] = rng.dirichlet(np.ones(6))
    plan = PLAN | mandate() | {"from_holdings": True, "pay_costs": True}
    one, two = (
        jaxrsmv.backtest(history.iloc[: cut + 14], **plan, benchmark=weights)
        for history, weights in ((listings, index), (other, changed))
    )
    pd.testing.assert_frame_equal(one.weights.iloc[:-1], two.weights.iloc[:-1], check_exact=True)
    pd.testing.assert_series_equal(one.returns.iloc[: cut - 40], two.returns.iloc[: cut - 40], check_exact=True)
    assert one.failures.empty and not np.allclose(one.weights.iloc[-1], two.weights.iloc[-1])


def paying(returns, targets, rate):
    """The accounts in money, day by day, under the costs of the test below."""
    money, cash, net = pd.Series(0.0, ALL), 1.0, []
    for date, row in returns.iloc[40:].fillna(0).iterrows():
        before = wealth = money.sum() + cash
        if date in targets.index:
            trades = targets.loc[date] - money / wealth
            tiers = RATES * trades.clip(lower=0) + 2e-3 * (-trades - 0.05).clip(lower=0)
            wealth *= 1 - (tiers + 0.01 * trades.abs() ** 1.5 + (1e-4 + 5e-4) * trades.abs()).sum()
            money = targets.loc[date] * wealth
            cash = wealth - money.sum()
        carry = (RATES * (-money).clip(lower=0)).sum() + 2e-5 * wealth * (money / wealth > 0.17).sum()
        money, cash = money * (1 + row), cash * (1 + rate) - carry
        net.append((money.sum() + cash) / before - 1)
    return net


def test_the_book_pays_for_trades_once_and_for_positions_in_each_period(listings):
    charged = [
        Trading(buy=RATES),
        Trading(sell=2e-3, beyond=0.05),
        Impact(0.01),
        Shorting(RATES),
        costs.Piecewise(lambda x: 2e-5 * (x > 0.17), [0.17]),
    ]
    plan = PLAN | MODEL | {"bounds": (-0.3, {"A": 0.6, "B": -0.1}), "budget": 0.9, "rate": 1e-4, "spread": 5e-4}
    plan |= {"costs": charged, "trade_cost": 1e-4, "from_holdings": True}
    run = jaxrsmv.backtest(listings, **plan, pay_costs=True)
    np.testing.assert_allclose(run.returns, paying(listings, run.weights, 1e-4), atol=1e-12)
    whole = listings.notna().rolling(40).sum().shift().loc[run.weights.index] == 40
    equal = whole.div(whole.sum(axis=1), axis=0)
    np.testing.assert_allclose(run.equal_weights, paying(listings, equal, 1e-4), atol=1e-12)
    free = jaxrsmv.backtest(listings, **plan).rebalances
    np.testing.assert_allclose(free["cost"], 5e-4 * free["turnover"])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"pay_costs": True}, "nothing to pay"),
        ({"pay_costs": [Impact(1)]}, "Give True or False"),
        ({"constraints": MaxTrades(3)}, "MaxTrades would count from an empty portfolio"),
        ({"constraints": Trades(high=0.3)}, "Trades would count from an empty portfolio"),
        ({"constraints": MinTrade(0.01)}, "MinTrade would count from an empty portfolio"),
        (
            {"bounds": (0.2, 0.5), "budget": 1.5, "pay_costs": True}
            | {"costs": costs.Piecewise(lambda x: np.where(x < 0.2, np.nan, 0), [])},
            "finite outside the bounds too",
        ),
    ],
)
def test_what_cannot_be_meant_is_refused(returns, keywords, message):
    with pytest.raises(InputError, match=message):
        jaxrsmv.backtest(returns, **PLAN, **MODEL | keywords)


@pytest.mark.parametrize(
    ("limit", "keeps"),
    [
        (MaxTrades(1), lambda trades: (trades.abs() > 1e-12).sum() <= 1),
        (Trades(-0.02, 0.02), lambda trades: trades.abs().max() <= 0.02 + 1e-9),
        (MinTrade(0.24), lambda trades: not trades.abs().between(1e-12, 0.24 - 1e-9).any()),
    ],
    ids=["MaxTrades", "Trades", "MinTrade"],
)
def test_no_limit_on_trading_locks_a_fund(returns, tmp_path, limit, keeps):
    """A is bought out of cash and then delists. F may never be bought, and that ban holds throughout."""
    returns.iloc[40:], returns.iloc[45:, 0] = 0.01 * returns.iloc[40:], np.nan
    returns.iloc[55:, 1:] = 0.0
    bounds = {"A": 0.22} | dict.fromkeys("BCDE", 0.15) | {"F": 0}, 0.26
    limits = [limit, Trades(high={"F": 0}), MaxTurnover(0.5)]
    plan = MODEL | {"bounds": bounds, "constraints": limits, "options": Options(checkpoint=tmp_path / "run")}
    run = jaxrsmv.backtest(returns.iloc[:71], 40, 15, **plan, from_holdings=True)
    assert run.failures.empty and not run.weights["F"].any()
    np.testing.assert_allclose(run.weights.sum(axis=1), 1)
    assert [note.split()[0] for note in run.notes if "forced sale" in note] == [limit.title]
    assert any(note.startswith(f"{limit.title} gave way to the first purchase") for note in run.notes)
    assert keeps(run.weights.iloc[2] - run.weights.iloc[1])
    assert jaxrsmv.backtest(returns.iloc[:71], 40, 15, **plan, from_holdings=True).notes == run.notes


def test_a_floor_on_names_fails_only_the_windows_without_its_group(listings):
    def run(**sides):
        limits = [Names(**sides, groups=SECTORS), MinPosition(0.02)]
        return jaxrsmv.backtest(listings.iloc[:60], **PLAN, **MODEL, constraints=limits)

    with pytest.warns(ConvergenceWarning, match="1 of 2 rebalances failed.*No asset of z"):
        assert run(low={"z": 1}).weights["F"].iloc[1] >= 0.02
    assert run(high={"z": 0}).failures.empty


def test_the_estimator_takes_costs_and_eases_limits(returns):
    held, charged = pd.Series({"gone": 0.4, "A": 0.3, "B": 0.3}), [Impact({"gone": 1.0, "C": 0.05}), Trading(1e-4)]
    keywords = MODEL | {"bounds": (0, 0.3), "from_holdings": True, "previous_weights": held}
    model = RobustSparse(**keywords, costs=charged, constraints=MaxTrades(1)).fit(returns)
    given = {"holdings": held[1:], "costs": [Impact({"C": 0.05}), Trading(1e-4)], "constraints": MaxTrades(2)}
    expected = jaxrsmv.solve(returns.mean(), returns.cov(), **MODEL | {"bounds": (0, 0.3)}, **given)
    np.testing.assert_allclose(model.weights_, expected.weights, atol=1e-8)
    assert model.result_.objective == pytest.approx(expected.objective)


def step(height, at=0.2):
    return costs.Piecewise(lambda x: height * (x > at), [at])


def test_a_checkpoint_knows_a_function_by_its_values(returns, tmp_path):
    plan = {"window": 40, "every": 60, "options": Options(checkpoint=tmp_path / "run")} | MODEL
    first = jaxrsmv.backtest(returns, **plan, costs=step(1e-4))
    pd.testing.assert_frame_equal(jaxrsmv.backtest(returns, **plan, costs=step(1e-4)).weights, first.weights)
    closed = costs.Piecewise(lambda x: 1e-4 * (x >= 0.2), [0.2])
    for other in (step(2e-4), step(np.array([1e-4] * 5 + [0])), closed):
        with pytest.raises(InputError, match="other inputs"):
            jaxrsmv.backtest(returns, **plan, costs=other)


def test_a_function_has_the_same_fingerprint_in_another_process():
    code = (
        "from jaxrsmv.costs import Piecewise; from jaxrsmv.arguments.labels import Assets;"
        "from jaxrsmv.backtesting.probes import probed; from jaxrsmv.runtime.journal import fingerprint;"
        "print(fingerprint(probed([Piecewise(lambda w: (w > 0.2) * 3.0, [0.2])], Assets(6, None), drifts=True)))"
    )
    theirs = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert theirs.strip() == fingerprint(probed([step(3.0)], Assets(6, None), drifts=True))


def test_a_backtest_has_every_keyword_of_a_sweep():
    ours, theirs = (inspect.signature(call).parameters for call in (jaxrsmv.backtest, jaxrsmv.sweep))
    defaults = {name: each.default for name, each in theirs.items() if each.kind is each.KEYWORD_ONLY}
    assert {name: ours[name].default for name in defaults} == defaults
