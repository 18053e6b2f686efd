"""Learn kappa, epsilon and a shrinkage weight by gradient descent on out-of-sample loss."""

import warnings
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
from jax import Array

from jaxrsmv import functional
from jaxrsmv.arguments.cells import Part, parameter, read_grid
from jaxrsmv.arguments.keywords import read_tables
from jaxrsmv.arguments.moments import read_market
from jaxrsmv.compiling import programs, xla
from jaxrsmv.compiling.padding import padded
from jaxrsmv.data.history import read_history
from jaxrsmv.errors import ConvergenceWarning, InputError
from jaxrsmv.forking import refuse_after_fork
from jaxrsmv.functional.pure import Known, solve_problem
from jaxrsmv.model.problem import Problem
from jaxrsmv.model.risk import DenseRisk
from jaxrsmv.model.table import Table
from jaxrsmv.options import Options
from jaxrsmv.runtime.layout import lay_out


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration:
    """The parameters with the least training loss, and how they fared on windows that the descent never saw.

    Attributes:
        shrinkage: the weight s in (1 - s) Σ + s mean(diag Σ) I.
        training_loss: at the start and after each step.
        held_out_loss: with the learned parameters. Compare it with `held_out_loss_before`, with the starting ones,
            and `held_out_loss_equal_weights`.
    """

    kappa: float
    epsilon: float
    shrinkage: float
    held_out_loss: float
    held_out_loss_before: float
    held_out_loss_equal_weights: float
    training_loss: np.ndarray = field(repr=False)


class _Parameters(NamedTuple):
    """Unconstrained forms, so that no step can leave the valid range."""

    log_kappa: Array
    log_epsilon: Array
    logit_shrinkage: Array


class _Setting(NamedTuple):
    table: Table
    risk_aversion: Array


def _realised_loss(portfolio: Any, risk_aversion: Any) -> Any:
    return risk_aversion * (portfolio**2).mean() - portfolio.mean()


def _loss(
    parameters: _Parameters, past: Array, future: Array, setting: _Setting, options: Options
) -> tuple[Array, Array]:
    """The columns of the assets that pad are 0."""
    real, weight = setting.table.real, jax.nn.sigmoid(parameters.logit_shrinkage)
    mean, cov = past.mean(axis=0), jnp.cov(past.T)
    risk = DenseRisk((1 - weight) * cov + jnp.diag(jnp.where(real, weight, 1) * jnp.trace(cov) / real.sum()))
    aversion = jnp.exp(parameters.log_kappa), jnp.exp(parameters.log_epsilon)
    problem = Problem(jnp.where(real, mean, mean.sum() / real.sum()), risk, *aversion, setting.table)
    solution = solve_problem(problem, None, "auto", options, Known())
    return _realised_loss(future @ solution.weights, setting.risk_aversion), solution.status


def _calibration_step(parameters: _Parameters, *data: Any, options: Options) -> tuple[tuple[Array, Array], _Parameters]:
    return jax.value_and_grad(_loss, has_aux=True)(parameters, *data, options)


def _windows(rows: int, window: int, horizon: int, held_out: float) -> tuple[np.ndarray, np.ndarray]:
    """First rows of the training and of the held-out windows. No period is scored twice."""
    if window < 2 or horizon < 1 or not 0 < held_out < 1:
        raise InputError("Give a window of at least 2 periods, a horizon of at least 1, and held_out between 0 and 1.")
    starts = np.arange(0, rows - window - horizon + 1, horizon)
    if len(starts) < 2:
        raise InputError(
            f"returns has {rows} periods, and {window + 2 * horizon} are needed. Shorten window or horizon."
        )
    split = int(np.clip(round(len(starts) * (1 - held_out)), 1, len(starts) - 1))
    return starts[:split], starts[split:]


def calibrate(
    returns: Any,
    *,
    window: int,
    horizon: int,
    kappa: float = 1.0,
    epsilon: float = 1.0,
    shrinkage: float = 0.1,
    phi: Any = 1e-3,
    bounds: tuple[Any, Any] | None = None,
    risk_aversion: float = 1.0,
    held_out: float = 0.3,
    steps: int = 30,
    learning_rate: float = 0.1,
    options: Options | None = None,
) -> Calibration:
    """Fit kappa, epsilon and shrinkage with Adam, starting from the given values.

    Each rolling window estimates the moments from `window` periods of `returns` (periods x assets, oldest first) and
    holds the portfolio for the next `horizon`. Its loss is the mean of `risk_aversion * r² - r` over the returns r that
    it earns; fixed costs are left out. The last `held_out` share of the windows is only scored.

    Args:
        returns: periods x assets, oldest first.
        window: the periods that each estimate is made from.
        horizon: the periods for which each portfolio is held.
        kappa: to start from.
        epsilon: to start from.
        shrinkage: the weight of the covariance's shrinkage target, to start from.
        phi: as for `solve`. It is not fitted.
        bounds: likewise.
        risk_aversion: that of the loss.
        held_out: the share of the windows that is only scored.
        steps: of Adam.
        learning_rate: of Adam.
        options: further tuning of the solves.

    >>> from jaxrsmv import calibrate, synthetic_market
    >>> fit = calibrate(synthetic_market(assets=6).returns, window=250, horizon=125, epsilon=0.01, phi=1e-5, steps=10)
    >>> fit.kappa > 0 and 0 < fit.shrinkage < 1
    True
    """
    refuse_after_fork()
    table, _, assets, *_ = read_history(returns)
    if not np.isfinite(table).all():
        raise InputError("returns must be a table of periods x assets with no NaN or infinity. Drop or fill the gaps.")
    for name, value in {"kappa": kappa, "epsilon": epsilon, "steps": steps, "learning_rate": learning_rate}.items():
        parameter(name, value, positive=True)
    if not 0 < shrinkage < 1:
        raise InputError(f"shrinkage is {shrinkage}. Start it between 0 and 1.")
    training, testing = _windows(len(table), window, horizon, held_out)
    mean = table.mean(axis=0) if assets.labels is None else pd.Series(table.mean(axis=0), assets.labels)
    market = read_market(mean, np.eye(len(mean)), None, stackable=False)
    model = read_tables({"phi": phi, "bounds": bounds}, assets.labels)
    limits = lay_out([Part(market, read_grid(market, **model))], lean=True).one(0).table
    setting, size = (
        _Setting._make((limits, parameter("risk_aversion", risk_aversion))),
        len(limits.real),
    )
    wide, options = padded(table, 0, size), options or Options()
    options = replace(options, capacity=options.capacity or size)
    step = partial(programs.call, _calibration_step, progress=options.progress, options=replace(options, progress=None))

    with xla.settings():

        def evaluate(parameters: _Parameters, starts: np.ndarray) -> tuple[float, _Parameters]:
            runs = [step(parameters, *np.split(wide[at : at + window + horizon], [window]), setting) for at in starts]
            for at, ((loss, code), _) in zip(starts, runs, strict=True):
                status = functional.Status(int(code))
                note = f"The window from row {at} ended as {status.name.lower()}. {status.message}"
                if not np.isfinite(loss):
                    raise InputError(note)
                if status != functional.Status.CONVERGED:
                    warnings.warn(note, ConvergenceWarning, stacklevel=3)
            (loss, _), gradient = jax.tree.map(lambda *values: np.mean(values), *runs)
            return float(loss), gradient

        first = _Parameters(*jnp.log(jnp.array([kappa, epsilon, shrinkage / (1 - shrinkage)], float)))
        # Losses on daily data are tiny, and Adam's usual floor would damp their gradients.
        optimiser = optax.adam(learning_rate, eps=1e-20)
        parameters, state, visited = first, optimiser.init(first), []
        for _ in range(steps + 1):
            loss, gradient = evaluate(parameters, training)
            visited.append((loss, parameters))
            updates, state = optimiser.update(gradient, state)
            parameters = optax.apply_updates(parameters, updates)
        # Supports jump as the parameters move, so the loss need not fall at every step.
        best = min(visited, key=lambda visit: visit[0])[1]
        scored = table[testing[0] + window : testing[-1] + window + horizon]
        return Calibration(
            kappa=float(jnp.exp(best.log_kappa)),
            epsilon=float(jnp.exp(best.log_epsilon)),
            shrinkage=float(jax.nn.sigmoid(best.logit_shrinkage)),
            held_out_loss=evaluate(best, testing)[0],
            held_out_loss_before=evaluate(first, testing)[0],
            held_out_loss_equal_weights=float(_realised_loss(scored.mean(axis=1), risk_aversion)),
            training_loss=np.array([loss for loss, _ in visited]),
        )
