"""Tuning that most solves never need."""

from dataclasses import dataclass
from numbers import Integral, Real

from jaxrsmv.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Options:
    """Settings for `solve`, `sweep` and `functional.solve`.

    Attributes:
        effort: how far `auto` searches past a local optimum. 0 is plain descent; time grows about in proportion.
        seed: seeds the kicks of `auto`.
        time_limit: seconds of branch and bound that `exact` may spend on each problem.
        tolerance: the paper's stopping rule, |x' - x| / (1 + |x|), for SN-PPA and SN-pDCA.
        max_iterations: cap on the proximal steps of one SN-PPA or SN-pDCA run.
        capacity: most assets that `functional.solve` makes room for. `solve` and `sweep` grow their own.
        batch: cells of a sweep that each device advances in lockstep under `vmap`. None picks by back end.
        progress: draw progress bars on standard error. None does so on a terminal.
    """

    effort: int = 1
    seed: int = 0
    time_limit: float = 60.0
    tolerance: float = 1e-5
    max_iterations: int = 200
    capacity: int | None = None
    batch: int | None = None
    progress: bool | None = None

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
