"""The answers of one part of a call, as they come in."""

from collections.abc import Callable, Iterable

import numpy as np

from jaxrsmv.arguments.cells import Part
from jaxrsmv.errors import InputError
from jaxrsmv.forking import refuse_after_fork
from jaxrsmv.methods import PAPER_METHODS, check_method
from jaxrsmv.model.risk import DenseRisk
from jaxrsmv.options import Options
from jaxrsmv.proving.failures import impossible_caps
from jaxrsmv.runtime.answers import Answers, Piece, Widths
from jaxrsmv.runtime.batch import put
from jaxrsmv.sharpe.ratios import Ratios
from jaxrsmv.sizes import MAX_EXACT_ASSETS
from jaxrsmv.status import Status


def check(part: Part, method: str, options: Options) -> None:
    """Refuse what the method cannot take."""
    refuse_after_fork()
    market, grid = part
    check_method(method, [term for term, _ in grid.mandate.stated], omega=market.omega is not None, goal=grid.goal)
    if (method == "exact" or options.gap is not None) and not takes_strong_bound(part):
        raise InputError(
            f"method 'exact' and Options(gap=...) take a matrix of up to {MAX_EXACT_ASSETS:,} assets, not "
            f"{market.assets.size:,}. Use a FactorCovariance, which has no limit, or plain 'auto'."
        )


def takes_strong_bound(part: Part) -> bool:
    dense = isinstance(part.market.risk, DenseRisk) or isinstance(part.market.omega, DenseRisk)
    return not dense or part.market.assets.size <= MAX_EXACT_ASSETS


class Sheet:
    """It raises InputError at once if no cell can have a portfolio.

    Attributes:
        wanted: by cell, whether it may have one.
        done: by cell, whether it has an answer, though a better one may follow.
        causes: why some cells have no portfolio, where that is known.
        refusal: why none has, once that is known.
        is_final: whether all steps of the method have run.
        tick: told of each further cell that is done.
    """

    def __init__(self, part: Part, method: str, options: Options, *, history: bool = False) -> None:
        check(part, method, options)
        self.part, grid = part, part.grid
        self.causes = impossible_caps(*part)
        self.done = np.isin(np.arange(grid.cells), list(self.causes))
        self.wanted = ~self.done
        self.widths = Widths.of(grid, options.max_iterations + 1 if history and method in PAPER_METHODS else 0)
        self.answers = Answers.none(grid.cells, Status.INTERRUPTED, self.widths)
        self.answers.status[self.done] = Status.INFEASIBLE
        self.ratios = Ratios(*part) if grid.goal == "sharpe" else None
        self.refusal: InputError | None = None
        self.is_final = False
        self.tick: Callable[[int], object] = lambda _: None

    @property
    def has_begun(self) -> bool:
        return bool(self.done[self.wanted].any())

    def keep(self, pieces: Iterable[Piece]) -> None:
        for cells, piece in pieces:
            put(self.answers, cells, piece)
            self.tick(int(np.count_nonzero(~self.done[cells])))
            self.done[cells] = True

    def keep_for_goal(self, pieces: Iterable[Piece]) -> None:
        """For answers to the usual problem, which under the Sharpe goal are those of a round."""
        self.keep(pieces if self.ratios is None else map(self.ratios.rated, pieces))

    def interrupt(self, *, proving: bool) -> None:
        """Mark the answers that a step which was cut short might have changed."""
        is_shared = self.done.all() and self.part.grid.cells > 1
        if not self.is_final and (proving or self.ratios is not None or is_shared):
            waiting = self.answers.status == Status.CONVERGED
            self.answers.status[waiting], self.answers.converged[waiting] = Status.INTERRUPTED, False
