"""Keywords for all assets, narrowed to one window's."""

import numpy as np
import pandas as pd
import pytest

from jaxrsmv import FactorCovariance, InputError
from jaxrsmv.backtesting.mandate import Universe
from jaxrsmv.constraints import Groups, Linear, MinPosition, MinReturn

NAMES = pd.Index(list("ABCD"))
WITHOUT_B = Universe(NAMES, np.array([True, False, True, True]))


def narrowed(**keywords):
    (value,) = WITHOUT_B.narrow(keywords).values()
    return value


def test_a_benchmark_spreads_the_weight_of_what_is_absent():
    assert narrowed(benchmark=[0.1, 0.5, 0.4, 0.0]).tolist() == [0.2, 0.8, 0]
    assert narrowed(benchmark={"B": 0.5, "D": 0.5}).to_dict() == {"D": 1}
    with pytest.raises(InputError, match="benchmark"):
        narrowed(benchmark={"B": 1.0})


def test_every_form_of_omega():
    matrix, kept = np.arange(16.0).reshape(4, 4), [0, 2, 3]
    frame = pd.DataFrame(matrix, NAMES, NAMES)
    np.testing.assert_array_equal(narrowed(omega=matrix), matrix[np.ix_(kept, kept)])
    pd.testing.assert_frame_equal(narrowed(omega=frame), frame.drop(index="B", columns="B"))
    assert narrowed(omega=[1, 2, 3, 4]).tolist() == [1, 3, 4]
    for loadings in (matrix, frame):
        factors = narrowed(omega=FactorCovariance(loadings, frame["A"]))
        assert (np.asarray(factors.loadings).tolist(), list(factors.specific_variance)) == (
            matrix[kept].tolist(),
            [0, 8, 12],
        )


def test_limits_lose_their_absent_assets_and_groups():
    sectors = {"A": "oil", "B": "banks", "C": "oil", "D": "food"}
    levels = MinReturn([0.1, 0.2, 0.3, 0.4])
    limits = [Linear([[1, 2, 3, 4]], 0, 1, "beta"), MinPosition({"B": 1, "Z": 2}), levels]
    linear, sizes, same, groups = narrowed(constraints=[*limits, Groups(sectors, 0.1, {"banks": 0.2, "oil": 0.6})])
    assert (linear.coefficients.tolist(), linear.name, same) == ([[1, 3, 4]], "beta", levels)
    assert sizes.size.to_dict() == {"Z": 2}  # left for the solver to refuse
    assert (list(groups.membership), groups.low, groups.high) == (["oil", "oil", "food"], 0.1, {"oil": 0.6})
    with pytest.raises(InputError, match="No asset of banks"):
        narrowed(constraints=[Groups(list(sectors.values()), low={"banks": 0.1})])
