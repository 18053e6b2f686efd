"""Run a cell's trees against the clock."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from threading import Event
from typing import NamedTuple

import numpy as np

from jaxrsmv.compiling import xla
from jaxrsmv.compiling.devices import thread_pool
from jaxrsmv.exact.dropping import DroppingTree, applies
from jaxrsmv.exact.perspective import PerspectiveTree
from jaxrsmv.exact.shedding import Splits
from jaxrsmv.exact.tree import Incumbent, NoMinimum
from jaxrsmv.machine import cores, progress_bar
from jaxrsmv.options import Options
from jaxrsmv.search.survey import Line
from jaxrsmv.status import Status

# Where both trees apply, the one that drops assets goes first, for this long.
HEAD_START = 1.0
# After that the tree with the weaker bound gets this share of the time.
UNDERDOG = 0.1


class Proof(NamedTuple):
    bound: float
    status: Status  # why the search ended


@dataclass
class _Entrant:
    """A tree, planted when its first turn comes."""

    plant: Callable[[], DroppingTree | PerspectiveTree]
    tree: DroppingTree | PerspectiveTree | None = None
    spent: float = 0.0
    bound: float = -np.inf

    def step(self) -> int:
        started, first = time.monotonic(), self.tree is None
        self.tree = self.tree or self.plant()
        nodes = self.tree.step()
        # The first step compiles. An interrupt can land in the middle of any, so the bound is read between them.
        self.spent += 0 if first else time.monotonic() - started
        self.bound = max(self.bound, self.tree.open.bound())
        return nodes


def _whose_turn(entrants: list[_Entrant]) -> _Entrant | None:
    running = [each for each in entrants if each.tree is None or each.tree.open.size]
    if len(running) < 2 or running[0].spent < HEAD_START:
        return running[0] if running else None
    underdog, leader = sorted(running, key=lambda each: each.bound)
    return underdog if underdog.spent < UNDERDOG * leader.spent else leader


def prove(
    incumbent: Incumbent, line: Line, bound: float, options: Options, splits: Splits, stop: Event | None = None
) -> Proof:
    """Search until the incumbent is proven, time is up or Ctrl-C is pressed. `bound` is one that is known already."""
    pool, deadline, status = thread_pool(cores()), np.inf, Status.TIME_LIMIT
    common = incumbent, bound, pool, options.progress
    entrants = [_Entrant(partial(DroppingTree, *common))] if applies(incumbent.problem, line) else []
    entrants.append(_Entrant(partial(PerspectiveTree, *common, splits)))
    try:
        with progress_bar(options, "exact", unit="node", unit_scale=True) as bar, xla.serial_blas:
            while bound < incumbent.cutoff and time.monotonic() < deadline:
                if stop is not None and stop.is_set():
                    raise KeyboardInterrupt
                if (entrant := _whose_turn(entrants)) is None:
                    return Proof(bound, Status.STALLED)
                bar.update(entrant.step())
                bound = max(bound, entrant.bound)
                bar.set_postfix_str(
                    f"best {incumbent.value:.6g}, bound {min(bound, incumbent.value):.6g}", refresh=False
                )
                # The clock starts once the first step has been compiled.
                deadline = min(deadline, time.monotonic() + options.time_limit)
    except KeyboardInterrupt:
        status = Status.INTERRUPTED
    except NoMinimum:
        return Proof(-np.inf, Status.UNBOUNDED)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    return Proof(bound, Status.GAP_REACHED if bound >= incumbent.cutoff else status)
