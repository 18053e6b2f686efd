"""Tuning that most solves never need."""

import os
from dataclasses import dataclass
from numbers import Integral, Real

from jaxrsmv.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Options:
    """Settings for `solve`, `sweep` and `functional.solve`.

    Attributes:
        effort: how far `auto` searches past a local optimum. 0 is plain descent; time grows about in proportion.
        seed: seeds the random moves of `auto`, and the draws of `explain`.
        time_limit: seconds of branch and bound that `exact` may spend on each problem.
        tolerance: the paper's stopping rule, `|x' - x| / (1 + |x|)`, for SN-PPA and SN-pDCA.
        max_iterations: cap on the proximal steps of one SN-PPA or SN-pDCA run. It scales the cap on the search's trips.
        capacity: most assets that `functional.solve` makes room for. `solve` and `sweep` grow their own.
        batch: cells of a sweep that each device advances in lockstep under `vmap`. None picks by back end.
        progress: draw progress bars on standard error. None does so on a terminal.
        gap: `exact` stops once it has proven the portfolio to be within this share of the best, such as 0.001.
            Any other method then also computes the strong bound that `exact` starts from, and does not branch.
        checkpoint: a file in which a sweep or a backtest records its progress, and from which it resumes.
        warm_start: start every search of a sweep, but for its corners, from the best assets known for its cell, and a
            backtest's windows from the one before. It is faster, and may lose a little more.
        thorough: search every cell of a sweep from scratch, so that none is worse than when it is solved alone.
    """

    effort: int = 1
    seed: int = 0
    time_limit: float = 60.0
    tolerance: float = 1e-5
    max_iterations: int = 200
    capacity: int | None = None
    batch: int | None = None
    progress: bool | None = None
    gap: float | None = None
    checkpoint: str | os.PathLike[str] | None = None
    warm_start: bool = False
    thorough: bool = False

    def __post_init__(self) -> None:
        whole = {"effort": (0, 10**5), "seed": (0, 2**31 - 1), "max_iterations": (1, 10**6)}
        whole |= {name: (1, 2**31 - 1) for name in ("capacity", "batch") if getattr(self, name) is not None}
        for name, (least, most) in whole.items():
            value = getattr(self, name)
            if not isinstance(value, Integral) or not least <= int(value) <= most:
                raise InputError(f"{name} is {value!r}. Give a whole number from {least} to {most}.")
        for name in ("time_limit", "tolerance"):
            value = getattr(self, name)
            if not isinstance(value, Real) or not float(value) > 0:
                raise InputError(f"{name} is {value!r}. Give a number above 0.")
        if self.gap is not None and not (isinstance(self.gap, Real) and 0 <= float(self.gap) < float("inf")):
            raise InputError(f"gap is {self.gap!r}. Give a share of at least 0: write 0.1% as 0.001.")
        if not isinstance(self.checkpoint, str | os.PathLike | None):
            raise InputError(f"checkpoint is {self.checkpoint!r}. Give the path of a file.")
        for name in ("warm_start", "thorough"):
            if getattr(self, name) not in (True, False):
                raise InputError(f"{name} is {getattr(self, name)!r}. Give True or False.")
        if self.warm_start and self.thorough:
            raise InputError("thorough searches every cell from scratch, and a warm start does not. Choose one.")
