"""Backtests, saved results, plots and the command line under real limits."""

import numpy as np
import pandas as pd
import pytest

import jaxrsmv
from jaxrsmv import ConvergenceWarning, InputError, plots
from jaxrsmv.cli import main
from jaxrsmv.constraints import Groups, Linear, MaxTurnover, MinReturn
from jaxrsmv.estimator import RobustSparse

PLAN = {"window": 40, "every": 13}
MODEL = {"epsilon": 0.5, "phi": 2e-4, "bounds": (0, 1)}
SECTORS = pd.Series(list("xxxyyy"), list("ABCDEF"))


def test_a_mandate_follows_the_universe(listings, by_hand):
    beta, index = pd.Series(np.linspace(0.5, 1.5, 6), SECTORS.index), pd.Series(np.arange(1, 7) / 21, SECTORS.index)

    def mandate(names):
        limits = [Groups(SECTORS[names], high={"y": 0.55}), Linear(beta[names].to_numpy(), high=1.05)]
        return MODEL | {"constraints": limits, "benchmark": index[names] / index[names].sum()}

    run = jaxrsmv.backtest(listings, **PLAN, **mandate(listings.columns))
    net, weights = by_hand(
        listings, lambda past, _: jaxrsmv.solve(past.mean(), past.cov(), **mandate(past.columns)).weights, **PLAN
    )
    np.testing.assert_allclose(run.weights, weights, atol=1e-9)
    np.testing.assert_allclose(run.returns, net, atol=1e-10)
    with pytest.raises(InputError, match=r"^(?!No window).*Z"):
        jaxrsmv.backtest(listings, **PLAN, constraints=[Linear({"Z": 1}, high=1)])


def test_a_limit_on_turnover_spares_only_the_first_purchase(returns):
    model = MODEL | {"epsilon": [0.01, 0.5], "phi": 0, "constraints": [MaxTurnover(0.05)]}
    turnover = jaxrsmv.backtest(returns, **PLAN, **model, from_holdings=True).rebalances["turnover"]
    np.testing.assert_allclose(turnover.iloc[:2], 1)
    assert turnover.iloc[2:].max() == pytest.approx(0.05)
    with pytest.raises(InputError, match="from_holdings=True"):
        jaxrsmv.backtest(returns, **PLAN, **model)


def test_levels_of_return_are_an_axis_and_fail_alone(returns):
    with pytest.warns(ConvergenceWarning, match="1 of 2 settings"):
        run = jaxrsmv.backtest(returns, **PLAN, **MODEL, constraints=[MinReturn([-1.0, 1.0])])
    assert list(run.axes) == ["min_return"] and set(run.failures["min_return"]) == {1.0}
    np.testing.assert_allclose(run.returns[-1.0], jaxrsmv.backtest(returns, **PLAN, **MODEL).returns, atol=1e-9)


def test_the_frontier_under_a_cap_on_names(returns):
    mean, cov = returns.mean(), returns.cov()
    levels = np.linspace(mean.median(), mean.max(), 5)[:-1]
    figure = plots.frontier(mean, cov, kappa=100, bounds=(0, 1), max_assets=[1, 6], constraints=[MinReturn(levels)])
    one, every = (line.get_xydata() for line in figure.axes[0].lines)
    best = [(100 * returns.var() - mean)[mean >= level].idxmin() for level in levels]
    np.testing.assert_allclose(one, np.column_stack([returns.std()[best], mean[best]]))
    assert (every[:, 1] >= levels - 1e-12).all() and (every[:, 0] < one[:, 0]).all()


def test_the_limits_are_shown_saved_and_loaded(returns, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    returns.to_csv("returns.csv")
    SECTORS.rename("group").rename_axis("asset").to_csv("groups.csv")
    model = RobustSparse(**MODEL, constraints=[Groups(SECTORS, 0.5, 0.6)]).fit(returns)
    flags = "--epsilon 0.5 --phi 2e-4 --bounds 0,1 --groups groups.csv --group-limits 0.5,0.6"
    for name in ("x.csv", "x.json", "x.npz"):
        assert main(f"solve returns.csv {flags} --out {name}".split()) == 0
        loaded = jaxrsmv.load(name)
        pd.testing.assert_frame_equal(loaded.limits, model.result_.limits, atol=1e-9, check_names=False)
        assert loaded.parameters["constraints"][0]["kind"] == "Groups"
        assert loaded.relative_gap == pytest.approx(model.result_.relative_gap)
        assert "shadow price" in capsys.readouterr().out
    np.testing.assert_allclose(pd.Series(model.weights_, SECTORS.index).groupby(SECTORS).sum(), 0.5)
