import tracemalloc

import jax
import numpy as np
import pytest

from jaxrsmv.data.estimators import factor_model, ledoit_wolf
from jaxrsmv.data.synthetic import synthetic_market
from jaxrsmv.errors import InputError


def dense(model):
    loadings = np.asarray(model.loadings)
    return loadings @ loadings.T + np.diag(model.specific_variance)


@pytest.mark.parametrize(("assets", "periods"), [(8, 200), (40, 15), (1, 10)])
def test_ledoit_wolf_matches_scikit_learn_in_float64_whatever_the_setting(assets, periods):
    reference = pytest.importorskip("sklearn.covariance")
    returns = synthetic_market(assets, periods).returns
    with jax.enable_x64(False):
        cov = ledoit_wolf(returns)
    np.testing.assert_allclose(cov, reference.ledoit_wolf(returns.to_numpy())[0], rtol=1e-10)
    assert list(cov.index) == list(cov.columns) == list(returns)
    assert isinstance(ledoit_wolf(returns.to_numpy()), np.ndarray)


@pytest.mark.parametrize(("assets", "periods"), [(12, 300), (60, 20)])
def test_factor_model_is_the_leading_components_plus_the_rest_of_each_variance(assets, periods):
    returns = synthetic_market(assets, periods).returns
    values, vectors = np.linalg.eigh(returns.corr())
    expected = (vectors[:, -3:] * values[-3:]) @ vectors[:, -3:].T
    np.fill_diagonal(expected, 1)
    model = factor_model(returns, factors=3)
    np.testing.assert_allclose(dense(model), expected * np.outer(returns.std(), returns.std()), atol=1e-14)
    assert list(model.loadings.index) == list(returns)


def test_specific_variance_stays_positive_when_the_factors_explain_everything():
    rng = np.random.default_rng(0)
    returns = rng.normal(size=(30, 2)) @ rng.normal(size=(2, 10))
    assert np.linalg.eigvalsh(dense(factor_model(returns, factors=2)))[0] > 1e-8


def test_factor_model_forms_no_dense_matrix():
    factor_model(synthetic_market(5, 30).returns)  # so that imports are not counted
    returns = synthetic_market(4000, 30).returns
    tracemalloc.start()
    factor_model(returns)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4000**2 * 8 / 10


def test_bad_returns_are_refused():
    returns = synthetic_market(5, 30).returns
    for estimator in (ledoit_wolf, factor_model):
        with pytest.raises(InputError, match="NaN or infinity for SYN2"):
            estimator(returns.assign(SYN2=np.nan))
        with pytest.raises(InputError, match="observations x assets"):
            estimator(returns["SYN1"])
    with pytest.raises(InputError, match="constant for SYN3"):
        factor_model(returns.assign(SYN3=0.01))
    with pytest.raises(InputError, match="from 1 to 4"):
        factor_model(returns, factors=5)


def test_synthetic_market_is_seeded_labelled_and_like_stocks():
    market = synthetic_market(200, 500, seed=1)
    assert market.returns.equals(synthetic_market(200, 500, seed=1).returns)
    assert not market.returns.equals(synthetic_market(200, 500, seed=2).returns)
    assert "SYNTHETIC" in market.notes[0]
    volatility = market.returns.std() * np.sqrt(market.periods_per_year)
    assert 0.2 < volatility.min() < volatility.max() / 2
    assert 0.05 < np.median(market.returns.corr()) < 0.4
    assert np.linalg.eigvalsh(market.returns.cov())[0] > 1e-6
