"""The tree of perspective bounds. It branches on assets, the volatility and the names held, and sheds assets."""

from collections.abc import Iterator
from concurrent.futures import Executor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrsmv.compiling import programs
from jaxrsmv.compiling.padding import padded_assets
from jaxrsmv.exact.tree import Incumbent, OpenNodes, in_batches, rows
from jaxrsmv.host.chunks import cores
from jaxrsmv.model.problem import Problem
from jaxrsmv.model.risk import DenseRisk
from jaxrsmv.model.rules import Rules
from jaxrsmv.proof import root
from jaxrsmv.proof.relaxation import CHOICES, ZERO, Node, Relaxation, all_choices, counts_names, pieces_of
from jaxrsmv.proof.screening import Effort, Examined, examine
from jaxrsmv.status import Status

# Multiplications that a thread's share of one step may take: a few hundredths of a second.
STEP_WORK = 2e7
MAX_SHARE = 32
# Where nodes are cheap one call takes this many, since calling costs more than such a node.
CALL_NODES = 4
# An interval is divided if its chord accounts for this share of a node's distance to the cutoff.
CHORD_SHARE = 0.3
# No interval is divided that lies further than this factor from the best portfolio's volatility.
RANGE = 1e4
# A node's first heat, as a multiple of its parent's distance to the cutoff.
WARMTH = 3.0
LEAST_SIZE = 64
# A matrix is split afresh once screening has left this share of its assets.
SHRINKAGE = 0.75
# A relaxation with less doubt than this in every asset is a portfolio.
INTEGRAL = 1e-3
# The tree branches on the number of names where that is this far from whole, and so small that one name matters.
PART_OF_A_NAME, FEW_NAMES = 0.1, 40
# A portfolio's bound that is this near to the cutoff lacks only digits.
STALLED = 1e-6


class Nodes(NamedTuple):
    bound: np.ndarray
    allowed: np.ndarray
    interval: np.ndarray
    names: np.ndarray
    y: np.ndarray  # NaN for a cold start


class _Shared(NamedTuple):
    relaxation: Relaxation
    x: Array
    scale: Array
    effort: Effort


def _examine_node(shared: _Shared, given: Nodes) -> Examined:
    node, cold = Node(given.allowed, given.interval, given.names), jnp.isnan(given.y[0])  # type: ignore[arg-type]
    y = jnp.where(cold, root.first_dual(shared.relaxation, node, shared.x), given.y)
    heat = jnp.clip(WARMTH * (shared.effort.goal - given.bound), 1e-5 * shared.scale, 10 * shared.scale)
    return examine(shared.relaxation, node, y, jnp.where(cold, 10 * shared.scale, heat), shared.effort)


def _overview(problem: Problem, x: Array) -> tuple[Any, ...]:
    pieces = pieces_of(problem.rules)
    within = [pieces.exists & (pieces.choice == choice) for choice in range(CHOICES)]
    low, fixed = (
        jnp.stack([jnp.min(field, axis=0, where=one, initial=jnp.inf) for one in within])
        for field in (pieces.low, pieces.fixed)
    )
    high = jnp.stack([jnp.max(pieces.high, axis=0, where=one, initial=-jnp.inf) for one in within])
    return (
        root.frame_of(problem)[1:],
        all_choices(problem.rules),
        root.reference_volatility(problem, x),
        (low, high, fixed),
    )


def _restricted(problem: Problem, assets: np.ndarray, size: int) -> Problem:
    """The problem on these assets, padded with ones that have no risk and can only be 0."""
    real = np.arange(size) < len(assets)
    part = problem._replace(benchmark=None).take(np.resize(assets, size))  # type: ignore[arg-type]

    def masked(risk: Any) -> Any:
        if isinstance(risk, DenseRisk):
            return DenseRisk(risk.matrix * np.outer(real, real))
        return risk and type(risk)(risk.loadings * real[:, None], risk.specific * real)

    holdings = None if part.rules.holdings is None else part.rules.holdings * real
    rules: Rules = part.rules._replace(real=real, holdings=holdings)  # type: ignore[arg-type]
    return part._replace(risk=masked(part.risk), omega=masked(part.omega), rules=rules)


class PerspectiveTree:
    """`splits` is shared by the cells of a scenario: it keeps the first split of all its assets."""

    def __init__(
        self,
        incumbent: Incumbent,
        bound: float,
        pool: Executor,
        progress: bool | None,
        splits: dict[str, Any],
    ) -> None:
        problem = incumbent.problem
        self.problem, self.incumbent, self.pool, self.progress = jax.device_get(problem), incumbent, pool, progress
        self.splits, self.examined, self.next_offer = splits, 0, 1
        self.extras, allowed, self.volatility, self.choices = self._call(_overview, problem, incumbent.weights)
        self.assets, self.count = np.arange(problem.size), np.inf
        edges = self.volatility * np.array(root.EDGES if problem.epsilon > 0 else (0, np.inf))
        number = len(edges) - 1
        self.open = OpenNodes(
            Nodes(
                np.full(number, bound),
                np.tile(allowed, (number, 1)),
                np.c_[edges[:-1], edges[1:]],
                np.tile([-np.inf, np.inf], (number, 1)),
                np.full((number, 1), np.nan),
            )
        )
        self.weights = np.asarray(problem.rules.real, float)
        self.tuning: Iterator[None] | None = None
        self.relaxation: Any = None

    def _call(self, function: Any, *arguments: Any) -> Any:
        return self.pool.submit(programs.call, function, *arguments, progress=self.progress).result()

    def _examine(self, relaxation: Relaxation, nodes: Nodes) -> Any:
        incumbent, size = self.incumbent, len(relaxation.mean)
        cutoff = incumbent.cutoff
        goal = cutoff if cutoff < np.inf else 1e3 * incumbent.scale
        effort = Effort._make(
            (np.float64(cutoff), np.float64(goal), np.float64(1e-11 * incumbent.scale), np.int32(root.COLD_STEPS))
        )
        x = np.pad(incumbent.weights[self.assets], (0, size - len(self.assets)))
        shared = _Shared._make((relaxation, x, np.float64(incumbent.scale), effort))
        batch = CALL_NODES if self.share >= 4 * CALL_NODES else 1
        return in_batches(_examine_node, shared, nodes, batch, self.pool, self.progress, lockstep=False), cutoff

    def _padded(self, count: int) -> int:
        """Each size is compiled, so there are fewer of them where a node is cheap."""
        if self.problem.is_dense and count > LEAST_SIZE:
            return padded_assets(count, True)
        return min(self.problem.size, max(LEAST_SIZE, 4 ** int(np.ceil(np.log2(count) / 2))))

    def _shed(self) -> None:
        """Leave out the assets that no open node can hold, if that makes the nodes smaller or the split better."""
        nodes, holdings = self.open.all(), self.problem.rules.holdings
        needed = np.bitwise_or.reduce(nodes.allowed[:, : len(self.assets)], axis=0) != 1 << ZERO
        # Selling a holding has a cost, and counts in the turnover.
        needed |= False if holdings is None else holdings[self.assets] != 0
        needed[0] |= not needed.any()
        dense, count = self.problem.is_dense, int(needed.sum())
        size, worth = self._padded(count), count <= SHRINKAGE * self.count
        if self.relaxation is not None and not (worth if dense else size < len(self.relaxation.mean)):
            return
        self.assets, self.count = self.assets[needed], count
        allowed = np.full((len(nodes.bound), size), 1 << ZERO, np.uint8)
        allowed[:, :count] = nodes.allowed[:, np.flatnonzero(needed)]
        self.weights = np.pad(self.weights[np.flatnonzero(needed)], (0, size - count))
        part, (pulls, earned) = _restricted(self.problem, self.assets, size), self.extras
        pulls = tuple((np.pad(pull[self.assets], (0, size - count)), constant) for pull, constant in pulls)
        factors = sum(
            size if isinstance(risk, DenseRisk) else risk.loadings.shape[1] for risk in (part.risk, part.omega) if risk
        )
        width = factors + 1 + part.rules.row_count + counts_names(part.rules)
        y = nodes.y if nodes.y.shape[1] == width and not dense else np.full((len(allowed), width), np.nan)
        self.open = OpenNodes(nodes._replace(allowed=allowed, y=y), self.open.floor)
        self.share = int(np.clip(STEP_WORK // (size * (width**2 + 2000)), 1, MAX_SHARE))
        self.tuning = self._tune(root.Frame(part, pulls, earned), first=self.relaxation is None)

    def _tune(self, frame: root.Frame, *, first: bool) -> Iterator[None]:
        """Split the risk, and a matrix again with better weights. Each round is a step, for the clock's sake."""
        problem, best = frame.problem, -np.inf
        if first and "splits" in self.splits:
            self.relaxation = self.splits["splits"]._replace(
                kappa=problem.kappa, radius=np.sqrt(problem.epsilon), rules=problem.rules
            )
            return
        self.weights = 0.5 * self.weights / self.weights.sum() + 0.5 * problem.rules.real / problem.rules.real.sum()
        nodes = self.open.all()
        node = rows(nodes, [0])._replace(
            allowed=np.bitwise_or.reduce(nodes.allowed, axis=0)[None], interval=np.full((1, 2), self.volatility)
        )
        for _ in range(root.TUNING_ROUNDS if problem.is_dense and problem.size <= root.TUNED_SIZE else 1):
            relaxation = jax.device_put(self._call(root.relaxed, frame, self.weights))
            if not problem.is_dense or problem.size > root.TUNED_SIZE:
                self.relaxation = relaxation
                break
            seen = rows(self._examine(relaxation, node)[0], 0)
            if not seen.bound < best:
                self.relaxation, best = relaxation, seen.bound
            self.weights = np.asarray(root.retuned(self.weights, jax.device_get(relaxation), seen, np))
            if best >= self.incumbent.cutoff or not np.any(relaxation.risk.diagonal):
                break
            yield
        if first:
            self.splits["splits"] = self.relaxation

    def _spread(self, weights: np.ndarray) -> np.ndarray:
        spread = np.zeros(self.problem.size)
        spread[self.assets] = np.nan_to_num(weights[: len(self.assets)])
        return spread

    def _convex_bound(self, allowed: np.ndarray, decided: bool) -> float:
        """Solve the convex problem on the hull of a node's choices, and add the fixed costs that it must pay."""
        everywhere = np.full(self.problem.size, 1 << ZERO, np.uint8)
        everywhere[self.assets] = allowed[: len(self.assets)]
        kept, (low, high, fixed) = (everywhere[None, :] >> np.arange(CHOICES)[:, None]) & 1 == 1, self.choices
        found = self.incumbent.solve_within(
            np.min(low, 0, where=kept, initial=np.inf), np.max(high, 0, where=kept, initial=-np.inf), decided
        )
        if found.status == Status.INFEASIBLE:
            return np.inf
        bound = (
            np.nan_to_num(found.bound, nan=-np.inf, neginf=-np.inf) + np.min(fixed, 0, where=kept, initial=np.inf).sum()
        )
        if bound < self.incumbent.cutoff and np.isfinite(found.weights).all():
            self.incumbent.offer(found.weights)
        return float(bound)

    def _divides(self, nodes: Nodes, seen: Any) -> np.ndarray:
        """Where the chord, and not some asset's choice, holds the bound down."""
        low, high = nodes.interval.T
        with np.errstate(invalid="ignore", divide="ignore"):
            inside = np.clip(seen.volatility, low, high)
            error = np.maximum((inside - low) * (high - inside), (high - low) ** 2 / 40) / (low + high)
            error = np.sqrt(self.problem.epsilon) * np.where(np.isinf(high), np.inf, error)
            matters = error > CHORD_SHARE * np.minimum(self.incumbent.cutoff - nodes.bound, self.incumbent.scale)
        return matters & (low < RANGE * self.volatility) & (high > self.volatility / RANGE) & (seen.bound > -np.inf)

    def _counts(self, nodes: Nodes, seen: Any) -> np.ndarray:
        """Where the relaxation fills the budget with a part of a least position. No single choice mends that."""
        if not np.any(self.problem.rules.least):
            return np.zeros(len(nodes.bound), bool)
        between = np.abs(seen.names - np.round(seen.names)) > PART_OF_A_NAME
        return between & (nodes.names[:, 0] < seen.names) & (seen.names < nodes.names[:, 1].clip(max=FEW_NAMES))

    def _resolved(self, bound: float, seen: Any, absurd: bool) -> float:
        """A node that no cut would mend may be a portfolio to adopt, or may need an exact solve."""
        incumbent, blind = self.incumbent, absurd or seen.bound == -np.inf
        if not blind and incumbent.cutoff - bound > STALLED * incumbent.scale:
            incumbent.offer(self._spread(seen.rounded))
        if bound < incumbent.cutoff and (
            blind or seen.asset < 0 or incumbent.cutoff - bound < STALLED * incumbent.scale
        ):
            return max(bound, self._convex_bound(seen.allowed, bool(seen.asset < 0)))
        return bound

    def _children(self, nodes: Nodes, seen: Any, bound: np.ndarray) -> Nodes:
        # With no incumbent to prune it, a node that admits no portfolio shows by a bound beyond all reason.
        absurd = (self.incumbent.value == np.inf) & (bound > 100 * self.incumbent.scale)
        divides = self._divides(nodes._replace(bound=bound), seen) & ~absurd
        settled = (seen.asset < 0) | (seen.doubt < INTEGRAL) | (seen.bound == -np.inf) | absurd
        for at in np.flatnonzero(~divides & settled):
            bound[at] = self._resolved(bound[at], rows(seen, at), absurd[at])
        self.open.give_up(bound[~divides & (seen.asset < 0)])
        nodes = nodes._replace(bound=bound, allowed=seen.allowed, y=seen.y)
        lower, upper = rows(nodes, divides), rows(nodes, divides)
        lower.interval[:, 1] = upper.interval[:, 0] = root.cut(lower.interval, seen.volatility[divides], np)
        counts = ~divides & (seen.asset >= 0) & self._counts(nodes, seen)
        fewer, more = rows(nodes, counts), rows(nodes, counts)
        fewer.names[:, 1], more.names[:, 0] = np.floor(seen.names[counts]), np.ceil(seen.names[counts])
        splits = ~divides & ~counts & (seen.asset >= 0)
        inside, outside, where = rows(nodes, splits), rows(nodes, splits), (np.arange(splits.sum()), seen.asset[splits])
        inside.allowed[where] = seen.likeliest[splits]
        outside.allowed[where] &= ~seen.likeliest[splits]
        inside, outside = (
            side._replace(bound=np.maximum(side.bound, rise))
            for side, rise in zip((inside, outside), seen.rises[splits].T, strict=True)
        )
        return Nodes(*map(np.concatenate, zip(lower, upper, fewer, more, outside, inside, strict=True)))

    def step(self) -> int:
        if self.tuning is None and (self.relaxation is None or self.examined >= self.next_offer):
            self.next_offer = self.examined + max(8, self.examined // 8)
            self._shed()
        if self.tuning is not None:
            self.tuning = self.tuning if next(self.tuning, True) is None else None
            return 0
        nodes = self.open.pop(self.share * cores())
        stale = nodes.bound >= self.incumbent.cutoff
        self.open.give_up(nodes.bound[stale])
        if self.problem.rules.max_assets is not None:
            held = nodes.allowed & (1 << ZERO) == 0
            spare = self.problem.rules.max_assets - held.sum(axis=1)
            nodes.allowed[~held & (spare == 0)[:, None]] = 1 << ZERO
            stale |= spare < 0
        if stale.all():
            return 0
        nodes = rows(nodes, ~stale)
        (seen, cutoff), count = self._examine(self.relaxation, nodes), len(nodes.bound)
        bound, self.examined = np.maximum(nodes.bound, seen.bound), self.examined + count
        hopeful = bound < cutoff
        self.open.give_up(np.r_[bound[~hopeful], seen.floor[hopeful]])
        nodes, seen, bound = rows(nodes, hopeful), rows(seen, hopeful), bound[hopeful]
        if len(bound) and self.examined >= self.next_offer:
            self.incumbent.offer(self._spread(seen.rounded[np.argmin(bound)]))
        self.open.push(self._children(nodes, seen, bound), self.incumbent.cutoff)
        return count
