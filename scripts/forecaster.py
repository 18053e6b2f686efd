"""Train a return forecaster through the solver, and score it on later periods beside simpler rules.

The forecast is linear in three signals. It is fitted once by least squares, and then by descending the loss of the
portfolios that it leads to. `jaxrsmv.calibrate` is scored on the same periods. Then a fund that may hold only a few
names trains it again, through its weights and by `functional.decision_loss`.
"""

import argparse
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxrsmv
from jaxrsmv import functional

WINDOW = 60
HELD_OUT = 0.3
RISK_AVERSION = 3.0
MODEL = {"kappa": RISK_AVERSION, "epsilon": 0.1, "phi": 1e-4, "options": jaxrsmv.Options(effort=0)}
CAPPED = MODEL | {"phi": 0, "bounds": (0, 0.4), "max_assets": 4}


class Periods(NamedTuple):
    """What is known at the start of each period, and the returns that follow."""

    signals: np.ndarray
    mean: np.ndarray
    cov: np.ndarray
    future: np.ndarray


def periods_of(returns: np.ndarray) -> Periods:
    past = np.lib.stride_tricks.sliding_window_view(returns[:-1], WINDOW, axis=0)
    # Momentum over the last twelve periods but one, the last return, and volatility; standardised across assets.
    signals = np.stack([past[..., -12:-1].mean(axis=-1), past[..., -1], past.std(axis=-1)], axis=-1)
    signals = (signals - signals.mean(axis=1, keepdims=True)) / signals.std(axis=1, keepdims=True)
    cov = np.array([jaxrsmv.ledoit_wolf(window.T) for window in past])
    return Periods(signals, past.mean(axis=-1), cov, returns[WINDOW:])


@jax.jit
def earned(means: jax.Array, periods: Periods) -> jax.Array:
    """Each period's return; NaN if its solve failed, so that no failure goes unseen."""
    solutions = jax.lax.map(lambda market: functional.solve(*market, **MODEL), (means, periods.cov))
    return jnp.where(solutions.converged, jnp.sum(solutions.weights * periods.future, axis=1), jnp.nan)


def loss(returns: jax.Array) -> jax.Array:
    return jnp.mean(RISK_AVERSION * returns**2 - returns)


@jax.jit
def cost(means: jax.Array, periods: Periods) -> jax.Array:
    """Each period's objective for the capped fund's portfolio, with the returns that followed for a mean."""
    solutions = jax.lax.map(lambda market: functional.solve(*market, **CAPPED), (means, periods.cov))
    surprise = jnp.sum(solutions.weights * (means - periods.future), axis=1)
    return jnp.where(solutions.converged, solutions.objective + surprise, jnp.nan)


def decision_loss(means: jax.Array, periods: Periods) -> jax.Array:
    markets = means, periods.future, periods.cov
    return jax.lax.map(lambda market: functional.decision_loss(*market, **CAPPED), markets).mean()


def train(
    objective: Callable[[jax.Array, Periods], jax.Array], start: np.ndarray, periods: Periods, steps: int
) -> jax.Array:
    gradient = jax.jit(jax.value_and_grad(lambda slopes, periods: objective(periods.signals @ slopes, periods)))
    optimiser = optax.adam(optax.cosine_decay_schedule(3e-4, steps), eps=1e-20)
    slopes, state, visited = start, optimiser.init(start), []
    for _ in range(steps):
        value, direction = gradient(slopes, periods)
        visited.append((value, slopes))
        updates, state = optimiser.update(direction, state)
        slopes = optax.apply_updates(slopes, updates)
    # A gradient through the weights does not see the assets change, so the loss need not fall at every step.
    return min(visited, key=lambda visit: visit[0])[1]


def report_regrets(fitted: np.ndarray, early: Periods, late: Periods, steps: int) -> None:
    """The regret is how much higher a period's objective is than it would be with its returns known."""
    slopes = {
        "least squares": fitted,
        "through the weights": train(lambda *given: cost(*given).mean(), fitted, early, steps),
        "decision loss": train(decision_loss, fitted, early, steps),
    }
    regrets = {
        name: [cost(p.signals @ own, p) - cost(p.future, p) for p in (early, late)] for name, own in slopes.items()
    }

    def spelled(values: jax.Array) -> str:
        return f"{values.mean():.5f} ± {np.std(values, ddof=1) / len(values) ** 0.5:.5f}"

    print("| fitted by | training regret | held-out regret | held out, less that of least squares |\n|---|---|---|---|")
    for name, (before, after) in regrets.items():
        print(f"| {name} | {before.mean():.5f} | {spelled(after)} | {spelled(after - regrets['least squares'][1])} |")


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", help="prices or returns; by default a synthetic market of 12 assets")
    parser.add_argument("--start")
    parser.add_argument("--end")
    parser.add_argument("--steps", type=int, default=30)
    args = parser.parse_args(argv)
    jax.config.update("jax_enable_x64", True)
    if args.file:
        returns = jaxrsmv.read_returns(args.file, start=args.start, end=args.end).returns
    else:
        returns = jaxrsmv.synthetic_market(assets=12, periods=200).returns

    periods = periods_of(returns.to_numpy())
    split = round(len(periods.future) * (1 - HELD_OUT))
    early, late = (Periods(*(field[part] for field in periods)) for part in (slice(split), slice(split, None)))
    fitted = np.linalg.lstsq(early.signals.reshape(-1, 3), early.future.ravel())[0]
    trained = train(lambda *given: loss(earned(*given)), fitted, early, args.steps)
    rules = {
        "equal weights": lambda p: p.future.mean(axis=1),
        "zero mean": lambda p: earned(0 * p.mean, p),
        "sample mean": lambda p: earned(p.mean, p),
        "least-squares forecast": lambda p: earned(p.signals @ fitted, p),
        "forecast trained through the solver": lambda p: earned(p.signals @ trained, p),
    }
    print(f"Trained on {split} periods; {len(late.future)} held out, from {str(returns.index[WINDOW + split])[:10]}.\n")
    print("| rule | training loss | held-out loss | its standard error |\n|---|---|---|---|")
    for name, rule in rules.items():
        before, after = rule(early), rule(late)
        error = np.std(RISK_AVERSION * after**2 - after, ddof=1) / len(after) ** 0.5
        print(f"| {name} | {loss(before):.5f} | {loss(after):.5f} | {error:.5f} |")
    windows = {"window": WINDOW, "horizon": 1, "held_out": HELD_OUT}
    learned = jaxrsmv.calibrate(returns, **windows, **MODEL, risk_aversion=RISK_AVERSION, steps=args.steps)
    print(f"\n{learned}\n")
    report_regrets(fitted, early, late, args.steps)


if __name__ == "__main__":
    main()
