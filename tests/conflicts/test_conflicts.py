"""Conflicts among limits, against an enumeration that states each limit anew."""

import itertools
import re
import time

import numpy as np
import pandas as pd
import pytest
from oracles import random_market
from scipy.optimize import linprog

import jaxrsmv
from jaxrsmv import InputError
from jaxrsmv.arguments.axes import read_axes
from jaxrsmv.arguments.cells import ByCell, read_grid
from jaxrsmv.arguments.moments import read_market
from jaxrsmv.conflicts.inquiry import inquire
from jaxrsmv.constraints import (
    Active,
    Concentration,
    Groups,
    Linear,
    MaxLeverage,
    MaxTrades,
    MaxTurnover,
    MinPosition,
    MinReturn,
    MinTrade,
    Names,
    Piecewise,
    Trades,
)
from jaxrsmv.proving.failures import impossible_caps

NAMES = list("ABCDEF")
MEAN, COV = random_market(0)
SECTORS = dict(zip(NAMES, ["Energy", "Energy", "Tech", "Tech", "Food", "Food"], strict=True))
HELD = np.array([0.4, 0.3, 0.2, 0.1, 0, 0])
SLACK = 1e-7
SEEDS = 40


def read(*limits, mean=None, cov=COV, **keywords):
    market = read_market(pd.Series(MEAN, NAMES) if mean is None else mean, cov, None, stackable=True)
    return market, read_grid(
        market, **read_axes({"constraints": list(limits), "bounds": (0, 1)} | keywords, None).keywords
    )


def verdict(*limits, cell=0, **keywords):
    market, grid = read(*limits, **keywords)
    return inquire(grid, cell, market.assets)


class Draw:
    """Three assets under a mix of limits in twentieths, so that many just bind."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.held = held = rng.multinomial(10, [0.5, 0.35, 0.15]) / 10
        self.index = index = rng.multinomial(10, [1 / 3] * 3) / 10
        self.bounds = -rng.integers(2) / 5, rng.integers(8, 21) / 20
        size, trade, above, reach, active, turnover, total = rng.integers(2, 10, 7) / 20
        count, floor, gross = rng.integers(1, 4), rng.integers(1, 14) / 20, 1 + rng.integers(3) / 10
        # For each: the limit, its knots, what it sums for each asset, and the most that the sum may be.
        menu = [
            (MinPosition(size), [-size, size], lambda x: (x != 0) & (abs(x) < size - SLACK), 0),
            (
                MinTrade(trade),
                [held - trade, held + trade],
                lambda x: (x != 0) & (x != held) & (abs(x - held) < trade - SLACK),
                0,
            ),
            (Trades(-reach, reach), [held - reach, held + reach], lambda x: abs(x - held) > reach + SLACK, 0),
            (Active(high=active), [index + active], lambda x: x - index > active + SLACK, 0),
            (MaxTrades(count - 1), [], lambda x: x != held, count - 1),
            (Names(high=count), [], lambda x: x != 0, count),
            (MaxTurnover(2 * turnover), [], lambda x: abs(x - held), 2 * turnover),
            (MaxLeverage(gross), [], abs, gross),
            (Concentration(above, 2 * total), [-above, above], lambda x: abs(x) * (abs(x) > above + SLACK), 2 * total),
            (Linear([0, 0, 1], low=floor, name="Floor"), [], lambda x: -x * [0, 0, 1], -floor),
        ]
        self.rules = [rule for rule in menu if rng.random() < 0.35]

    def keeps(self, x):
        inside = self.bounds[0] - SLACK <= x.min() and x.max() <= self.bounds[1] + SLACK
        return inside and abs(x.sum() - 1) < 1e-6 and all(np.sum(own(x)) <= most + 1e-6 for *_, own, most in self.rules)

    def is_feasible(self, rules):
        """A linear program for each choice of a knot, or an interval between two, for each asset."""
        knots = [*self.bounds, 0, self.held, *(knot for rule in rules for knot in rule[1])]
        knots = np.clip([np.broadcast_to(knot, 3) for knot in knots], *self.bounds).round(12)
        places = [np.unique(column) for column in knots.T]
        choices = [[*zip(own, own, strict=True), *itertools.pairwise(own)] for own in places]
        most = np.array([0, *(rule[3] for rule in rules)])
        for box in itertools.product(*choices):
            low, high = np.transpose(box)
            if low.sum() > 1 + SLACK or high.sum() < 1 - SLACK:
                continue
            near, far = (low + share * (high - low) for share in (0.3, 0.7))
            first, second = (np.array([0 * x, *(rule[2](x) for rule in rules)], float) for x in (near, far))
            slope = (second - first) / np.where(high > low, far - near, 1)[None]
            room = most - (first - slope * near[None]).sum(axis=1)
            if np.any(np.minimum(slope * low[None], slope * high[None]).sum(axis=1) > room + SLACK):
                continue
            if linprog(np.zeros(3), slope, room + 1e-9, np.ones((1, 3)), [1], box).status == 0:
                return True
        return False


def test_verdicts_agree_with_enumeration():
    conflicts = 0
    for seed in range(SEEDS):
        draw = Draw(seed)
        keywords = {"bounds": draw.bounds, "holdings": draw.held, "benchmark": draw.index}
        found = verdict(*(rule[0] for rule in draw.rules), mean=MEAN[:3], cov=COV[:3, :3], **keywords)
        if found.conflict is None:
            assert draw.keeps(found.weights), seed
        else:
            named = [rule for rule in draw.rules if re.search(rf"\b{rule[0].title}\b", found.conflict)]
            assert not draw.is_feasible(named), (seed, found.conflict)
            conflicts += 1
    assert SEEDS / 4 < conflicts < 3 * SEEDS / 4


def large_count(x):
    return x > 0.1


CONFLICTS = [
    (
        [Names(low=2, groups=SECTORS), MinPosition(0.05), MaxLeverage(2)],
        {"max_assets": 4},
        "max_assets of 4; Names in Energy at least 2; Names in Tech at least 2; Names in Food at least 2",
    ),
    (
        [Concentration(0.1, 0.4), Groups(SECTORS, high=0.9)],
        {},
        "the budget of 1; Concentration at most 0.4",
    ),
    ([MaxTrades(1)], {"bounds": (0, 0.25), "holdings": HELD}, "the upper bounds for A, B; MaxTrades(1)"),
    (
        [Groups(SECTORS, low={"Food": 0.3}), Trades(high=0.1)],
        {"holdings": HELD},
        "Food at least 0.3; the upper side of Trades for E, F",
    ),
    (
        [Groups(SECTORS, low={"Tech": 0.2}, relative=True), Active(-0.05, 0.05)],
        {"benchmark": HELD},
        "Tech at least 0.2 relative to the benchmark; the upper side of Active for C, D",
    ),
    (
        [Piecewise(large_count, [0.1], high=1, name="large")],
        {"bounds": (0, 0.4)},
        "the budget of 1; the lower bounds; the upper bounds; large at most 1",
    ),
    (
        [MaxLeverage(1.5), Groups(SECTORS, low=0.1)],
        {"bounds": None, "max_assets": 2},
        "Energy at least 0.1; Tech at least 0.1; Food at least 0.1; MaxLeverage(1.5); max_assets of 2",
    ),
]


@pytest.mark.parametrize(("limits", "keywords", "listing"), CONFLICTS, ids=[listing for *_, listing in CONFLICTS])
def test_a_conflict_names_its_limits_and_its_few_assets(limits, keywords, listing):
    assert f"cannot all hold: {listing}. " in verdict(*limits, **keywords).conflict


def test_weights_without_an_end_get_a_true_start_and_no_false_proof():
    far = verdict(Linear({"A": 1}, low=30), MinPosition(0.5), bounds=None, max_assets=2).weights
    assert far[0] >= 30 - SLACK and np.count_nonzero(far) == 2 and far.sum() == pytest.approx(1)
    assert verdict(Linear({"A": 1}, low=1e8), bounds=None, max_assets=2).conflict is None


def test_each_cell_has_its_own_level_scenario_and_holdings():
    means = np.array([[0.1] * 6, [0.3] * 6])
    proven = [bool(verdict(MinReturn([0.0, 0.2]), mean=means, cell=cell).conflict) for cell in range(4)]
    assert proven == [False, True, False, False]
    keywords = {"holdings": ByCell(np.array([HELD, np.full(6, 1 / 6)])), "epsilon": [1, 2], "bounds": (0, 0.3)}
    assert [bool(verdict(MaxTurnover(0.1), cell=cell, **keywords).conflict) for cell in range(2)] == [True, False]
    causes = impossible_caps(*read(Trades(-0.05, 0.05), **keywords))
    assert list(causes) == [0] and "no weight for A" in causes[0]


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ([Trades(low=-0.01), MinPosition(0.01)], "no weight for A, B: the upper bounds; the lower side of Trades. "),
        ([Active(low=0.2), MaxTurnover(1)], "no weight for A, B, C, D: the upper bounds; the lower side of Active. "),
        ([MinTrade(0.5), Active(low=-0.3)], "no weight for A: the upper bounds; MinTrade; the lower side of Active. "),
    ],
)
def test_an_asset_without_a_weight_is_refused_before_any_search(limits, message, monkeypatch):
    monkeypatch.setattr("jaxrsmv.calls.pipeline.unsurveyed", None)
    with pytest.raises(InputError, match=re.escape(message)):
        jaxrsmv.solve(pd.Series(MEAN, NAMES), COV, bounds=(0, 0.25), holdings=HELD, benchmark=HELD, constraints=limits)


def test_a_thousand_assets_are_explained_within_the_time():
    size = 1000
    held = np.where(np.arange(size) < 50, 0.02, 0)
    cov = jaxrsmv.FactorCovariance(np.zeros((size, 1)), np.ones(size))
    limits = [Groups(np.arange(size) // 100, low={9: 0.1}), MinPosition(0.005), MinTrade(0.002), MaxTurnover(0.15)]
    start = time.monotonic()
    found = verdict(*limits, mean=np.zeros(size), cov=cov, bounds=(0, 0.05), holdings=held, max_assets=60)
    assert "hold: the budget of 1; group 9 at least 0.1; MaxTurnover(0.15). " in found.conflict
    assert time.monotonic() - start < 10
