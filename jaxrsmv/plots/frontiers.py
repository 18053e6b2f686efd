"""Expected return against volatility."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from jaxrsmv.axis import Axis
from jaxrsmv.calls.api import sweep
from jaxrsmv.errors import InputError
from jaxrsmv.plots.canvas import legend, level, new_figure
from jaxrsmv.results.solves import SweepResult
from jaxrsmv.terms.registry import listed
from jaxrsmv.terms.term import Holds, Limit, Term

# The axes over which a curve may run, from the most preferred.
ALONG = ("max_volatility", "min_return", "kappa")


def _is_list(limit: Term) -> bool:
    return any(
        isinstance(value, Axis) or np.ndim(value) for _, holds, value in limit.arguments() if holds is Holds.NUMBER
    )


def _swept(mean: Any, cov: Any, kappa: Any, epsilon: Any, phi: Any, limits: dict[str, Any]) -> SweepResult:
    if axes := {limit.axis for limit in listed(limits.get("constraints"), Limit) if limit.axis and _is_list(limit)}:
        kappa = float("max_volatility" not in axes) if kappa is None else kappa
    else:
        kappa = np.geomspace(1, 1000, 25) if kappa is None else kappa
        kappa = kappa if isinstance(kappa, Axis) else np.sort(np.atleast_1d(kappa))
    epsilon = epsilon if isinstance(epsilon, Axis) else np.atleast_1d(epsilon)
    return sweep(mean, cov, kappa=kappa, epsilon=epsilon, phi=phi, **limits)


def frontier(
    mean: Any, cov: Any = None, *, kappa: Any = None, epsilon: Any = (0.0,), phi: float = 0.0, **limits: Any
) -> Figure:
    """Expected return against volatility, with a curve for each epsilon and each of a list of `max_assets`.

    `limits` go to `sweep`. A curve runs over kappa, or over the levels of a `MaxVolatility` or a `MinReturn` if
    `constraints` has a list of them. Under a cap on names only those reach the dents of the frontier, which no kappa
    does. With a benchmark the risk is the tracking error. `frontier(grid)` draws a sweep that is already done.

    Args:
        mean: as for `sweep`; or a sweep that is done.
        cov: as for `sweep`.
        kappa: the risk aversions along a curve. By default 25, from 1 to 1,000.
        epsilon: one for each curve.
        phi: the fixed cost of an asset.
        limits: any other arguments of `sweep`.

    >>> from jaxrsmv import plots
    >>> figure = plots.frontier([0.01, 0.02], [[0.04, 0.0], [0.0, 0.09]], epsilon=[0, 0.1])
    """
    if isinstance(mean, SweepResult) and (cov is not None or kappa is not None or limits):
        raise InputError("A sweep that is done takes no more arguments. Give it alone, or give mean and cov.")
    grid = mean if isinstance(mean, SweepResult) else _swept(mean, cov, kappa, epsilon, phi, limits)
    if (along := next((name for name in ALONG if name in grid.axes), None)) is None:
        raise InputError("A frontier runs over kappa, a MinReturn or a MaxVolatility. Give one of them as a list.")
    others, levels = [name for name in grid.axes if name != along], grid.axes[along]
    order = np.argsort(levels) if levels.dtype.kind in "iuf" else np.arange(len(levels))
    risks, returns = (
        np.moveaxis(values, list(grid.axes).index(along), -1)[..., order]
        for values in (grid.volatility, grid.expected_return)
    )
    curves = list(np.ndindex(risks.shape[:-1]))
    figure = new_figure(7, 4.5)
    axes = figure.subplots()
    for number, curve in enumerate(curves):
        label = ", ".join(f"{name} = {level(grid.axes[name], at)}" for name, at in zip(others, curve, strict=True))
        # Frontiers lie on one another in part, so each is drawn thinner than the last.
        style: dict[str, Any] = {"marker": "o", "markersize": 7 / (1 + number / 2), "linewidth": 3 / (1 + number)}
        axes.plot(risks[curve], returns[curve], label=label, **style)
    risk = "volatility" if grid.parameters.get("benchmark") is None else "tracking error"
    axes.set(xlabel=f"{risk} per period", ylabel="expected return per period")
    cost = f", phi = {cost:g}" if isinstance(cost := grid.parameters.get("phi"), int | float) else ""
    ends = (f"{levels[at]:.4g}" if levels.dtype.kind in "iuf" else levels[at] for at in order[[0, -1]])
    axes.set_title(f"Efficient frontier, {along} from {' to '.join(ends)}{cost}", parse_math=False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    if others:
        legend(axes)
    return figure
