"""One move of a chain, worked out in full on its tableau: the new weights, risk tolerance, faults and objective."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import choose, fold, stored
from jaxrsmv.model.frontier import Aversion, Frontier, nearby_risk_tolerance
from jaxrsmv.model.risk_cap import capped_risk_tolerance
from jaxrsmv.model.segments import Interval
from jaxrsmv.model.table import Rows
from jaxrsmv.search.alternatives import Alternatives
from jaxrsmv.search.scores import Actions, Tally, best_inputs
from jaxrsmv.search.tableau import SINGLE, Items, Pivot, Tableau, pivot

# A broken count costs this many units of heat.
COUNT_TOLL = 100.0
# A variance above its cap costs this multiple of what any variance did at the chain's start.
OVERRUN_TOLL = 8.0
# The risk tolerance stays within this factor of the first, since the weights lose digits when it moves.
LEEWAY = 1e3


class Model(NamedTuple):
    """What stays the same along a chain."""

    alternatives: Alternatives
    counts: Rows | None
    aversion: Aversion
    risk_cap: Array | None
    first_risk_tolerance: Array
    unit: Array  # of heat, as a variance
    scale: Array  # of each item's curvature while it is pinned
    room: Array  # the most assets that may be free
    is_asset: Array


class Standing(NamedTuple):
    """What a face is worth at a risk tolerance."""

    variance: Array
    earned: Array  # the mean less all costs, counted from the chain's start
    slope2: Array
    risk_tolerance: Array

    def after(self, quadratic: Array, gained: Array) -> "Standing":
        """With inputs that add so much to the quadratic, and earn so much."""
        variance = self.variance + 2 * (quadratic + self.risk_tolerance * gained)
        return self._replace(variance=variance, earned=self.earned + gained)


class Link(NamedTuple):
    """Where a chain is."""

    items: Items
    changed: Array  # the assets that are on their other segments
    counts: Array | None
    standing: Standing
    faults: Array  # by item: what mending it alone would add to the quadratic
    energy: Array  # the objective, with tolls for the faults and the broken limits

    @property
    def numbers(self) -> Array:
        return jnp.arange(len(self.changed), dtype=jnp.int32)

    def signs(self, changing: Array | bool) -> Array:
        """With which each item's alternatives count in its next change; 0 if it is only mended."""
        return jnp.where(changing, jnp.where(self.changed, -1, 1), 0).astype(SINGLE)

    def ends(self, model: Model, changing: Array | bool) -> Interval:
        return choose(self.changed ^ changing, model.alternatives.other, model.alternatives.own)

    def actions(self, model: Model, changing: Array | bool) -> Actions:
        """Of each item going to its other segment or, if it is not `changing`, to its best on the present one."""
        options, (values, gains, tilt, curvature, free) = model.alternatives, self.items
        (low, high), signs = self.ends(model, changing), self.signs(changing)
        slope, target = signs * options.slope, jnp.clip(values, low, high)
        cost = signs * options.intercept + slope * jnp.where(free, target, values)
        return Actions(
            signal=jnp.where(free, values - target, gains - self.standing.risk_tolerance.astype(SINGLE) * slope),
            curvature=curvature,
            tilt=jnp.where(free, tilt, tilt - slope),
            low=jnp.where(free, -jnp.inf, low - values),
            high=jnp.where(free, jnp.inf, high - values),
            tally=Tally(cost, None if options.counts is None else signs[None] * options.counts),
        )

    def exchange_rate(self, model: Model) -> Array:
        """From the objective to variance. Above a cap on volatility the risk tolerance says nothing."""
        return jnp.maximum(self.standing.risk_tolerance, model.first_risk_tolerance / OVERRUN_TOLL)


def _at_best_risk_tolerance(model: Model, standing: Standing) -> Standing:
    variance, earned, slope2, before = standing
    frontier = Frontier(variance - before**2 * slope2, earned, slope2).clipped()
    best = nearby_risk_tolerance(frontier, model.aversion, before, steps=1)
    if model.risk_cap is not None:
        best = jnp.fmin(best, capped_risk_tolerance(frontier, model.risk_cap))
    best = jnp.clip(best, model.first_risk_tolerance / LEEWAY, model.first_risk_tolerance * LEEWAY)
    variance = jnp.maximum(variance + (best**2 - before**2) * slope2, 0)
    return Standing(variance, earned + (best - before) * slope2, slope2, best)


def valued(model: Model, link: Link) -> Link:
    """At its face's best risk tolerance, and with its faults and its energy."""
    standing = _at_best_risk_tolerance(model, link.standing)
    step = (standing.risk_tolerance - link.standing.risk_tolerance).astype(SINGLE)
    link = link._replace(items=link.items.answering(step * link.items.tilt), standing=standing)
    faults = stored(link.actions(model, False).alone()[1])
    # Items that want to be freed mostly want the same thing, so only the keenest counts.
    tolls = jnp.maximum(faults, 0).sum() + jnp.minimum(faults.min(), 0)
    if model.counts is not None and link.counts is not None:
        tolls = tolls + COUNT_TOLL * model.unit * model.counts.excess(link.counts).sum()

    (kappa, radius), variance = model.aversion, standing.variance
    energy = kappa * variance + radius * jnp.sqrt(variance) - standing.earned + tolls / link.exchange_rate(model)
    if model.risk_cap is not None:
        energy = energy + OVERRUN_TOLL * jnp.maximum(variance - model.risk_cap**2, 0) / (2 * model.first_risk_tolerance)
    return link._replace(faults=faults, energy=energy)


def _jumped(link: Link, jump: Array, rows: Array) -> Link:
    """After the bent rows, whose couplings these are, have jumped. For a pinned one that is a shift of its side."""
    items, bent = link.items, slice(-len(jump), None)
    shift = jnp.where(items.free[bent], 0, -jump)
    rise = stored(-fold(jnp.add, shift[:, None] * rows))
    quadratic = -jnp.sum(shift * (items.gains[bent] + rise[bent] / 2))
    standing = link.standing.after(quadratic, jnp.sum(shift * items.tilt[bent]))
    rise = rise + jnp.pad(jump + shift, (len(rise) - len(jump), 0))
    return link._replace(items=items.answering(rise), standing=standing)


def _driven(
    model: Model, link: Link, changing: Array, chosen: Array, inputs: Array, rows: Array
) -> tuple[Items, Array]:
    """The items once the two have had their inputs; and which of the two are then to be freed or pinned."""
    actions, free, (low, high) = link.actions(model, changing), link.items.free, link.ends(model, changing)
    is_first = link.numbers == chosen[0]
    moves, own = is_first | (link.numbers == chosen[1]), jnp.where(is_first, inputs[0], inputs[1])
    flips = (actions.low < own) & (own < actions.high)
    items = link.items.answering(-inputs[0] * rows[0] - inputs[1] * rows[1])

    shifted = jnp.where(flips, items.values + own, jnp.where(own > actions.low, high, low))
    values = jnp.where(free, jnp.clip(link.items.values, low, high), shifted)
    charge = link.standing.risk_tolerance.astype(SINGLE) * link.signs(changing) * model.alternatives.slope
    gains = jnp.where(flips & ~free, 0, jnp.where(free, -own, items.gains) - charge)
    items = items._replace(values=jnp.where(moves, values, items.values), gains=jnp.where(moves, gains, items.gains))
    return items, flips[chosen]


def moved(model: Model, tableau: Tableau, link: Link, chosen: Array, changing: Array) -> tuple[Link, Pivot, Pivot]:
    """The link after the two chosen items, which may be one, change or are mended. With it the pivots that it took."""
    options, numbers = model.alternatives, link.numbers
    used = jnp.stack([jnp.asarray(True), chosen[0] != chosen[1]])
    moves, signs = (numbers == chosen[0]) | (numbers == chosen[1]), link.signs(changing)
    wanted = chosen if options.jumps is None else jnp.append(chosen, numbers[-len(options.jumps) :])
    rows = stored(jnp.where(wanted[:, None] == numbers[None], link.items.curvature[None], tableau.rows(wanted)))
    if options.jumps is not None:
        link = _jumped(link, stored(jnp.sum(options.jumps[:, chosen] * (used * signs[chosen])[None], axis=1)), rows[2:])

    both = stored(link.actions(model, changing).take(chosen))
    both = both._replace(low=jnp.where(used, both.low, 0), high=jnp.where(used, both.high, 0))
    first, second, quadratic = stored(best_inputs(both.take(0), both.take(1), used[1] * rows[0, chosen[1]]))
    standing = link.standing.after(quadratic, first * both.tilt[0] + second * both.tilt[1])
    items, flips = _driven(model, link, changing, chosen, jnp.stack([first, second]), rows)

    # A change of slope acts on an item while it is pinned: before it is freed, or after it has been free.
    slope, was_free, flips = jnp.where(moves, signs * options.slope, 0), items.free, stored(flips & used)
    items = items._replace(tilt=items.tilt - jnp.where(was_free, 0, slope))
    # The second item is mostly the one that enters. It goes first, so that some asset is always free.
    items, early, early_rise = pivot(items, model.scale, chosen[1], rows[1], flips[1])
    row = early.applied(rows[0], early.column[chosen[0]])
    items, late, late_rise = pivot(items, model.scale, chosen[0], row, flips[0])
    items = items._replace(tilt=items.tilt - jnp.where(was_free, slope, 0))

    standing = standing._replace(
        earned=standing.earned - jnp.sum(jnp.where(used, both.tally.cost, 0)),
        slope2=jnp.maximum(standing.slope2 + early_rise + late_rise, 0),
    )
    counts = link.counts
    if counts is not None and both.tally.counts is not None:
        counts = counts + both.tally.counts[:, 0] + used[1] * both.tally.counts[:, 1]
    link = link._replace(items=items, changed=link.changed ^ (moves & changing), counts=counts, standing=standing)
    return valued(model, stored(link)), early, late
