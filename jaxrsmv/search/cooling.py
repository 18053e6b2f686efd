"""How long and how hot the search anneals, and how that is divided into chains."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrsmv.model.arrays import count, integer
from jaxrsmv.search.chain import Schedule
from jaxrsmv.search.face import Setting
from jaxrsmv.search.point import Point
from jaxrsmv.search.work import CHEAP_FREE, Stamina, chain_work, is_rugged

# Heats, in units of what it typically costs to give a position up. A large portfolio freezes between these two.
HOT, COLD = 0.12, 0.035
# A small one has deeper valleys, so a cycle's anneals take turns at so many heats, each this factor above the last.
HEATS, HOTTER = 4, 3.0
# The pinned rows yield as an asset would that has the typical variance over this. In a rugged problem every other
# anneal begins soft, to pass through portfolios that miss a row, and stiffens over so many chains.
STIFF, SOFT, STIFFENING = 1e-3, 0.2, 4
# Most moves would be undone at once, so a changed asset stays as it is for this many links for each position.
TENURE = 0.17
# The best newcomers are others after some hundred links. Then a chain ends, and the next has a fresh tableau.
SHORTEST_CHAIN, LONGEST_CHAIN = 48, 200
# An anneal has so many links, times the names held to this power: 2,400 for 50 names. It takes at most so much work.
LINKS, LINKS_POWER, MOST_WORK = 0.2, 2.4, 2.9e6
# A problem that is not rugged gains little from it, and gets this share of both.
SMOOTH_SHARE = 0.3
# A chain without heat has so many links for each free asset.
DESCENT_LINKS = 3


class Anneal(NamedTuple):
    """The chains with which a walk begins."""

    chains: Array  # 0 for a walk without any
    done: Array
    links: Array  # of each
    heat: Array  # at the start
    give: Array  # likewise
    work: Array  # so far, with the trips between the chains

    @classmethod
    def none(cls) -> "Anneal":
        zero, one = integer(0), jnp.float32(1)
        return cls(zero, zero, zero, one, one, jnp.float32(0))

    @classmethod
    def of(cls, setting: Setting, stamina: Stamina, number: Array) -> "Anneal":
        """A cycle's anneal of this number; none if that is negative."""
        rugged = is_rugged(setting.problem)
        share = jnp.where(rugged, 1, SMOOTH_SHARE).astype(jnp.float32)
        length = share * LINKS * stamina.held**LINKS_POWER
        links = jnp.clip(length, SHORTEST_CHAIN, LONGEST_CHAIN)
        chains = integer(jnp.minimum(length / links, share * MOST_WORK / chain_work(setting, stamina.trip, links)))
        is_soft = (number % 2 == 1) & rugged & setting.problem.table.bounded
        return cls(
            chains=integer(jnp.maximum(chains, jnp.where(is_soft, STIFFENING, 1)) * (number >= 0)),
            done=integer(0),
            links=integer(links),
            heat=HOT * HOTTER ** (number // 2 % HEATS).astype(jnp.float32),
            give=jnp.where(is_soft, SOFT, STIFF).astype(jnp.float32),
            work=jnp.float32(0),
        )

    @property
    def is_on(self) -> Array:
        return self.done < self.chains

    def schedule(self, point: Point, bar: Array, seed: Array) -> Schedule:
        """That of its next chain. Once it is over, a large portfolio descends by chains without heat."""
        free, done = count(point.free_assets), self.done.astype(jnp.float32)
        chains = jnp.maximum(self.chains, 1).astype(jnp.float32)
        descent = jnp.where(free > CHEAP_FREE, jnp.minimum(DESCENT_LINKS * free, LONGEST_CHAIN), 0)
        fall = jnp.log(COLD / self.heat) / chains
        give = self.give * (STIFF / self.give) ** (done / jnp.maximum(chains - 1, 1))
        return Schedule(
            links=jnp.where(self.is_on, self.links, descent),
            heat=jnp.where(self.is_on, self.heat * jnp.exp(fall * done), 0),
            cooling=fall / jnp.maximum(self.links, 1).astype(jnp.float32),
            give=jnp.where(self.is_on, give, STIFF),
            tenure=jnp.where(self.is_on, jnp.float32(TENURE), 0),
            bar=bar,
            seed=seed,
        )
