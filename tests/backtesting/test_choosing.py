"""Axes, an index and `choose` in a backtest, against pandas and against runs of one setting."""

import pickle

import numpy as np
import pandas as pd
import pytest

import jaxrsmv
from jaxrsmv import Axis, InputError, constraints, costs

PLAN = {"every": 7, "epsilon": 0.001, "phi": 1e-6, "kappa": 3.0, "bounds": (0, 0.6)}


@pytest.fixture
def index(returns):
    noise = np.random.default_rng(0).normal(0, 0.002, len(returns))
    return (returns @ np.array([0.1, 0.3, 0.1, 0.2, 0.2, 0.1]) + noise).rename("level")


@pytest.mark.parametrize("from_holdings", [False, True])
def test_each_setting_is_its_own_backtest(listings, from_holdings):
    plan = PLAN | {"from_holdings": from_holdings}
    axes = {"window": Axis([30, 40]), "spread": Axis({"low": 0.0, "high": 0.01}, "cost"), "kappa": [1.0, 30.0]}
    run = jaxrsmv.backtest(listings, **plan | axes, trade_cost=Axis([1e-5, 1e-3], "cost"))
    assert list(run.axes) == ["kappa", "window", "cost"] and "cost_level" in run.rebalances
    for kappa, window, cost in [(1.0, 30, "high"), (30.0, 40, "low"), (30.0, 30, "low")]:
        own = {"kappa": kappa, "spread": 0.01 * (cost == "high"), "trade_cost": 1e-3 if cost == "high" else 1e-5}
        alone = jaxrsmv.backtest(listings.iloc[40 - window :], window, **plan | own)
        np.testing.assert_allclose(run.returns[kappa, window, cost], alone.returns, atol=1e-10)
        np.testing.assert_allclose(run.weights[kappa, window, cost], alone.weights, atol=1e-8)
        np.testing.assert_allclose(run.summary().loc[kappa, window, cost], alone.summary().iloc[0], atol=1e-7)


def test_settings_that_differ_in_what_they_pay_share_their_solves(returns):
    windows = []

    def estimate(window):
        windows.append(len(window))
        return window.mean(), window.cov()

    run = jaxrsmv.backtest(returns, 40, covariance=estimate, fee=Axis([0.0, 1e-3]), **PLAN)
    assert len(windows) == len(run.weights) and run.weights[0.0].equals(run.weights[1e-3])
    assert run.summary()["costs_paid"].iloc[0] == 0 < run.summary()["costs_paid"].iloc[1]


@pytest.mark.parametrize("extra", [{}, {"from_holdings": True, "rate": 1e-4}], ids=["plain", "from holdings"])
def test_chosen_against_a_loop(listings, by_hand, extra):
    paid, rows = {"fee": 1e-4, "spread": 2e-3}, 10
    plan = PLAN | extra | paid | {"kappa": [0.3, 30.0], "bounds": (0, Axis([0.4, 1.0], "cap"))}
    run, picks = jaxrsmv.backtest(listings, 40, choose=rows, **plan), []

    def choose(window, _):
        past = run.returns.loc[: window.index[-1]].tail(rows) - extra.get("rate", 0)
        picks.append((past.mean() / past.std()).idxmax() if len(past) == rows else (np.nan, np.nan))
        if len(past) < rows:
            return pd.Series(1 / window.shape[1], window.columns)
        return run.weights[picks[-1]].iloc[len(picks) - 1]

    expected = by_hand(listings, choose, 40, PLAN["every"], **paid)[0]
    np.testing.assert_allclose(run.chosen, expected, atol=1e-12)
    np.testing.assert_array_equal(run.choices, picks)
    assert len(run.choices.dropna().drop_duplicates()) > 1
    assert run.summary().loc["chosen", "annual_return"].item() == pytest.approx(252 * expected.mean())


def test_a_summary_of_part_of_the_history(returns):
    run = jaxrsmv.backtest(returns, 40, spread=1e-3, **PLAN)
    start, end = run.returns.index[[10, 40]]
    part, own = run.summary(start, str(end.date())).iloc[0], run.returns[start:end]
    wealth = pd.concat([pd.Series([1.0]), (1 + own).cumprod()])
    assert part["sharpe_ratio"] == pytest.approx(own.mean() / own.std() * np.sqrt(252))
    assert part["worst_drawdown"] == pytest.approx((1 - wealth / wealth.cummax()).max())
    assert part["turnover"] == pytest.approx(run.rebalances["turnover"][start:end].mean())
    assert np.isnan(run.summary(*run.returns.index[[1, 3]])["turnover"]).all()
    with pytest.raises(InputError, match="No tested row lies from '1990'"):
        run.summary("1990", "1991")


def test_an_index_is_tracked_by_its_returns(returns, index):
    """Without a mean and without bounds that bind, the weights are those of a regression whose slopes sum to 1."""
    plan = {
        "epsilon": 0.0,
        "phi": 0.0,
        "bounds": (-5, 5),
        "covariance": lambda window: (0 * window.mean(), window.cov()),
    }
    run = jaxrsmv.backtest(returns, 40, 20, index=index[::-1], **plan)
    for number, weights in enumerate(run.weights.to_numpy()):
        excess = returns.sub(index, axis=0).iloc[20 * number : 40 + 20 * number]
        wanted = np.linalg.solve(excess.cov(), np.ones(6))
        np.testing.assert_allclose(weights, wanted / wanted.sum(), atol=1e-8)
    assert run.assets.equals(returns.columns) and np.array_equal(run.benchmark, index[40:])
    assert run.summary()["tracking_error"].iloc[0] == pytest.approx((run.returns - index).std() * np.sqrt(252))


def test_an_index_that_is_a_known_benchmark_changes_nothing_under_a_mandate(returns):
    weights = np.array([0.1, 0.3, 0.1, 0.2, 0.2, 0.1])
    limits = [
        constraints.Groups(list("xxxyyy"), high=0.6),
        constraints.Names(low=3, high=4),
        constraints.MinPosition(np.linspace(0.05, 0.1, 6)),
        constraints.Trades(high={"A": 0.2}),
        constraints.Linear(np.arange(6.0), high=2.6),
    ]
    charges = [costs.Piecewise(lambda x: np.arange(6) * 1e-5 * np.maximum(x - 0.2, 0), [0.2])]
    plan = PLAN | {"every": 20, "phi": np.outer([1e-6, 1e-4], np.ones(6)), "from_holdings": True}
    plan |= {"constraints": limits, "costs": charges}
    by_index, by_weights = (
        jaxrsmv.backtest(returns, 40, **plan, **each) for each in ({"index": returns @ weights}, {"benchmark": weights})
    )
    np.testing.assert_allclose(by_index.weights, by_weights.weights, atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_nothing_after_a_date_changes_the_choices_before_it(listings, index, seed):
    rng = np.random.default_rng(seed)
    cut, plan = int(rng.integers(60, 95)), PLAN | {"window": Axis([30, 40]), "kappa": [0.3, 30.0], "spread": 1e-3}
    other, other_index = listings.copy(), index.copy()
    other.iloc[cut:], other_index.iloc[cut:] = rng.normal(0, 0.03, (100 - cut, 6)), rng.normal(0, 0.03, 100 - cut)
    one, two = (
        jaxrsmv.backtest(each, index=own, choose=8, lag=seed, **plan)
        for each, own in ((listings, index), (other, other_index))
    )
    last, first = listings.index[[cut - 1, cut]]
    assert one.chosen[:last].equals(two.chosen[:last]) and not one.chosen.equals(two.chosen)
    assert one.choices[:first].equals(two.choices[:first]) and one.weights[:first].equals(two.weights[:first])


@pytest.mark.parametrize("suffix", ["json", "npz", "csv", "pickle"])
def test_all_of_it_is_saved(returns, suffix, tmp_path):
    benchmarks = Axis({"=first": np.eye(6)[0], "equal": np.full(6, 1 / 6)}, "date")
    run = jaxrsmv.backtest(returns, Axis([30, 40]), benchmark=benchmarks, choose=10, **PLAN | {"every": 20})
    if suffix != "pickle":
        run.save(tmp_path / f"run.{suffix}")
    loaded = pickle.loads(pickle.dumps(run)) if suffix == "pickle" else jaxrsmv.load(tmp_path / f"run.{suffix}")
    for name in ("returns", "benchmark", "choices", "rebalances"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(run, name), check_freq=False)
    pd.testing.assert_frame_equal(pd.DataFrame(loaded.summary()), pd.DataFrame(run.summary()))
    np.testing.assert_allclose(loaded.benchmark[30, "=first"], returns["A"][40:], atol=1e-15)
    assert loaded.parameters["window"].levels == [30, 40]
    assert {"chosen", "benchmark"} <= {line.get_label() for line in jaxrsmv.plots.wealth(loaded).axes[0].lines}


def test_refusals(returns, index):
    for keywords, message in [
        ({"index": index.drop(index.index[50])}, f"index has no return for {index.index[50].date()}"),
        ({"index": (1 + index).cumprod()}, "looks like levels"),
        ({"index": index, "benchmark": np.full(6, 1 / 6)}, "Give only one of the two"),
        (
            {"index": index, "constraints": constraints.Active(high=0.1)},
            "Active is relative to the benchmark's weights",
        ),
        ({"choose": 1}, "choose is 1"),
        ({"every": Axis([5, 10])}, "every cannot be an Axis"),
        ({"spread": Axis({"odd": -1.0})}, "For spread odd: spread is -1"),
    ]:
        with pytest.raises(InputError, match=message):
            jaxrsmv.backtest(returns, 40, **keywords)
