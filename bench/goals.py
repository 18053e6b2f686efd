"""A cap on volatility, the best Sharpe ratio and whole shares, beside the plain solve and beside `exact`."""

from functools import partial
from typing import Any

import numpy as np

import jaxrsmv
from bench import markets
from bench.measure import duration, in_turn, isolated, print_table
from bench.speed import against, unit
from jaxrsmv.constraints import MaxVolatility

PLAIN = {"kappa": 5, "epsilon": 0.01, "phi": 0, "bounds": (0, 1), "max_assets": 20}


def _solves() -> list[tuple[Any, ...]]:
    """The caps lie between the least volatility and that of the plain solve, where they bind."""
    solve = partial(jaxrsmv.solve, *markets.market("rut1074"), **PLAIN)
    most, least = solve().volatility, solve(kappa=1e5).volatility
    cases = {"plain: kappa 5, epsilon 0.01": solve}
    for cap in (1.1 * least, (least + most) / 2, most):
        cases[f"volatility at most {cap:.2%}"] = partial(solve, kappa=0, epsilon=0, constraints=MaxVolatility(cap))
    cases["the best Sharpe ratio"] = partial(solve, goal="sharpe")
    times = in_turn(list(cases.values()), 15)
    return [
        (name, cases[name]().cardinality, duration(took), f"{took / times[0]:.2f}")
        for name, took in zip(cases, times, strict=True)
    ]


def _orders() -> list[tuple[float, float, float]]:
    rng = np.random.default_rng(0)
    weights, prices, rows = rng.dirichlet(np.ones(1000)), rng.lognormal(4, 1, 1000).round(2), []
    for wealth in (1e4, 1e5, 1e6, 1e8):
        order = partial(jaxrsmv.orders, weights, prices, wealth)
        rows.append((wealth, *in_turn([order], 5), np.abs(order()["weight"] - weights).sum()))
    return rows


def report() -> None:
    c = unit()
    print_table(("rut1074, long only, 20 names", "assets held", "warm", "times the plain solve"), isolated(_solves))
    rows = (
        (f"{wealth:,.0f}", duration(took), against(c, took), f"{error:.3%}")
        for wealth, took, error in isolated(_orders)
    )
    print_table(("orders in 1,000 names: wealth", "time", "in C", "sum of the weights' errors"), rows)
