"""One training step, a loss and its gradient over 64 portfolios, beside Moreau and qpax (the `layers` extra).

Each portfolio is long only with at most 10% a name, and has a forecast of its own. No peer takes a cap on names, so
that model stands against their plain one.
"""

import os
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from bench import markets
from bench.measure import duration, isolated, print_table, seconds

LANES, KAPPA, CAP = 64, 5.0, 0.1
MODELS: dict[str, dict[str, Any]] = {
    "plain": {"epsilon": 0.0},
    "robust": {"epsilon": 0.01},
    "12 names, effort 0": {"epsilon": 0.01, "max_assets": 12},
}
# The peers' tolerances are absolute, and daily objectives are small.
SCALE = 1e3
Layer = Callable[[Any, Any], Any]


def _windows(size: int, own: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Forecasts, a covariance for all or one for each, and the returns that followed."""
    returns = markets.returns(f"spx{size}").to_numpy()
    ends = np.linspace(750, len(returns) - 21, LANES).astype(int)
    past, future = (np.array([returns[end + a : end + b] for end in ends]) for a, b in ((-750, 0), (0, 21)))
    covs = np.array([np.cov(window.T) for window in past])
    return past[:, -250:].mean(axis=1) / 2, covs if own else covs[0], future.mean(axis=1)


def _ours(size: int, **model: Any) -> Layer:
    import jaxrsmv

    options = jaxrsmv.Options(effort=0)
    solve = partial(jaxrsmv.functional.solve, kappa=KAPPA, phi=0.0, bounds=(0.0, CAP), options=options, **model)
    return lambda mean, cov: solve(mean, cov).weights


def _qpax(size: int, epsilon: float) -> Layer:
    import qpax

    eye, ones = np.eye(size), np.ones(size)
    limits = ones[None], np.ones(1), np.vstack([eye, -eye]), np.append(CAP * ones, 0 * ones)
    return lambda mean, cov: qpax.solve_qp_primal(2 * SCALE * KAPPA * cov, -SCALE * mean, *limits)


def _moreau(size: int, epsilon: float) -> Layer:
    """The robust model has one more variable: 100 times the volatility, which a cone keeps above |100 L'x|."""
    import jax.numpy as jnp
    import moreau
    from moreau.jax import Solver

    eye, upper, cone = np.eye(size), np.triu_indices(size), int(epsilon > 0)
    linear = sparse.csr_array(np.vstack([np.ones(size), eye, -eye]))
    sides = np.concatenate([[1], np.full(size, CAP), np.zeros(size + cone * (size + 1))])
    rows, quadratic = linear, sparse.csr_array(np.ones((size, size)))
    if cone:
        rows = sparse.block_array([[linear, None], [None, [[1]]], [np.triu(1 + eye), None]], format="csr")
        quadratic = sparse.csr_array(([1.0], ([size], [size])))
    cones = moreau.Cones(num_zero_cones=1, num_nonneg_cones=2 * size, so_cone_dims=[size + 1] * cone)
    structure = quadratic.indptr, quadratic.indices, rows.indptr, rows.indices
    solver = Solver(size + cone, len(sides), *structure, cones, moreau.Settings(max_iter=5000))

    def solve(mean: Any, cov: Any) -> Any:
        if not cone:
            return solver.solve(
                2 * SCALE * KAPPA * cov.ravel(), jnp.asarray(linear.data), -SCALE * mean, jnp.asarray(sides)
            ).x
        entries = jnp.concatenate([linear.data, -np.ones(1), -100 * jnp.linalg.cholesky(cov).T[upper]])
        costs = SCALE * jnp.append(-mean, epsilon**0.5 / 100)
        return solver.solve(jnp.full(1, 2 * SCALE * KAPPA / 1e4), entries, costs, jnp.asarray(sides)).x[:size]

    return solve


def _step(layer: Callable[..., Layer], size: int, own: bool, **model: Any) -> tuple[float, float, np.ndarray]:
    """The time of the first call and of a warm one, and the weights."""
    os.environ["PJRT_NPROC"] = "4"  # qpax's batched LAPACK calls deadlock on two threads
    import jax

    jax.config.update("jax_enable_x64", True)
    (means, covs, future), solve = jax.device_put(_windows(size, own)), layer(size, **model)

    def loss(means: Any, covs: Any) -> tuple[Any, Any]:
        weights = jax.vmap(solve, (0, 0 if own else None))(means, covs)
        return -(weights * future).sum(), weights

    call, weights = jax.jit(jax.value_and_grad(loss, has_aux=True)), []

    def run() -> None:
        weights.append(jax.block_until_ready(call(means, covs))[0][1])

    times = [seconds(run), seconds(run)]
    times += [seconds(run) for _ in range(min(int(2 / times[1]), 6))]
    return times[0], min(times[1:]), np.asarray(weights[-1])


def _lane_steps(size: int, own: bool, **model: Any) -> str:
    """The trips of the search's loop, and the share of its lane-steps in which a lane was still at work."""
    import jax

    from jaxrsmv.search import loop

    jax.config.update("jax_enable_x64", True)
    plain, busy = loop.step, []

    def count(running: np.ndarray) -> np.ndarray:
        busy.append(running.mean())
        return running

    def counted(*arguments: Any) -> Any:
        *fixed, state = arguments
        running = jax.pure_callback(count, jax.ShapeDtypeStruct((), bool), state.running, vmap_method="expand_dims")
        return plain(*fixed, state._replace(running=running))

    loop.step = counted
    jax.vmap(_ours(size, **model), (0, 0 if own else None))(*_windows(size, own)[:2]).block_until_ready()
    return f"{len(busy)}, {np.mean(busy):.0%}"


def _rows(size: int, own: bool) -> list[tuple[str, ...]]:
    plain = {peer: isolated(_step, peer, size, own, epsilon=0.0) for peer in (_moreau, _qpax)}
    rows = []
    for name, model in MODELS.items():
        peers = {_moreau: isolated(_step, _moreau, size, own, **model)} if name == "robust" else plain
        first, warm, weights = isolated(_step, _ours, size, own, **model)
        if "max_assets" not in model and np.abs(weights - peers[_moreau][2]).max() > 2e-3:
            raise RuntimeError(f"The {name} weights differ from Moreau's.")
        theirs = [f"{duration(peers[peer][1])} ({peers[peer][0]:.1f} s)" if peer in peers else "" for peer in plain]
        ratio, useful = (
            min(run[1] for run in peers.values()) / warm,
            "" if own else isolated(_lane_steps, size, own, **model),
        )
        case = f"{size}, {'own' if own else 'shared'}", name
        rows.append((*case, f"{duration(warm)} ({first:.1f} s)", *theirs, f"{ratio:.3g}", useful))
    return rows


def report() -> None:
    header = "assets, covariance", "model", "jaxrsmv (first call)", "Moreau", "qpax", "times faster", "trips, useful"
    print_table(header, (row for size in (50, 200) for own in (False, True) for row in _rows(size, own)))
