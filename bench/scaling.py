"""How the cost grows with cells, assets and derivatives. Each ratio is measured within one process."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import jax
import numpy as np

import jaxrsmv
from bench import markets
from bench.measure import duration, in_turn, isolated, memory, print_table
from bench.speed import GRID

Row = tuple[str, str, str]


def _row(name: str, top: float, bottom: float) -> Row:
    return name, f"{duration(top)} / {duration(bottom)}", f"{top / bottom:.2f}"


def _cells() -> list[Row]:
    mean, cov = markets.market("rut1074")
    small = partial(jaxrsmv.sweep, mean, cov, **GRID)
    large = partial(small, epsilon=np.linspace(1, 4, 160))
    (one,), (few, many) = in_turn([partial(jaxrsmv.solve, mean, cov)], 31), in_turn([small, large], 3)
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")  # Linux then measures the peak afresh.
    before = memory("VmRSS")
    result = large()
    growth, needed = (memory() - before) / 1e6, (result.weights.nbytes + result.worst_case_mean.nbytes) / 1e6
    return [
        _row("a cell of the 16 x 16 sweep / a single solve", few / 256, one),
        _row("2,560 cells / 256 cells", many, few),
        ("memory taken by 2,560 cells / their results", f"{growth:.0f} MB / {needed:.0f} MB", f"{growth / needed:.2f}"),
    ]


def _assets() -> list[Row]:
    solves = [partial(jaxrsmv.solve, *markets.factor_market(size)) for size in (20_000, 2_000)]
    many, few = (solve().cardinality for solve in solves)
    return [_row(f"20,000 / 2,000 assets, 20 factors ({many} and {few} held)", *in_turn(solves, 9))]


def _gradient() -> list[Row]:
    jax.config.update("jax_enable_x64", True)
    arguments = jax.device_put((*markets.market("rut1074"), 1.0, 1.0))

    def loss(mean: jax.Array, cov: jax.Array, kappa: jax.Array, epsilon: jax.Array) -> jax.Array:
        return (jaxrsmv.functional.solve(mean, cov, kappa=kappa, epsilon=epsilon).weights ** 2).sum()

    both, value = jax.jit(jax.value_and_grad(loss, (0, 1, 2, 3))), jax.jit(loss)
    times = in_turn([lambda f=f: jax.block_until_ready(f(*arguments)) for f in (both, value)], 21)
    return [_row("`functional.solve`: value and gradient in mean, cov, kappa, epsilon / value", *times)]


def _rows() -> Iterator[Row]:
    for measure in (_cells, _assets, _gradient):
        yield from isolated(measure)


def report() -> None:
    print_table(("ratio", "measured", "value"), _rows())
