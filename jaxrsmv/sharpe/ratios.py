"""Sharpe ratios of a grid's answers, and the answers that have none worth the name."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxrsmv.arguments.cells import Grid
from jaxrsmv.arguments.moments import Market
from jaxrsmv.engine.finish import with_bound
from jaxrsmv.errors import refusal
from jaxrsmv.figures.volatility import asset_volatilities
from jaxrsmv.runtime.answers import Answers, Piece
from jaxrsmv.runtime.batch import rows_of
from jaxrsmv.runtime.solver import Solver
from jaxrsmv.status import Status

# A volatility below this share of a typical asset's, for each unit of leverage, is rounding.
RISKLESS = 1e-6


def paid(grid: Grid, cells: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The fixed and the other costs of these cells' weights; no fixed ones where they are NaN."""
    rest = np.asarray(grid.rest)[cells] if grid.holdings_vary else grid.rest
    rows, assets = np.nonzero((weights != rest) & np.isfinite(weights[:, :1]))
    fixed = np.bincount(rows, grid.levels["phi"][grid.index["phi"][cells[rows]], assets], len(cells))
    mandate = grid.mandate.from_holdings(rest) if grid.holdings_vary else grid.mandate
    return fixed, mandate.variable_cost(weights)


def forgone_interest(grid: Grid) -> float:
    """rate x sum(a). Cash earns the rate, so only what is invested beyond the benchmark is charged with it."""
    return grid.rate * (grid.budget - (0.0 if grid.benchmark is None else float(grid.benchmark.sum())))


def excess(market: Market, grid: Grid, cells: np.ndarray, expected: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """(mean - rate)'a less the costs, from the `expected` returns mean'x."""
    theirs = (
        0
        if grid.benchmark is None
        else (market.mean @ grid.benchmark)[grid.index["scenario"][cells] % len(market.mean)]
    )
    return expected - theirs - forgone_interest(grid) - costs


@dataclass(frozen=True)
class Ratios:
    market: Market
    grid: Grid

    @cached_property
    def _volatilities(self) -> np.ndarray:
        return asset_volatilities(self.market)

    def _by_cell(self, by_scenario: np.ndarray) -> np.ndarray:
        return by_scenario[self.grid.index["scenario"] % len(by_scenario)]

    @cached_property
    def typical(self) -> np.ndarray:
        """By cell: a risky asset's volatility."""
        risky = (each[each > RISKLESS * each.max()] for each in np.nan_to_num(self._volatilities, posinf=0))
        return self._by_cell(np.array([np.median(each) if len(each) else 1.0 for each in risky]))

    def guess(self) -> np.ndarray:
        """By cell: the ratio of the best asset alone, within reason. It only saves rounds."""
        with np.errstate(divide="ignore", invalid="ignore"):
            alone = np.nan_to_num((self.market.mean - self.grid.rate) / self._volatilities, posinf=0, neginf=0)
        return self._by_cell(alone.max(axis=1).clip(0.02, 1))

    def gain(self, cells: np.ndarray, answers: Answers) -> np.ndarray:
        costs = np.add(*paid(self.grid, cells, answers.weights))
        return excess(self.market, self.grid, cells, answers.expected_return, costs)

    def of(self, cells: np.ndarray, answers: Answers) -> np.ndarray:
        """What the answers' portfolios would have in these cells. Without risk that is infinite, or else NaN."""
        gain, risk, typical = self.gain(cells, answers), answers.volatility, self.typical[cells]
        riskless = risk <= RISKLESS * typical * np.maximum(answers.leverage, 1)
        certain = np.where(gain > 100 * risk + 1e-12 * typical, np.inf, np.nan)
        return np.where(riskless, certain, gain / np.where(riskless, 1, risk))

    def rated(self, piece: Piece) -> Piece:
        """Answers to a round's problems, as answers for the goal: the objective is minus the ratio, without a bound."""
        cells, answers = piece
        ratio, mean = (
            self.of(cells, answers),
            self.market.mean[self.grid.index["scenario"][cells] % len(self.market.mean)],
        )
        status = np.where((ratio == np.inf) | (answers.status == Status.UNBOUNDED), Status.NO_MAXIMUM, answers.status)
        prices = answers.prices.copy()
        prices[:, 0] -= self.grid.rate  # a larger budget also forgoes more interest
        volatility = np.where(np.isfinite(ratio), answers.volatility, np.nan)
        answers = answers._replace(
            objective=np.where(ratio == np.inf, np.nan, -ratio),
            worst_case_mean=mean + 0 * answers.weights,
            prices=prices / volatility[:, None],
            slopes=answers.slopes / volatility[:, None],
            volatility_price=answers.volatility_price / volatility,
            status=status.astype(np.int32),
            converged=answers.converged & (status != Status.NO_MAXIMUM),
        )
        return cells, with_bound(answers, -np.inf, 0, np)

    def _reason(self, cells: np.ndarray, own: Answers) -> str:
        (gain,) = self.gain(cells, own)
        interest = forgone_interest(self.grid)
        benchmark = self.grid.benchmark
        if own.status[0] == Status.BELOW_RATE:
            above = " above the benchmark" * (benchmark is not None)
            return (
                f"The best found earns {gain + interest:.4g} a period{above}, net of costs, and at the rate it would "
                f"earn {round(interest, 15) + 0.0:g}."
            )
        if self.of(cells, own)[0] != np.inf:
            return ""
        held = np.abs(own.weights[0] - (0 if benchmark is None else benchmark)) > RISKLESS
        position = f"a position in {self.market.assets.name(held)}" if held.any() else "the benchmark itself"
        return f"Here it is infinite: {position} has no risk, and earns {gain:.4g} a period more than the rate."

    def refusals(self, solver: Solver, answers: Answers) -> tuple[Piece, dict[int, str]]:
        """The cells that have no best ratio lose their portfolios. Also says why."""
        cells = np.flatnonzero(np.isin(answers.status, (Status.BELOW_RATE, Status.NO_MAXIMUM)))
        reasons = {int(own[0]): self._reason(own, rows_of(answers, own)) for own in cells[:, None]}
        if len(cells) == self.grid.cells:
            status = Status(answers.status[0])
            raise refusal(status, f"{status.message} {reasons[0]}".strip())
        empty = solver.no_portfolios(len(cells), Status.BELOW_RATE)._replace(status=answers.status[cells])
        return (cells, empty), {cell: reason for cell, reason in reasons.items() if reason}
