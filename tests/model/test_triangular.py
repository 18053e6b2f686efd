"""The factorisations that are written out, against NumPy's."""

import jax
import numpy as np
import pytest

from jaxrsmv.model.triangular import whitener


@pytest.mark.parametrize("size", [1, 2, 3, 32])
def test_a_whitener_is_the_inverse_of_the_cholesky_factor(size):
    roots = np.random.default_rng(size).normal(size=(3, size, 2 * size))
    matrices = roots @ roots.transpose(0, 2, 1)
    with jax.enable_x64():
        np.testing.assert_allclose(
            jax.vmap(whitener)(matrices), np.linalg.inv(np.linalg.cholesky(matrices)), atol=1e-12
        )
        assert np.isnan(whitener(-matrices[0])).any()
