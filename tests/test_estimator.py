"""The estimator inside the real skfolio and scikit-learn."""

import pickle

import numpy as np
import pytest
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.moments import EWCovariance, EWMu, LedoitWolf
from skfolio.optimization import EqualWeighted, MeanRisk, ObjectiveFunction
from skfolio.pre_selection import SelectComplete
from skfolio.prior import EmpiricalPrior
from sklearn import clone, config_context
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

import jaxrsmv
from jaxrsmv.estimator import RobustSparse

MODEL = {"epsilon": 0.5, "phi": 2e-4}


def test_it_is_solve_on_the_prior(returns):
    model = RobustSparse(**MODEL, prior_estimator=EmpiricalPrior(covariance_estimator=LedoitWolf()))
    expected = jaxrsmv.solve(returns.mean(), jaxrsmv.ledoit_wolf(returns), **MODEL).weights
    for copy in (clone(model).fit(returns.to_numpy()), pickle.loads(pickle.dumps(model.fit(returns)))):
        np.testing.assert_allclose(copy.weights_, expected, atol=1e-9)
    np.testing.assert_allclose(model.predict(returns).returns, returns @ expected, atol=1e-10)
    assert model.result_.converged and not hasattr(model.prior_estimator, "return_distribution_")


def test_without_robustness_and_costs_it_is_mean_risk(returns):
    peer = MeanRisk(objective_function=ObjectiveFunction.MAXIMIZE_UTILITY, risk_aversion=8).fit(returns)
    model = RobustSparse(kappa=8, epsilon=0, phi=0, bounds=(0, 1)).fit(returns)
    np.testing.assert_allclose(model.weights_, peer.weights_, atol=1e-3)


def test_walking_forward_gives_the_weights_of_a_backtest(returns):
    path = cross_val_predict(RobustSparse(**MODEL), returns, cv=WalkForward(test_size=20, train_size=40))
    run = jaxrsmv.backtest(returns, 40, 20, **MODEL)
    np.testing.assert_allclose([portfolio.weights for portfolio in path], run.weights, atol=1e-9)


def test_previous_weights_are_carried_from_fold_to_fold(returns):
    first, second, _ = cross_val_predict(
        RobustSparse(**MODEL, from_holdings=True), returns, cv=WalkForward(test_size=20, train_size=40)
    )
    past = returns.iloc[20:60]
    expected = jaxrsmv.solve(past.mean(), past.cov(), **MODEL, holdings=first.weights)
    np.testing.assert_allclose(second.weights, expected.weights, atol=1e-9)
    with pytest.raises(jaxrsmv.InputError, match="from_holdings=True"):
        RobustSparse(previous_weights=first.weights).fit(returns)


def test_a_pipeline_in_a_parallel_grid_search(returns):
    returns["late"] = returns["A"].where(returns.index > returns.index[90])
    pipeline = Pipeline([("complete", SelectComplete()), ("model", RobustSparse(epsilon=0.5))])
    folds, costs = WalkForward(test_size=20, train_size=40), [1e-2, 2e-4]
    with config_context(transform_output="pandas"):
        search = GridSearchCV(pipeline, {"model__phi": costs}, cv=folds, n_jobs=2, error_score="raise").fit(returns)
    weights = jaxrsmv.backtest(returns, 40, 20, epsilon=0.5, phi=costs).weights
    for cost, score in zip(costs, search.cv_results_["split0_test_score"], strict=True):
        earned = returns.iloc[40:60].fillna(0) @ weights[cost].iloc[0]
        assert score == pytest.approx(earned.mean() / earned.std())


def test_assets_without_an_estimate_get_no_weight(returns):
    returns["absent"] = np.nan
    prior = EmpiricalPrior(mu_estimator=EWMu(), covariance_estimator=EWCovariance())
    model = RobustSparse(**MODEL, bounds=(0, {"absent": 0.5, "A": 0.1}), prior_estimator=prior).fit(returns)
    complete = clone(model).set_params(bounds=(0, {"A": 0.1})).fit(returns.dropna(axis=1))
    np.testing.assert_allclose(model.weights_, [*complete.weights_, 0], atol=1e-9)


def test_a_failure_raises_or_falls_back(returns):
    model = RobustSparse(kappa=0, epsilon=1e-9)
    with pytest.warns(jaxrsmv.ConvergenceWarning), pytest.raises(Exception, match="ended as unbounded"):
        model.fit(returns)
    with pytest.warns(jaxrsmv.ConvergenceWarning):
        np.testing.assert_allclose(model.set_params(fallback=EqualWeighted()).fit(returns).weights_, 1 / 6)
