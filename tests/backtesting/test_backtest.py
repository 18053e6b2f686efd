"""A backtest is `solve` in a plain loop that knows only the past."""

import numpy as np
import pandas as pd
import pytest

import jaxrsmv
from jaxrsmv import ConvergenceWarning, InputError, Options
from jaxrsmv.backtesting import strategy

PLAN = {"window": 40, "every": 13}
COSTS = {"fee": 1e-4, "spread": 2e-3}
MODEL = {"epsilon": 0.5, "phi": 2e-4}


def solved(window, **model):
    return jaxrsmv.solve(window.mean(), window.cov(), **MODEL | model).weights


def assert_matches(run, expected):
    np.testing.assert_allclose(run.returns, expected[0], atol=1e-10)
    np.testing.assert_allclose(run.weights, expected[1], atol=1e-9)
    assert list(run.returns.index) == list(expected[0].index) and list(run.weights.index) == list(expected[1].index)


def test_one_setting_is_solve_in_a_plain_loop(listings, by_hand):
    run = jaxrsmv.backtest(listings, **PLAN, **COSTS, **MODEL)
    assert_matches(run, by_hand(listings, lambda window, _: solved(window), **PLAN, **COSTS))
    equal, _ = by_hand(listings, lambda window, _: pd.Series(1 / window.shape[1], window.columns), **PLAN, **COSTS)
    np.testing.assert_allclose(run.equal_weights, equal, atol=1e-13)
    assert run.weights["F"].iloc[0] == run.weights["A"].iloc[-1] == 0 != run.weights["A"].iloc[2]
    assert [note[:21] for note in run.notes] == ["A had missing returns"] and run.failures.empty


def test_the_summary_is_what_pandas_makes_of_the_returns(returns):
    run = jaxrsmv.backtest(returns, **PLAN, **COSTS, **MODEL)
    free, summary, net = jaxrsmv.backtest(returns, **PLAN, **MODEL), run.summary(), run.returns
    wealth = (1 + net).cumprod()
    expected = {
        "annual_return": 252 * net.mean(),
        "annual_growth": wealth.iloc[-1] ** (252 / 60) - 1,
        "annual_volatility": 252**0.5 * net.std(),
        "sharpe_ratio": 252**0.5 * net.mean() / net.std(),
        "worst_drawdown": (1 - wealth / wealth.cummax().clip(lower=1)).max(),
        "turnover": ((run.rebalances["cost"] - 1e-4 * run.rebalances["assets_traded"]) / 2e-3).mean(),
        "costs_paid": 1 - wealth.iloc[-1] / free.wealth.iloc[-1],
        "assets_held": (run.weights != 0).sum(axis=1).mean(),
        "failures": 0,
    }
    assert summary.loc["model"].to_dict() == pytest.approx(expected)
    assert list(summary.index) == ["model", "equal weights"] and "optimistic" not in repr(summary)
    undated = jaxrsmv.backtest(returns.to_numpy(), **PLAN, **COSTS, **MODEL)
    assert undated.summary().loc["model", "period_return"] == pytest.approx(net.mean())
    assert list(undated.weights.index) == [40, 53, 66, 79, 92] and "periods_per_year" in undated.notes[0]


def test_the_future_changes_no_earlier_weight(listings):
    other = listings.copy()
    other.iloc[66:] *= -2
    other.iloc[66:, 1], other.iloc[66:, 0] = np.nan, 0.01 * np.sin(np.arange(34))
    for options in ({}, {"from_holdings": True}):
        one, two = (jaxrsmv.backtest(each, **PLAN, **MODEL, **options) for each in (listings, other))
        pd.testing.assert_frame_equal(one.weights.iloc[:3], two.weights.iloc[:3], check_exact=True)
        assert not np.allclose(one.weights.iloc[3], two.weights.iloc[3])


def test_a_grid_is_its_settings_side_by_side(listings):
    run = jaxrsmv.backtest(listings, **PLAN, **COSTS, epsilon=[2.0, 0.5], phi=[2e-3, 2e-4, 0.0])
    alone, summary = jaxrsmv.backtest(listings, **PLAN, **COSTS, **MODEL), run.summary()
    assert run.returns.shape == (60, 6) and run.returns.columns.names == ["epsilon", "phi"]
    np.testing.assert_allclose(run.returns[0.5, 2e-4], alone.returns, atol=1e-10)
    np.testing.assert_allclose(run.weights[0.5, 2e-4], alone.weights, atol=1e-9)
    np.testing.assert_allclose(summary.loc[[(0.5, 2e-4), ("equal weights", "")]], alone.summary(), atol=1e-8)
    assert summary["sharpe_ratio"].drop("equal weights").idxmax() in run.returns.columns
    assert "optimistic" in repr(summary) and "optimistic" in summary._repr_html_()


def test_from_holdings_trades_from_the_drifted_weights(listings, by_hand):
    start = {"B": 0.5, "F": 0.5}
    run = jaxrsmv.backtest(listings, **PLAN, **COSTS, **MODEL, from_holdings=True, holdings=start)
    expected = by_hand(
        listings, lambda past, held: solved(past, holdings=held[past.columns]), **PLAN, **COSTS, start=start
    )
    assert_matches(run, expected)
    assert (run.rebalances["assets_traded"] < run.rebalances["assets_held"]).any()
    grid = jaxrsmv.backtest(
        listings, **PLAN, **COSTS, epsilon=0.5, phi=[1e-2, 2e-4], from_holdings=True, holdings=start
    )
    np.testing.assert_allclose(grid.returns[2e-4], run.returns, atol=1e-10)


def test_values_per_asset_follow_the_universe(listings, by_hand):
    phi, high = pd.Series(np.linspace(0, 5e-4, 6), listings.columns), {"A": 0.05, "F": 0.1}

    def choose(window, _):
        caps = {name: cap for name, cap in high.items() if name in window}
        return solved(window, phi=phi[window.columns], bounds=(0, caps))

    expected = by_hand(listings, choose, **PLAN)
    assert_matches(jaxrsmv.backtest(listings, **PLAN, epsilon=0.5, phi=phi[::-1], bounds=(0, high)), expected)
    by_position = {"phi": [phi.to_numpy()], "bounds": (0, [0.05, 9, 9, 9, 9, 0.1])}
    run = jaxrsmv.backtest(listings.set_axis(range(6), axis=1), **PLAN, epsilon=0.5, **by_position)
    np.testing.assert_allclose(run.returns[0], expected[0], atol=1e-10)


def test_other_estimators(returns, by_hand):
    seen = []

    def shrunk(window):
        seen.append(window.index[-1])
        return window.mean()[::-1], jaxrsmv.ledoit_wolf(window).iloc[::-1, ::-1]

    expected = by_hand(returns, lambda window, _: jaxrsmv.solve(*shrunk(window), **MODEL).weights, **PLAN)
    for covariance in ("ledoit-wolf", shrunk):
        assert_matches(jaxrsmv.backtest(returns, **PLAN, **MODEL, covariance=covariance), expected)
    assert seen == 2 * list(returns.index[39::13])


def test_a_factor_model_reaches_the_solver(returns, monkeypatch):
    received, plain = [], strategy.sweep_from

    def spy(mean, cov, **keywords):
        received.append(cov)
        return plain(mean, returns.cov(), **keywords)

    monkeypatch.setattr(strategy, "sweep_from", spy)
    jaxrsmv.backtest(returns, 90, covariance="factor", factors=2)
    np.testing.assert_allclose(received[0].loadings, jaxrsmv.factor_model(returns.iloc[:90], 2).loadings)


def test_a_warm_start_hands_on_the_last_weights(listings, monkeypatch):
    starts, plain = [], strategy.sweep_from
    monkeypatch.setattr(strategy, "sweep_from", lambda *x, **given: starts.append(given["start"]) or plain(*x, **given))
    run = jaxrsmv.backtest(listings, **PLAN, epsilon=[0.5, 1], options=Options(warm_start=True))
    assert starts[0] is None
    np.testing.assert_array_equal(starts[3][1], run.weights[1.0].iloc[2, 1:])


def test_a_window_that_fails_keeps_the_drifted_portfolio(listings, by_hand):
    def fragile(window):
        if window.index[0] == listings.index[26]:
            raise np.linalg.LinAlgError("no convergence")
        return window.mean(), window.cov()

    def choose(window, _):
        feasible = "F" in window and window.index[0] != listings.index[26]
        return solved(window, bounds=(0, [0.18] * (window.shape[1] - 1) + [1])) if feasible else None

    with pytest.warns(ConvergenceWarning, match="2 of 5 rebalances failed, first on 2010-03-0.*upper bounds") as caught:
        run = jaxrsmv.backtest(listings, **PLAN, **COSTS, **MODEL, covariance=fragile, bounds=(0, [0.18] * 5 + [1]))
    assert len(caught) == 1
    assert_matches(run, by_hand(listings, choose, **PLAN, **COSTS))
    assert list(run.failures.index) == list(run.weights.index[[0, 2]]) and not run.failures["cost"].any()
    assert "LinAlgError: no convergence" in run.failures["message"].iloc[1]
    assert run.summary().loc["model", "failures"] == 2


def test_a_setting_that_fails_spoils_no_other(returns):
    with pytest.warns(ConvergenceWarning, match="unbounded, in 1 of 2 settings"):
        run = jaxrsmv.backtest(returns, **PLAN, kappa=0, epsilon=[1e-8, 1.0])
    assert not run.returns[1e-8].any() and set(run.failures["epsilon"]) == {1e-8}
    np.testing.assert_allclose(run.returns[1.0], jaxrsmv.backtest(returns, **PLAN, kappa=0).returns, atol=1e-10)


def test_wealth_that_reaches_zero_stays_there(returns):
    returns.iloc[56, 0] = 5.0
    with pytest.warns(ConvergenceWarning, match="wealth reached 0"):
        run = jaxrsmv.backtest(returns, **PLAN, **MODEL, bounds=({"A": -0.5}, {"A": -0.5}))
    assert run.returns.iloc[16] == -1 and not run.wealth.iloc[16:].any() and not run.weights.iloc[2:].any(axis=None)
    assert list(run.failures["status"]) == ["ruined"] * 3
    row = run.summary().loc["model"]
    assert (row["annual_growth"], row["worst_drawdown"]) == (-1, 1) and np.isnan(row["sharpe_ratio"])


def test_extreme_leverage_is_one_warning(returns):
    with pytest.warns(jaxrsmv.LeverageWarning) as caught:
        jaxrsmv.backtest(returns * 0.01, **PLAN, kappa=50, epsilon=0, phi=0)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("change", "keywords", "complaint"),
    [
        (None, {"window": 100}, "Shorten the window"),
        (None, {"every": 0.5}, "every is 0.5"),
        (None, {"spread": -1}, "spread is -1"),
        (None, {"covariance": "shrunk"}, "ledoit-wolf"),
        (None, {"factors": 2}, 'covariance="factor"'),
        (None, {"from_holdings": {"A": 1}}, "go in holdings"),
        (None, {"kappa": [1, -1]}, "kappa is -1"),
        (None, {"bounds": (0, {"Z": 1})}, "has Z"),
        (None, {"method": "best"}, "Choose one of"),
        (None, {"covariance": lambda window: window.cov()}, "Return a pair"),
        (None, {"covariance": lambda window: (window.mean(), np.eye(2))}, "cannot be used. cov has shape"),
        (lambda returns: returns[::-1], {}, "sort_index"),
        (lambda returns: 100 * returns, {}, "fractions"),
        (lambda returns: (1 + returns).cumprod(), {}, "looks like prices"),
        (lambda returns: returns.assign(C=np.inf), {}, "infinite for C"),
        (lambda returns: returns["A"], {}, "one column per asset"),
        (lambda returns: returns * np.nan, {}, "No window could be solved.*No asset"),
    ],
)
def test_bad_input_is_refused_before_any_solve(returns, monkeypatch, change, keywords, complaint):
    monkeypatch.setattr(strategy, "sweep_from", lambda *_, **__: pytest.fail("the input was accepted"))
    with pytest.raises(InputError, match=complaint):
        jaxrsmv.backtest(change(returns) if change else returns, **PLAN | keywords)


def test_an_error_in_every_window_is_raised(returns):
    with pytest.raises(InputError, match=r"No window could be solved.*singular"):
        jaxrsmv.backtest(returns, 4, 40)
    with pytest.raises(TypeError, match="kapa"):
        jaxrsmv.backtest(returns, 40, kapa=2)
