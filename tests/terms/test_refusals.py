"""Bad limits and costs are refused by name, and labelled ones are aligned."""

import numpy as np
import pandas as pd
import pytest
from oracles import random_market

import jaxrsmv
from jaxrsmv import constraints, costs, functional
from jaxrsmv.constraints import Concentration, Groups, MaxTrades, MinPosition, MinTrade, Names, Trades
from jaxrsmv.costs import Impact, Shorting, Trading

ASSETS = list("ABCDEF")
MEAN, COV = random_market(0)
MARKET = pd.Series(MEAN, ASSETS), pd.DataFrame(COV, ASSETS, ASSETS)
SECTORS = dict(zip(ASSETS, "xxxyyy", strict=True))
HOLDINGS = dict(zip(ASSETS, [0.3, 0.3, 0.16, 0.2, 0.04, 0], strict=True))


def as_keyword(term):
    return {term.__module__.removeprefix("jaxrsmv."): [term]}


def solved(**keywords):
    return jaxrsmv.solve(*MARKET, **{"epsilon": 0.01, "phi": 0, "bounds": (-0.2, 0.6), "holdings": HOLDINGS} | keywords)


@pytest.mark.parametrize("method", ["l1mv", "sn-pdca", "ac-sn-pdca"])
@pytest.mark.parametrize("solve", [jaxrsmv.solve, jaxrsmv.sweep, functional.solve])
@pytest.mark.parametrize(
    "term",
    [
        Names(high=3),
        Concentration(0.2, 0.5),
        MaxTrades(2),
        MinTrade(0.1),
        Trades(high=0.5),
        constraints.Piecewise(abs, [0], high=2),
        Trading(1e-3),
        Shorting(1e-3),
        Impact(1e-3),
        costs.Piecewise(abs, [0]),
    ],
    ids=lambda term: type(term).__name__,
)
def test_the_papers_methods_refuse_each_kind_by_name(term, solve, method):
    with pytest.raises(jaxrsmv.InputError, match=f"{method}.* cannot take {type(term).__name__}"):
        solve(MEAN, COV, method=method, **as_keyword(term))


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (Names(low=2), "needs a MinPosition"),
        (Names(low={"x": 1}, groups=SECTORS), "needs a MinPosition"),
        (Names(), "Names has no side"),
        (Names(high=2.5), "whole numbers"),
        (Names(high=-1), "whole numbers"),
        (Names(high={"x": 1}), "no groups"),
        (Names(high={"z": 1}, groups=SECTORS), "'z', to which no asset belongs"),
        (Names(high=1, groups=["x", "y"]), "each of the 6 assets"),
        (Concentration(-0.1, 0.4), "Concentration's above is negative"),
        (Concentration(0.1, np.nan), "Concentration's total is nan"),
        (Concentration({"A": 0.1}, 0.4), "Concentration's above.* B"),
        (MaxTrades(1.5), "whole number"),
        (MaxTrades(-1), "MaxTrades is -1"),
        (MinTrade({"B": -0.1}), "MinTrade is negative.* for B"),
        (MinTrade({"Z": 0.1}), "MinTrade.*Z"),
        (MinTrade([0.1, 0.1]), "MinTrade"),
        (Trades(), "Trades has no side"),
        (Trades(low={"C": 0.1}, high=0), "Trades is infeasible.* for C"),
        (Trades(high={"Z": 0}), "Trades.*Z"),
        (Trades(high=np.nan), "Trades is NaN"),
        (Groups({"Z": "x"}, high=0.1, relative=True), "Groups.*Z"),
        (constraints.Piecewise(abs, [0]), "Piecewise has no side"),
        (Trading(buy=-1e-3), "Trading's buy is negative"),
        (Trading(sell={"Z": 1e-3}), "Trading's sell.*Z"),
        (Trading(1e-3, beyond=np.inf), "Trading's beyond"),
        (Shorting({"D": np.inf}), "Shorting.* for D"),
        (Impact(-1), "Impact's coefficient is negative"),
        (Impact(1, 1), "Impact's power is 1"),
        (Impact(1, 2.1), "Impact's power is 2.1"),
        (Impact(1, [1.5, 2]), "Impact's power has shape"),
    ],
)
def test_bad_arguments_are_named(term, message):
    with pytest.raises(jaxrsmv.InputError, match=message):
        solved(**as_keyword(term))


def test_a_floor_on_names_needs_a_least_position_for_each_asset_that_it_counts():
    least = MinPosition(dict.fromkeys(ASSETS, 0.1) | {"E": 0})
    with pytest.raises(jaxrsmv.InputError, match="MinPosition is 0 for E"):
        solved(constraints=[Names(low={"y": 2}, groups=SECTORS), least])
    result = solved(constraints=[Names(low={"x": 3}, groups=SECTORS), least])
    assert result.weights[:"C"].abs().min() >= 0.1


@pytest.mark.parametrize("kind", [costs.Piecewise, lambda *given, name: constraints.Piecewise(*given, 0, 9, name)])
@pytest.mark.parametrize(
    ("function", "knots", "message"),
    [
        (np.square, [0], "linear"),
        (lambda x: 1e-9 * x**2, [0], "linear"),
        (abs, [], "linear"),
        (abs, [0.01], "linear"),
        (lambda x: 1.0 * (x > 0.05), [0.04], "linear"),
        (lambda x: 1.0 * (x != 0), [], "linear"),
        (lambda x: np.where(x > 0.5, np.inf, 0), [0.5], "finite"),
        (lambda x: x - x.mean(), [], "alone"),
        (lambda x: x[::-1], [], "alone"),
        (np.cumsum, [], "alone"),
        (np.sort, [], "alone"),
        (lambda x: x * (x[0] > 0), [0], "alone"),
        (np.sum, [], "unsummed"),
        (0.1, [], "Give a function"),
        (abs, 0.0, "no list"),
        (abs, [np.nan], "NaN"),
        (abs, [{"Z": 0}], "Z"),
    ],
)
def test_a_function_that_is_not_piecewise_linear_in_each_weight_is_refused(kind, function, knots, message):
    with pytest.raises(jaxrsmv.InputError, match=f"ours.*{message}"):
        solved(**as_keyword(kind(function, knots, name="ours")))


def test_too_many_knots_are_refused_before_the_function_is_called():
    with pytest.raises(jaxrsmv.InputError, match=r"100,000 knots.* 128 segments"):
        solved(costs=[costs.Piecewise(pytest.fail, np.linspace(0, 0.5, 100_000))])


@pytest.mark.parametrize(
    "terms",
    [
        [Trading(1e-4, 1e-4, beyond) for beyond in np.linspace(0.001, 0.1, 70)],
        [costs.Piecewise(lambda x: 1.0 * (x * 256 == np.round(x * 256)) * (x > 0) * (x < 0.4), np.arange(104) / 256)],
    ],
    ids=["tiers", "points"],
)
def test_too_many_segments_are_refused(terms):
    with pytest.raises(jaxrsmv.InputError, match=r"segments, and the limit is 128"):
        solved(costs=terms)


def test_a_term_under_the_wrong_keyword_is_pointed_to_the_right_one():
    with pytest.raises(jaxrsmv.InputError, match="Impact goes in costs"):
        solved(constraints=[MaxTrades(2), Impact(1e-3)])
    with pytest.raises(jaxrsmv.InputError, match="MaxTrades goes in constraints"):
        solved(costs=MaxTrades(2))


def test_names_in_any_order_mean_the_same_as_positions():
    def terms(each, groups):
        limits = [Trades(high=each(np.inf, C=0.1, A=0)), MinTrade(each(0, F=0.3)), Names(high=2, groups=groups)]
        return {
            "constraints": limits,
            "costs": [Trading(each(0, E=1e-3)), Shorting(each(0, B=1)), Impact(each(0, D=1))],
        }

    named = solved(**terms(lambda _, **given: given, pd.Series(SECTORS)[::-1]))
    placed = solved(**terms(lambda rest, **given: [given.get(name, rest) for name in ASSETS], list("xxxyyy")))
    np.testing.assert_allclose(named.weights, placed.weights, atol=1e-12)
    assert named.objective > solved().objective + 1e-5


def test_assets_that_a_membership_leaves_out_are_in_no_group():
    benchmark = dict.fromkeys(ASSETS, 1 / 6)
    weights = solved(constraints=[Groups({"E": "x", "B": "x"}, 0.1, 0.1, relative=True)], benchmark=benchmark).weights
    assert weights[["B", "E"]].sum() == pytest.approx(1 / 3 + 0.1, abs=1e-12)
