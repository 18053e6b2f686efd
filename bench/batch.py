"""Which `Options.batch` suits the device at hand: python -m bench.batch"""

from functools import partial

import jax

import jaxrsmv
from bench import markets
from bench.measure import duration, machine, print_table, timed
from bench.speed import GRID


def main() -> None:
    print(machine())
    sweep = partial(jaxrsmv.sweep, *markets.market("rut1074"), **GRID)
    batches = (1, 4, 16) if jax.default_backend() == "cpu" else (1, 16, 64, 256)
    times = (timed(partial(sweep, options=jaxrsmv.Options(batch=batch)), 3).warm for batch in batches)
    print_table(("batch", "16 x 16 sweep of rut1074, warm"), zip(batches, map(duration, times), strict=True))


if __name__ == "__main__":
    main()
