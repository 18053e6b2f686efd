import io

import numpy as np
import pandas as pd
import pytest
from oracles import LARGE, random_market

import jaxrsmv
from jaxrsmv import plots
from jaxrsmv.plots.portfolios import MAX_NAMES

pytestmark = pytest.mark.filterwarnings("ignore::jaxrsmv.LeverageWarning")
NAMES = ["$\\oops{$", "$A$", "<b>", "D", "E", "F"]


def drawn(figure):
    figure.savefig(io.BytesIO(), format="png")
    axes = figure.axes[0]
    assert axes.get_xlabel() and axes.get_ylabel()
    return axes


def test_weights_are_drawn_by_name_and_markup_stays_text():
    mean, cov = random_market(0)
    result = jaxrsmv.solve(pd.Series(mean, NAMES), cov, phi=0)
    axes = drawn(plots.weights(result))
    bars = {label.get_text(): bar.get_width() for label, bar in zip(axes.get_yticklabels(), axes.patches, strict=True)}
    assert bars == result.weights.to_dict()
    sparse = jaxrsmv.solve(pd.Series(mean, NAMES), cov, phi=1e-2)
    shown = drawn(plots.weight_heatmap({"$all$": result, "few": sparse})).images[0].get_array()
    np.testing.assert_array_equal(shown.filled(0), np.column_stack([result.weights, sparse.weights]))


def test_a_large_book_names_only_its_largest_positions():
    result = jaxrsmv.solve(*random_market(0, LARGE), phi=0)
    figure = plots.weights(result)
    assert len(drawn(figure).patches) == MAX_NAMES and len(figure.axes[1].patches) == LARGE
    assert len(drawn(plots.weight_heatmap({"auto": result})).get_yticklabels()) == MAX_NAMES


def test_the_surface_and_the_frontier_show_the_sweep():
    mean, cov = random_market(0)
    grid = jaxrsmv.sweep(mean, cov, kappa=[1, 9], epsilon=[0.1, 1, 3], phi=[1e-4, 1e-2])
    axes = drawn(plots.cardinality_surface(grid))
    np.testing.assert_array_equal(axes.images[0].get_array(), grid.cardinality[0])
    assert (axes.get_title(), axes.get_ylabel(), axes.get_xlabel()) == ("kappa = 1", "epsilon", "phi")
    variances, returns = jaxrsmv.theory.efficient_frontier(mean, cov, np.array([1.0, 9.0]))
    curve = drawn(plots.frontier(mean, cov, kappa=[1, 9])).lines[0]
    np.testing.assert_allclose(curve.get_xydata().T, [np.sqrt(variances), returns])
    np.testing.assert_array_equal(drawn(plots.frontier(grid)).lines[5].get_xdata(), grid.volatility[:, 2, 1])


def test_a_backtest_is_drawn_over_time_and_over_its_grid():
    returns = jaxrsmv.synthetic_market(6, 100).returns
    run = jaxrsmv.backtest(returns, 60, 20, epsilon=[0.1, 1, 3], phi=[1e-4, 1e-3, 1e-2])
    sharpe = run.returns.mean() / run.returns.std() * 252**0.5
    *grey, best, worst, equal = (line.get_ydata() for line in drawn(plots.wealth(run)).lines)
    np.testing.assert_allclose(np.transpose(grey), (1 + run.returns).cumprod())
    np.testing.assert_allclose([best, worst], run.wealth[[sharpe.idxmax(), sharpe.idxmin()]].T)
    np.testing.assert_allclose(equal, (1 + run.equal_weights).cumprod())
    axes = drawn(plots.merit_surface(run))
    np.testing.assert_allclose(axes.images[0].get_array(), sharpe.unstack())
    assert (axes.get_ylabel(), axes.get_xlabel()) == ("epsilon", "phi")
    assert len(drawn(plots.wealth(jaxrsmv.backtest(returns.to_numpy(), 60, 20))).lines) == 2
    with pytest.raises(jaxrsmv.InputError, match="worst_drawdown"):
        plots.merit_surface(run, "drawdown")
