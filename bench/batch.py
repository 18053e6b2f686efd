"""What lockstep costs. The counts hold on any device: they are trips through the bodies of all loops in the stages."""

import os
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

import jaxrsmv
from bench import markets
from bench.measure import duration, isolated, print_table, timed
from bench.speed import GRID


def _trips(batch: int) -> int:
    """Count by a callback in every `while_loop`. Under vmap it is called once for all lanes."""
    os.environ["JAXRSMV_CACHE_DIR"] = "off"
    plain, lock, trips = jax.lax.while_loop, threading.Lock(), [0]

    def tick(going: np.ndarray) -> np.ndarray:
        with lock:
            trips[0] += bool(np.any(going))
        return going

    def counted(running: Callable[[Any], Any], body: Callable[[Any], Any], start: Any) -> Any:
        def ticking(state: Any) -> tuple[Any, Any]:
            return state, jax.pure_callback(
                tick, jax.ShapeDtypeStruct((), bool), running(state), vmap_method="expand_dims"
            )

        return plain(lambda pair: pair[1], lambda pair: ticking(body(pair[0])), ticking(start))[0]

    jax.lax.while_loop = counted
    jaxrsmv.sweep(*markets.market("rut1074"), **GRID, options=jaxrsmv.Options(batch=batch))
    return trips[0]


def _time(batch: int) -> float:
    return timed(
        partial(jaxrsmv.sweep, *markets.market("rut1074"), **GRID, options=jaxrsmv.Options(batch=batch)), 1
    ).warm


def report() -> None:
    batches = (1, 8, 64) if isolated(jax.default_backend) == "cpu" else (1, 16, 64, 256)
    trips = {batch: isolated(_trips, batch) for batch in batches}
    rows = ((batch, duration(isolated(_time, batch)), f"{trips[batch]:,}") for batch in batches)
    print_table(("batch", "16 x 16 sweep, warm", "sequential loop trips"), rows)
