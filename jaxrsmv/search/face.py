"""A face of the problem, read from the covariance after sweeping the free assets, the budget and the pinned rows.

The best portfolio on a face has a closed form, and so has the effect of freeing or pinning any item. Call a shift of a
pinned item, or a force on a free one, its input: a unit of input to item k lowers the signal of item j by the coupling
S[j, k], a symmetric matrix (see `jaxrsmv.model.inverse`).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import choose, rounding
from jaxrsmv.model.frontier import Frontier
from jaxrsmv.model.inverse import Swept
from jaxrsmv.model.pieces import Interval, is_shut, lean_at, nearest, open_piece
from jaxrsmv.model.problem import Guard, Problem, net_mean
from jaxrsmv.model.risk import budget_lift
from jaxrsmv.model.rules import Rules
from jaxrsmv.model.triangular import whitener


class Basis(NamedTuple):
    """Without bounds an asset is open if it is free, and `piece` is None. Without kinks so is `lean`."""

    free: Array
    pinned: Array  # 0 where free
    piece: Interval | None = None
    lean: Array | None = None

    def take(self, items: Array) -> "Basis":
        return jax.tree.map(lambda field: field[..., items], self)

    def put(self, items: Array, part: "Basis") -> "Basis":
        return jax.tree.map(lambda field, new: field.at[..., items].set(new, unique_indices=True), self, part)


class Face(NamedTuple):
    """For a free item the signal is its value, and `-1 / curvature` the variance that a unit change of that value adds
    once the other free items have hedged it. For a pinned item `curvature` is that hedged variance itself, and
    `signal / curvature` is how far it would move if it were freed.
    """

    basis: Basis
    curvature: Array
    tilt: Array
    offset: Array
    frontier: Frontier
    scale: Array  # about each item's own variance, against which its numbers are large or small

    @property
    def determined(self) -> Array:
        return self.basis.free & (-self.curvature * self.scale < rounding(self.scale) ** 0.6)

    def signal(self, appetite: Array) -> Array:
        # A determined item cannot tilt. Making that exact matters, since the appetite can be huge.
        return jnp.where(self.determined, 0, appetite * self.tilt) - self.offset

    def values(self, appetite: Array) -> Array:
        return jnp.where(self.basis.free, self.signal(appetite), self.basis.pinned)


class Couplings(NamedTuple):
    """The matrix S: the assets' own block, bordered by the free rows, plus the outer product of `held`."""

    swept: Swept
    border: Array | None  # rows x items
    held: Array  # (1 + rows) x items: what holding the budget and the pinned rows in place adds

    def rows(self, items: Array, columns: Array | None = None) -> Array:
        """The entries in the given rows and columns; in all columns by default."""
        pick = slice(None) if columns is None else columns
        # XLA does not turn a product over one index into the cheaper outer product.
        left, right = self.held[:, items].T, self.held[:, pick]
        pinning = left * right if len(self.held) == 1 else left @ right
        if self.border is None:
            return self.swept.rows(items, columns) + pinning
        size = self.swept.free.shape[0]
        assets = jnp.minimum(items, size - 1)
        if columns is None:
            own = jnp.concatenate([self.swept.rows(assets), self.border[:, assets].T], axis=1)
        else:
            own = self.swept.rows(assets, jnp.minimum(columns, size - 1))
            own = jnp.where(columns[None, :] < size, own, self.border[:, assets][jnp.maximum(columns - size, 0)].T)
        return jnp.where(items[:, None] < size, own, self.border[jnp.maximum(items - size, 0)][:, pick]) + pinning

    def compliance(self, force: Array) -> Array:
        """The work that a force on the assets does on the free ones."""
        force = jnp.where(self.swept.free, force, 0)
        return force @ self.swept.border(force[None])[0] - jnp.sum((self.held[:, : len(force)] @ force) ** 2)


def basis_of(rules: Rules, x: Array, free: Array, opened: Array) -> Basis:
    """A basis near a portfolio, with all rows free. `opened` names assets that are open even if x has them shut."""
    if not rules.bounded:
        return Basis(free, jnp.where(free, 0, x))
    allowed, (low, high) = nearest(rules, x), rules.box
    long = jnp.where(allowed == 0, jnp.where(x < 0, low > -rules.least, high >= rules.least), allowed > 0)
    piece = open_piece(rules, long)
    piece = choose(is_shut(rules, allowed) & ~(opened & (piece[0] <= piece[1])), (allowed, allowed), piece)
    x = jnp.clip(allowed, *piece)
    lean = None if rules.kinks is None else lean_at(rules, x, x < piece[1])
    assets, rows, items = Basis(free, jnp.where(free, 0, x), piece, lean), rules.row_count, rules.items()
    if not rows:
        return assets
    no_lean = None if lean is None else jnp.zeros((2, len(x) + rows), x.dtype)
    blank = Basis(jnp.ones(len(x) + rows, bool), jnp.zeros_like(items.phi), items.box, no_lean)
    return jax.tree.map(lambda a, b: jnp.concatenate([a, b[..., len(x) :]], axis=-1), assets, blank)


def build_face(problem: Problem, guard: Guard, basis: Basis, capacity: int) -> tuple[Face, Couplings, Array]:
    """Factorise a face from scratch, for Ω = Σ. The last result says whether `capacity` was too small."""
    free = basis.free[: problem.size]
    lift = budget_lift(problem.risk.diagonal() + guard.ridge, free)
    inverse = problem.risk.invert(free, capacity, guard.ridge, lift)
    return *read_face(problem, guard, inverse.swept(), lift, basis, capacity), inverse.overflows()


def read_face(
    problem: Problem, guard: Guard, swept: Swept, lift: Array, basis: Basis, capacity: int
) -> tuple[Face, Couplings]:
    """Sweep the budget and the pinned rows too, and collect the numbers."""
    rules, size, free = problem.rules, problem.size, swept.free
    pinned, lean = basis.pinned[:size], None if basis.lean is None else basis.lean[:, :size]
    (lines, constants), mean = rules.lines(lean), net_mean(problem, lean)
    anchored = rules.bounded or rules.holdings is not None or problem.benchmark is not None

    def product(x: Array) -> Array:
        return problem.risk.quick_product(problem.active(x), capacity) + guard.ridge * problem.active(x)

    # With every row free: the signals of the assets and of the rows, and their answers to a force on each row.
    pull = product(pinned) if anchored else jnp.zeros_like(pinned)
    bordered = swept.border(jnp.concatenate([lines, mean[None], pull[None]]))
    on_rows = bordered @ jnp.where(free[None, :], lines, 0).T
    on_rows = on_rows.at[-1].add(-(lines @ pinned + constants))
    gram, numbers = on_rows[:-2], jnp.concatenate([bordered, on_rows[:, 1:]], axis=1)
    answers, signals = numbers[:-2], numbers[-2:]
    held = jnp.concatenate([jnp.ones(1, bool), ~basis.free[size:]])
    targets = jnp.concatenate([rules.budget[None], basis.pinned[size:]])
    own, border = swept.diagonal(), None
    scale = problem.risk.diagonal() + guard.ridge + lift
    if rules.row_count:
        is_held = jnp.concatenate([jnp.zeros(size, bool), held[1:]])[None, :]
        border = -jnp.where(is_held | held[1:, None], 0, answers[1:])
        answers = jnp.where(is_held, -jnp.eye(len(answers), len(basis.free), size - 1, dtype=mean.dtype), answers)
        signals, own = jnp.where(is_held, 0, signals), jnp.concatenate([own, jnp.diagonal(border, size)])
        reach = (
            lines[1:] ** 2
            @ (1 / jnp.maximum(scale, guard.floor / rounding(scale) ** (2 / 3)))
            / jnp.maximum(jnp.sum(lines[1:] ** 2, axis=1), 1)
        )
        scale = jnp.concatenate([scale, 1 / jnp.where(reach > 0, reach, 1)])

    # The forces that hold the budget and the pinned rows at their targets.
    white = whitener(gram, held)
    forces = (jnp.stack([on_rows[-2], on_rows[-1] + targets]) @ white.T) @ white
    tilt, offset = signals - forces @ answers
    couplings = Couplings(swept, border, white @ answers)

    base = jnp.where(free, -offset[:size], pinned)
    variance = problem.active(base) @ product(base) if anchored else rules.budget**2 * (white[0, 0] ** 2 - lift)
    gain = problem.mean @ problem.active(base) + (0 if lean is None else (mean - problem.mean) @ (base - rules.rest))
    slope2 = (mean - forces[0] @ lines) @ jnp.where(free, tilt[:size], 0)
    frontier = Frontier(jnp.maximum(variance, 0) + guard.floor, gain, jnp.maximum(slope2, 0))
    return Face(basis, own + jnp.sum(couplings.held**2, axis=0), tilt, offset, frontier, scale), couplings


def margin(frontier: Frontier, appetite: Array, value: Array) -> Array:
    """The least change of `value` that is not rounding, given the size of the terms that make it up."""
    size = jnp.abs(value) + 2 * (jnp.abs(frontier.mean) + appetite * frontier.slope2)
    return 50 * rounding(size) ** 0.8 * size
