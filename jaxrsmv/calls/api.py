"""`solve` and `sweep`."""

import warnings
from collections.abc import Iterator, Sequence

from jaxrsmv.axis import Axis
from jaxrsmv.calls.blocks import result_of
from jaxrsmv.calls.pipeline import run_alone
from jaxrsmv.calls.reading import read_solve
from jaxrsmv.calls.sheet import Sheet
from jaxrsmv.calls.study import Study
from jaxrsmv.calls.warning import doubts, warn_of_result
from jaxrsmv.hints import Costs, Covariance, Goal, Levels, Limits, Method, Sides
from jaxrsmv.options import Options
from jaxrsmv.results.solves import Result, SweepResult, recorded
from jaxrsmv.terms.term import PerAsset


def solve(
    mean: PerAsset,
    cov: Covariance,
    *,
    kappa: float = 1.0,
    epsilon: float = 1.0,
    phi: PerAsset = 1e-3,
    method: Method = "auto",
    t: float | None = None,
    bounds: Sides | None = None,
    max_assets: int | None = None,
    holdings: PerAsset | None = None,
    omega: Covariance | PerAsset | None = None,
    constraints: Limits | None = None,
    costs: Costs | None = None,
    trade_cost: PerAsset | None = None,
    benchmark: PerAsset | None = None,
    budget: float = 1.0,
    goal: Goal = "utility",
    rate: float = 0.0,
    options: Options | None = None,
) -> Result:
    """Minimise `kappa a'Σa + sqrt(epsilon a'Ωa) - mean'a + phi'1(d != 0) + trade_cost'|d|` with `sum(x) = budget`.

    Here a is `x - benchmark` and d is `x - holdings`; both are x itself unless those are given.

    All quantities are per period of the data. Inputs with labels, from pandas, polars or Arrow, are aligned by label,
    and a per-asset input may be a mapping by name. The computation is in float64, whatever JAX's setting.

    Args:
        mean: expected returns, one per asset.
        cov: the covariance Σ, as a matrix or a `FactorCovariance`. It may be singular, as with cash.
        kappa: risk aversion.
        epsilon: the squared radius of the uncertainty about the mean.
        phi: the fixed cost of holding or trading an asset: one for all, or one each.
        method: "auto", "exact", or one of the paper's "l1mv", "sn-pdca" and "ac-sn-pdca".
        t: the capped-l1 width. By default it comes from the data, and a few widths are tried.
        bounds: (low, high) on each weight. Names that a mapping leaves out are unbounded.
        max_assets: the most assets that may be held.
        holdings: present weights, which cost nothing to keep. Names that a mapping leaves out are not held.
        omega: the covariance Ω of the error in the mean, as a matrix or its diagonal. By default it is Σ.
        constraints: a limit or a list of limits from `jaxrsmv.constraints`.
        costs: a cost or a list of costs from `jaxrsmv.costs`, which add to the objective.
        trade_cost: the cost of each unit bought or sold: one for all, or one each.
        benchmark: weights against which risk and return are measured. Names that a mapping leaves out have none.
        budget: what the weights sum to. 0 is market neutral.
        goal: "sharpe" maximises `((mean - rate)'a - costs) / sqrt(a'Σa)` instead, under the same limits: with a
            benchmark, the information ratio. Then `kappa`, `epsilon` and `omega` play no part, and the result's
            `objective` is minus that ratio.
        rate: the riskless return per period. Cash earns it, so it drops out of the ratio where `a` sums to 0.
        options: further tuning.

    Raises:
        InputError: a `ValueError` that names the argument, the assets at fault and the remedy.

    >>> result = solve([0.01, 0.02], [[0.04, 0.0], [0.0, 0.09]])
    >>> result.weights.round(3), result.status
    (array([0.683, 0.317]), 'converged')
    """
    given = {
        "kappa": kappa, "epsilon": epsilon, "phi": phi, "method": method, "t": t, "bounds": bounds,
        "max_assets": max_assets, "holdings": holdings, "omega": omega, "constraints": constraints, "costs": costs,
        "trade_cost": trade_cost, "benchmark": benchmark, "budget": budget, "goal": goal, "rate": rate,
        "options": options,
    }  # fmt: skip
    part, call, keywords = read_solve(mean, cov, given)
    for note in doubts(part):
        warnings.warn(note, stacklevel=2)
    sheet = Sheet(part, call.method, call.options, history=True)
    run_alone(call, sheet)
    result = result_of(part, sheet.answers, recorded(**keywords))
    warn_of_result(result, sheet.causes.values())
    return result


def sweep(
    mean: PerAsset | Iterator[PerAsset],
    cov: Covariance | Sequence[Covariance] | Iterator[Covariance] | Axis,
    *,
    kappa: Levels = 1.0,
    epsilon: Levels = 1.0,
    phi: Levels | PerAsset = 1e-3,
    method: Method = "auto",
    t: float | Axis | None = None,
    bounds: Sides | Axis | None = None,
    max_assets: Levels | None = None,
    holdings: PerAsset | None = None,
    omega: Covariance | PerAsset | None = None,
    constraints: Limits | Axis | None = None,
    costs: Costs | Axis | None = None,
    trade_cost: PerAsset | None = None,
    benchmark: PerAsset | None = None,
    budget: float | Axis = 1.0,
    goal: Goal = "utility",
    rate: float | Axis = 0.0,
    options: Options | None = None,
) -> SweepResult:
    """`solve` on a grid, spread over all of JAX's devices.

    The arguments are those of `solve`, and an `Axis` may stand for any number or value per asset in them. A plain
    list does for `kappa`, `epsilon`, `phi`, `max_assets`, `MinReturn` and `MaxVolatility`, and a 2-D `phi` is levels x
    assets. A result's axes are the scenarios, then those six, then the others in the order of the arguments.

    A cell that fails gets its own `status` and `cause`, and spoils no other. Along those six axes "auto" searches only
    the cells where the answer can change, and each cell takes the best set of assets that was found for its mandate.
    So it can be better than the same problem solved alone, or a little worse; `Options(thorough=True)` rules that out.

    Args:
        mean: as for `solve`; or scenarios, as a stack or as an iterator.
        cov: likewise. An iterator is read a batch at a time, so its scenarios need not fit in memory together.

    Raises:
        InputError: for a bad axis, which it names, or if no cell can be solved.

    >>> grid = sweep([0.01, 0.02], [[0.04, 0.0], [0.0, 0.09]], epsilon=[0, 1], bounds=(0, Axis([0.6, 0.9], "cap")))
    >>> grid.weights.shape, grid.cell(epsilon=1, cap=0.6).weights.round(3)
    ((2, 2, 2), array([0.6, 0.4]))
    """
    given = {
        "kappa": kappa, "epsilon": epsilon, "phi": phi, "method": method, "t": t, "bounds": bounds,
        "max_assets": max_assets, "holdings": holdings, "omega": omega, "constraints": constraints, "costs": costs,
        "trade_cost": trade_cost, "benchmark": benchmark, "budget": budget, "goal": goal, "rate": rate,
        "options": options,
    }  # fmt: skip
    result, causes = Study(mean, cov, given).result()
    warn_of_result(result, causes)
    return result
