"""Any input as an axis: each cell against the same problem solved alone."""

import gc
import pickle
import weakref

import numpy as np
import pandas as pd
import pytest
from oracles import random_market

import jaxrsmv
from jaxrsmv import Axis, InputError, Options, constraints, costs
from jaxrsmv.calls import study
from jaxrsmv.runtime.solver import Solver

NAMES = list("ABCDEF")
MEAN, COV = pd.Series(random_market(0)[0], NAMES), random_market(0)[1]
MODEL = {"kappa": 2.0, "epsilon": 0.05, "phi": 2e-4}
BOOKS = {"one": {"A": 0.5, "B": 0.5}, "007": {"C": 0.3, "D": 0.3, "E": 0.4}, "=x": {"F": 0.4, "A": 0.6}}
BARRED = {"=x": {"B": 0.0}, "one": {"C": 0.0, "D": 0.0}, "007": {}}
INDICES = [np.full(6, 1 / 6), None, np.eye(6)[0]]


def assert_same(cell, alone):
    assert cell.status == alone.status and cell.objective == pytest.approx(alone.objective, abs=1e-10)
    for name in ("weights", "trades", "worst_case_mean"):
        np.testing.assert_allclose(getattr(cell, name), getattr(alone, name), atol=1e-7)
    assert cell.total_volatility == pytest.approx(alone.total_volatility)
    pd.testing.assert_frame_equal(cell.limits, alone.limits, atol=1e-7)


def fund(holdings, high, benchmark, turnover, epsilon):
    limits = [constraints.MaxTurnover(turnover), constraints.MaxVolatility(0.055)]
    return MODEL | {
        "holdings": holdings,
        "bounds": (0, high),
        "benchmark": benchmark,
        "constraints": limits,
        "epsilon": epsilon,
    }


@pytest.fixture(scope="module")
def accounts():
    together = (Axis(values, "account") for values in (BOOKS, BARRED, INDICES))
    return jaxrsmv.sweep(MEAN, COV, **fund(*together, Axis([0.4, 1.0], "gap"), [0.01, 0.3]))


def test_axes_of_one_name_move_together(accounts):
    assert {name: list(labels) for name, labels in accounts.axes.items()} == {
        "epsilon": [0.01, 0.3], "account": ["=x", "one", "007"], "gap": [0.4, 1.0],
    }  # fmt: skip
    for row, (epsilon, account, turnover) in enumerate(accounts.to_frame()[["epsilon", "account", "gap_level"]].values):
        index = INDICES[list(BARRED).index(account)]
        alone = jaxrsmv.solve(MEAN, COV, **fund(BOOKS[account], BARRED[account], index, turnover, epsilon))
        assert_same(accounts.cell(epsilon=epsilon, account=account, gap=turnover), alone)
        assert accounts.objective.flat[row] == pytest.approx(alone.objective, abs=1e-10)


@pytest.mark.parametrize("suffix", ["json", "npz", "csv", "pickle"])
def test_labels_and_cells_survive_a_file(accounts, suffix, tmp_path):
    if suffix == "pickle":
        loaded = pickle.loads(pickle.dumps(accounts))
    else:
        accounts.save(tmp_path / f"grid.{suffix}")
        loaded = jaxrsmv.load(tmp_path / f"grid.{suffix}")
        loaded.save(tmp_path / f"again.{suffix}")
        loaded = jaxrsmv.load(tmp_path / f"again.{suffix}")
    pd.testing.assert_frame_equal(loaded.to_frame(), accounts.to_frame(), check_dtype=False)
    labels = {"epsilon": 0.3, "account": "007", "gap": 0.4}
    cell = loaded.cell(**labels)
    np.testing.assert_allclose(cell.trades, accounts.cell(**labels).trades, atol=1e-15)
    cell.save(tmp_path / "cell.json")
    parameters = jaxrsmv.load(tmp_path / "cell.json").parameters
    assert parameters["epsilon"] == 0.3 and parameters["constraints"][0] == {"kind": "MaxTurnover", "limit": 0.4}
    assert parameters["holdings"] == dict.fromkeys(NAMES, 0.0) | BOOKS["007"]


def test_a_cell_gives_the_orders_of_a_solve(accounts):
    prices, shares = pd.Series(np.linspace(10, 60, 6), NAMES), {"A": 500, "B": 250}
    alone = jaxrsmv.solve(MEAN, COV, **fund(BOOKS["one"], BARRED["one"], None, 0.4, 0.3))
    wanted = jaxrsmv.orders(alone, prices, 1e4, shares)
    pd.testing.assert_frame_equal(
        jaxrsmv.orders(accounts.cell(epsilon=0.3, account="one", gap=0.4), prices, 1e4, shares), wanted
    )


def test_plain_lists_are_axes_too():
    floor = [0.0, float(MEAN.median())]
    by_list = jaxrsmv.sweep(
        MEAN, COV, phi=np.outer([1e-4, 1e-2], np.arange(6)), constraints=constraints.MinReturn(floor)
    )
    cell = by_list.cell(phi=1, min_return=floor[1])
    assert_same(cell, jaxrsmv.solve(MEAN, COV, phi=cell.parameters["phi"], constraints=cell.parameters["constraints"]))
    paired = jaxrsmv.sweep(MEAN, COV, kappa=[1, 5], epsilon=Axis([1.0, 2.0], "kappa"))
    assert list(paired.axes) == ["kappa"]
    assert_same(paired.cell(kappa=5), jaxrsmv.solve(MEAN, COV, kappa=5, epsilon=2.0))


def test_axes_are_named_after_their_places_and_follow_the_signature():
    shared = Axis([1e-4, 2e-3])
    charges = [costs.Trading(shared, shared), costs.Trading(Axis([1e-3]), beyond=0.1)]
    limits = constraints.Groups(list("xxxyyy"), high={"x": Axis([0.3, 0.8])})
    model = {"budget": Axis([1.0, 0.9]), "costs": charges, "constraints": limits, "bounds": (0, Axis([0.5]))}
    grid = jaxrsmv.sweep(MEAN, COV, **model, kappa=Axis({"bold": 1, "shy": 9}, "taste"), max_assets=[3])
    assert list(grid.axes) == [
        "max_assets",
        "taste",
        "bounds_high",
        "groups_high_x",
        "trading_buy",
        "trading_buy_2",
        "budget",
    ]
    cell = grid.cell(taste="shy", groups_high_x=0.3, trading_buy=2e-3, budget=0.9)
    model = {"budget": 0.9, "costs": [costs.Trading(2e-3, 2e-3), costs.Trading(1e-3, beyond=0.1)], "bounds": (0, 0.5)}
    limits = constraints.Groups(list("xxxyyy"), high={"x": 0.3})
    assert_same(cell, jaxrsmv.solve(MEAN, COV, **model, constraints=limits, kappa=9, max_assets=3))


@pytest.mark.parametrize(
    "extra", [{"goal": "sharpe", "phi": 0.0}, {"method": "exact"} | MODEL], ids=["sharpe", "exact"]
)
def test_other_goals_and_methods(extra):
    grid = jaxrsmv.sweep(MEAN, COV, bounds=(0, Axis([0.4, 0.9], "cap")), max_assets=[3, 4], **extra)
    for cap in (0.4, 0.9):
        alone = jaxrsmv.solve(MEAN, COV, bounds=(0, cap), max_assets=3, **extra)
        assert grid.cell(cap=cap, max_assets=3).objective == pytest.approx(alone.objective, abs=1e-9)
        assert grid.cell(cap=cap, max_assets=3).status == alone.status


def test_one_bad_account_spoils_no_other(tmp_path):
    books = {"typo": {"A": 0.5, "ZZ": 0.5}, "good": BOOKS["007"], "stuck": {"A": 1.0}}
    model = MODEL | {"bounds": (0, 0.5), "constraints": constraints.MaxTurnover(0.4)}
    with pytest.warns(jaxrsmv.ConvergenceWarning, match=r"For account typo: .*ZZ.*For account stuck: .*MaxTurnover"):
        grid = jaxrsmv.sweep(MEAN, COV, holdings=Axis(books, "account"), **model)
    assert grid.status.tolist() == ["invalid_input", "converged", "infeasible"]
    assert np.isnan(grid.weights[[0, 2]]).all() and "ZZ" in grid.message[0] and grid.cause[1] == ""
    assert_same(grid.cell(account="good"), jaxrsmv.solve(MEAN, COV, holdings=books["good"], **model))
    for suffix in ("csv", "json", "npz"):
        grid.save(tmp_path / f"grid.{suffix}")
        assert jaxrsmv.load(tmp_path / f"grid.{suffix}").cell(account="stuck").message == grid.cause[2]
    with pytest.raises(InputError, match=r"No cell can be solved\. For account typo"):
        jaxrsmv.sweep(MEAN, COV, holdings=Axis({name: books[name] for name in ("typo", "stuck")}, "account"), **model)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        (
            {"budget": Axis([1, 0.9], "a"), "trade_cost": Axis([0.0], "a")},
            "axis a has unequal lengths: 1 for trade_cost",
        ),
        ({"budget": Axis({"x": 1}, "a"), "trade_cost": Axis({"y": 0.0}, "a")}, "axis a has different labels.*x, y"),
        ({"budget": Axis([])}, "axis budget is empty"),
        ({"budget": Axis(0.5)}, "axis budget has 0.5 for values"),
        ({"budget": Axis(pd.Series([1, 1], ["x", "x"]))}, "axis budget has the label x twice"),
        ({"budget": Axis(np.ones(1001)), "kappa": np.ones(1000)}, "1,000 of kappa x 1,001 of budget"),
        ({"method": Axis(["auto", "exact"])}, "method cannot be an Axis"),
        ({"budget": Axis([Axis([1.0])])}, "cannot hold another"),
    ],
)
def test_a_bad_axis_is_named(keywords, message):
    with pytest.raises(InputError, match=message):
        jaxrsmv.sweep(MEAN, COV, **keywords)


def test_what_cell_and_solve_refuse(accounts):
    with pytest.raises(InputError, match="Give one for account, gap"):
        accounts.cell(epsilon=0.3)
    with pytest.raises(InputError, match=r"no label .two.\. Choose one of =x, one, 007"):
        accounts.cell(epsilon=0.3, account="two", gap=1)
    with pytest.raises(InputError, match="no axis phi"):
        accounts.cell(phi=1)
    with pytest.raises(InputError, match="bounds_high is an Axis, which is for sweep"):
        jaxrsmv.solve(MEAN, COV, bounds=(0, Axis([0.5])))


MEANS, COVS = (np.array(each) for each in zip(*map(random_market, range(5)), strict=True))


def refilled(stack):
    buffer = np.empty(stack.shape[1:])
    for values in stack:
        buffer[:] = values
        yield buffer


@pytest.mark.parametrize("streamed", [("mean",), ("cov",), ("mean", "cov")], ids=" ".join)
def test_iterators_give_what_stacks_do(streamed, monkeypatch):
    monkeypatch.setattr(study, "BATCH_BYTES", 10**5)
    model = {"epsilon": [1.0, 2.0], "budget": Axis([1.0, 0.5])}
    stacks = {"mean": MEANS, "cov": COVS}
    grid = jaxrsmv.sweep(**stacks | {name: refilled(stacks[name]) for name in streamed}, **model)
    pd.testing.assert_frame_equal(grid.to_frame(), jaxrsmv.sweep(**stacks, **model).to_frame())
    assert_same(
        grid.cell(scenario=4, epsilon=2.0, budget=0.5), jaxrsmv.solve(MEANS[4], COVS[4], epsilon=2.0, budget=0.5)
    )


def test_an_axis_can_move_with_the_scenarios():
    grid = jaxrsmv.sweep(MEANS, COV, kappa=Axis(dict(zip("vwxyz", range(11, 16), strict=True)), "scenario"))
    assert_same(grid.cell(scenario="y"), jaxrsmv.solve(MEANS[3], COV, kappa=14))
    views = jaxrsmv.sweep(Axis({"up": MEAN, "down": -MEAN[::-1]}, "view"), COV)
    assert_same(views.cell(view="down"), jaxrsmv.solve(-MEAN, COV))


def test_iterators_that_are_empty_unequal_or_partly_bad():
    with pytest.raises(InputError, match="axis scenario is empty"):
        jaxrsmv.sweep(MEANS[0], iter([]))
    with pytest.raises(InputError, match="axis scenario has unequal lengths: 3 for cov but more for mean"):
        jaxrsmv.sweep(iter(MEANS), iter(COVS[:3]))
    with pytest.warns(jaxrsmv.ConvergenceWarning, match="For scenario 1: cov has NaN"):
        grid = jaxrsmv.sweep(MEANS[0], iter([COVS[0], np.nan * COVS[1], COVS[2][:3], COVS[3]]))
    assert grid.converged.tolist() == [True, False, False, True] and "shape (3, 6)" in grid.cause[2]


def test_a_batch_lets_its_markets_go(monkeypatch):
    monkeypatch.setattr(study, "BATCH_BYTES", 1)
    markets, alive, plain = [], [], study.run

    def watched(call, sheets):
        gc.collect()
        alive.append(sum(market() is not None for market in markets))
        markets.extend(weakref.ref(sheet.part.market) for sheet in sheets)
        plain(call, sheets)

    monkeypatch.setattr(study, "run", watched)
    jaxrsmv.sweep(MEANS[0], iter(COVS))
    assert len(alive) == len(COVS) and max(alive) <= 1


def test_a_study_resumes_and_solves_a_changed_scenario_anew(tmp_path, monkeypatch):
    monkeypatch.setattr(study, "BATCH_BYTES", 1)
    options, solved, plain = Options(checkpoint=tmp_path / "run"), [], Solver.solved

    def stopping():
        yield from COVS[:3]
        raise KeyboardInterrupt

    assert jaxrsmv.sweep(MEANS[0], stopping(), options=options).converged.tolist() == [True] * 3
    monkeypatch.setattr(Solver, "solved", lambda self, tasks: solved.append(tasks) or plain(self, tasks))
    covs = COVS[[0, 4, 2, 3]]
    resumed = jaxrsmv.sweep(MEANS[0], iter(covs), options=options)
    assert len(solved) == 2
    np.testing.assert_allclose(resumed.weights, jaxrsmv.sweep(MEANS[0], covs).weights, atol=1e-12)
    with pytest.raises(InputError, match="other inputs"):
        jaxrsmv.sweep(MEANS[1], iter(covs), options=options)


def test_plots_carry_the_labels(accounts):
    figure = jaxrsmv.plots.cardinality_surface(accounts)
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()] == ["=x", "one", "007"]
