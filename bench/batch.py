"""What lockstep costs. The counts hold on any device: they are trips through the bodies of all loops in the stages."""

import os
import threading
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

import jaxrsmv
from bench import markets
from bench.measure import duration, isolated, print_table, timed
from bench.speed import GRID
from jaxrsmv.search import chain


def _trips(batch: int) -> tuple[int, int]:
    """Those outside the annealing, and the far cheaper ones inside it.

    They are counted by a callback in every `while_loop`. Under vmap it is called once for all lanes.
    """
    os.environ["JAXRSMV_CACHE_DIR"] = "off"
    plain, lock, trips = jax.lax.while_loop, threading.Lock(), Counter[bool]()

    def tick(is_chain: bool, going: np.ndarray) -> np.ndarray:
        with lock:
            trips[is_chain] += bool(np.any(going))
        return going

    def counted(running: Callable[[Any], Any], body: Callable[[Any], Any], start: Any) -> Any:
        own_tick = partial(tick, running.__module__ == chain.__name__)

        def ticking(state: Any) -> tuple[Any, Any]:
            return state, jax.pure_callback(
                own_tick, jax.ShapeDtypeStruct((), bool), running(state), vmap_method="expand_dims"
            )

        return plain(lambda pair: pair[1], lambda pair: ticking(body(pair[0])), ticking(start))[0]

    jax.lax.while_loop = counted
    jaxrsmv.sweep(*markets.market("rut1074"), **GRID, options=jaxrsmv.Options(batch=batch))
    return trips[False], trips[True]


def _time(batch: int) -> float:
    return timed(
        partial(jaxrsmv.sweep, *markets.market("rut1074"), **GRID, options=jaxrsmv.Options(batch=batch)), 1
    ).warm


def report() -> None:
    batches = (1, 8, 64) if isolated(jax.default_backend) == "cpu" else (1, 16, 64, 256)
    trips = {batch: isolated(_trips, batch) for batch in batches}
    rows = ((batch, duration(isolated(_time, batch)), *map("{:,}".format, trips[batch])) for batch in batches)
    print_table(("batch", "16 x 16 sweep, warm", "loop trips", "and steps of annealing"), rows)
