"""The command gives the library's answer, and its stored formats keep their promises."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxrsmv
from jaxrsmv.results.solves import recorded

# Format version 1. Names may be added here, never taken away.
FIGURES = {
    "status", "converged", "objective", "cardinality", "expected_return", "volatility", "leverage", "lower_bound",
    "gap", "annual_return", "annual_volatility",
}  # fmt: skip
PARAMETERS = {"kappa", "epsilon", "phi", "max_assets", "confidence", "method", "t", "effort", "seed", "time_limit"}


def record(outcome, status=0):
    assert outcome.status == status, outcome.err
    return json.loads(outcome.out, parse_constant=lambda constant: pytest.fail(f"{constant} is not JSON"))


def assert_same(found, result):
    assert found["objective"] == pytest.approx(result.objective, rel=1e-9)
    assert found["weights"] == pytest.approx(result.weights[result.weights != 0].to_dict(), abs=1e-7)


@pytest.fixture
def received(returns, monkeypatch):
    """What the command hands to the solver. The plain problem's answer comes back, as each new kind would compile."""
    plain, arguments = jaxrsmv.solve(returns.mean(), returns.cov(), phi=1e-5), {}

    def solve(mean, cov, **keywords):
        arguments.update(keywords, cov=cov)
        parameters = plain.parameters | recorded(**keywords)
        return replace(plain, trades=plain.weights - keywords.get("holdings", 0), parameters=parameters)

    monkeypatch.setattr(jaxrsmv, "solve", solve)
    return arguments


def test_solve_as_json_and_as_a_table(command, returns):
    result = jaxrsmv.solve(returns.mean(), returns.cov(), kappa=2.0, epsilon=0.5, phi=1e-5)
    line = "solve returns.csv --kappa 2 --epsilon 0.5 --phi 1e-5"
    found = record(command(f"{line} --json"))
    assert_same(found, result)
    assert set(found) >= FIGURES
    assert set(found["parameters"]) >= PARAMETERS
    assert (found["format_version"], found["parameters"]["kappa"], found["data"]["observations"]) == (1, 2, 120)
    assert found["annual_volatility"] == pytest.approx(result.volatility * np.sqrt(252))

    _, out, err = command(line)
    assert f"{result.objective:.6f}" in out
    assert f"{252 * result.expected_return:.1%} a year" in out
    assert "F\\x1b[2J" in out
    assert "\x1b" not in out + err
    assert "120 daily returns" in err
    assert "per period" in err


def test_stored_portfolios_agree_and_serve_as_holdings(command, returns, received):
    found = record(command("solve returns.csv --phi 1e-5 --json --out x.json"))
    assert json.loads(Path("x.json").read_text()) == found
    weights = [found["weights"].get(name, 0) for name in returns]

    command("solve returns.csv --phi 1e-5 --out x.csv")
    table = pd.read_csv("x.csv", converters={"weight": float})
    assert set(table) >= FIGURES | PARAMETERS | {"format_version"}
    assert (table["weight"].tolist(), table["asset"][4], table["phi"][0]) == (weights, "'=E()", 1e-5)

    command("solve returns.csv --phi 1e-5 --out x.npz")
    with np.load("x.npz") as stored:
        assert set(stored) >= FIGURES | {"format_version"}
        assert (stored["weights"].tolist(), stored["assets"].tolist()) == (weights, list(returns))
        assert json.loads(stored["record"].item())["parameters"] == found["parameters"]

    for name in ("x.csv", "x.json", "x.npz"):
        again = record(command(f"solve returns.csv --holdings {name} --json"))
        assert (received["holdings"].tolist(), again["trades"]) == (weights, {})
    Path("own.csv").write_text("Ticker;Weight\nB;40%\n")
    assert f"{weights[1] - 0.4:+.2%}" in command("solve returns.csv --holdings own.csv").out


def test_sweep(command, returns):
    grid = jaxrsmv.sweep(returns.mean(), returns.cov(), epsilon=[1.0, 2.0], phi=[1e-5, 1e-4, 1e-3])
    line = "sweep returns.csv --phi 1e-5:1e-3:3:log --epsilon 1,2"
    found = record(command(f"{line} --json --out grid.csv"))
    assert list(found["axes"].items()) == [("epsilon", [1, 2]), ("phi", [1e-5, 1e-4, 1e-3])]
    assert (found["cells"][1]["epsilon"], found["cells"][1]["phi"]) == (1, 1e-4)
    np.testing.assert_allclose([cell["objective"] for cell in found["cells"]], grid.objective.ravel())
    table = pd.read_csv("grid.csv")
    np.testing.assert_allclose(table["weight:A"], grid.weights[..., 0].ravel(), atol=1e-7)
    assert table["kappa"].tolist() == [1] * 6

    assert len(command(f"{line} --out grid.npz").out.splitlines()) == 1 + 6
    with np.load("grid.npz") as stored:
        np.testing.assert_allclose(stored["weights"], grid.weights, atol=1e-7)
        assert (stored["axes"].tolist(), stored["epsilon"].tolist()) == (["epsilon", "phi"], [1, 2])


def test_costs_by_asset(command, returns):
    costs = pd.Series([1e-5, 1.0, 1e-5, 1.0, 1e-5, 1.0], returns.columns)
    costs[::-1].to_csv("costs.csv")
    result = jaxrsmv.solve(returns.mean(), returns.cov(), phi=costs)
    assert_same(record(command("solve returns.csv --costs costs.csv --json")), result)
    cells = record(command("sweep returns.csv --costs costs.csv --epsilon 1:6:6 --json"))["cells"]
    assert len(cells) == 6
    assert_same(cells[0], result)


def test_constraints_reach_the_solver(command, returns, received):
    Path("bounds.csv").write_text("asset,high,low\nB,,0.4\nA,0.1,\n")
    returns.cov().iloc[::-1].to_csv("omega.csv")
    flags = "--bounds bounds.csv --long-only --max-assets 3 --omega omega.csv --effort 2 --seed 7 --t 0.1"
    found = record(command(f"solve returns.csv {flags} --json --out x.csv"))
    low, high = received["bounds"]
    assert (low.tolist(), high.tolist()) == ([0, 0.4, 0, 0, 0, 0], [0.1, *[np.inf] * 5])
    assert (received["max_assets"], received["t"], received["options"]) == (3, 0.1, jaxrsmv.Options(effort=2, seed=7))
    pd.testing.assert_frame_equal(received["omega"], returns.cov())
    assert found["parameters"]["bounds"][1]["B"] is None
    assert pd.read_csv("x.csv")["low"].tolist() == low.tolist()

    returns.var().to_csv("omega.csv")
    command("solve returns.csv --omega omega.csv --long-only")
    np.testing.assert_allclose(received["omega"], returns.var())
    assert received["bounds"] == (0, np.inf)


def test_given_moments_and_confidence(command, returns):
    returns.mean().to_csv("mean.csv")
    returns.cov().to_csv("cov.csv")
    direct = record(command("solve --mean mean.csv --cov cov.csv --confidence 0.9 --observations 120 --json"))
    estimated = record(command("solve returns.csv --confidence 0.9 --json"))
    assert direct["parameters"]["epsilon"] == pytest.approx(10.6446 / 120, rel=1e-4)  # chi-squared, 6 degrees
    assert direct["weights"] == pytest.approx(estimated["weights"])
    assert direct["annual_return"] is None


def test_a_short_history_is_shrunk_aloud(command, returns):
    outcome = command("solve returns.csv --end 2010-01-11 --json")
    short = returns.iloc[:6]
    assert_same(record(outcome), jaxrsmv.solve(short.mean(), jaxrsmv.ledoit_wolf(short)))
    assert "Ledoit-Wolf" in outcome.err


def test_factor_covariance(command, returns, received):
    assert record(command("solve returns.csv --covariance factor --factors 2 --json"))["data"]["factors"] == 2
    np.testing.assert_allclose(received["cov"].loadings, jaxrsmv.factor_model(returns, factors=2).loadings)


def test_an_unsolved_run_says_why_and_keeps_the_earlier_file(command):
    Path("x.csv").write_text("earlier")
    outcome = command("solve returns.csv --kappa 0 --epsilon 1e-6 --json --out x.csv")
    found = record(outcome, status=1)
    assert (found["status"], found["lower_bound"]) == ("unbounded", None)
    assert "warning:" in outcome.err
    assert Path("x.csv").read_text() == "earlier"
    assert pd.read_csv("x.unsolved.csv")["status"][0] == "unbounded"


@pytest.mark.parametrize(
    "line",
    ["solve returns.csv", "sweep returns.csv --phi 0,1e-3", "sweep returns.csv --epsilon 1,2 --phi 1e-5:1e-3:3:log"],
)
def test_plot(command, returns, line):
    assert command(f"{line} --plot picture.png").status == 0
    assert Path("picture.png").read_bytes().startswith(b"\x89PNG")


def test_limits_and_the_gap_are_shown_with_the_way_to_narrow_it(command, returns, monkeypatch):
    columns = {"value": 0.3, "low": -np.inf, "high": 0.3, "binds": True, "shadow_price": 0.0125}
    limits = pd.DataFrame(columns, pd.Index(["oil\x1b"], name="limit"))
    result = replace(jaxrsmv.solve(returns.mean(), returns.cov()), limits=limits, relative_gap=0.034, gap=2e-5)
    options = []

    def solve(*_, **keywords):
        options.append(keywords["options"])
        return replace(result, parameters=result.parameters | {"target_gap": options[-1].gap})

    monkeypatch.setattr(jaxrsmv, "solve", solve)
    _, out, err = command("solve returns.csv --out x.csv")
    assert out.splitlines()[-1].split() == ["oil\\x1b", "0.3", "-", "0.3", "yes", "0.0125"]
    assert "(gap 50.4 bp a year)" in out and "--gap 0.5%" in err
    assert command("solve returns.csv --holdings x.csv").status == 0
    err = command("solve returns.csv --gap 0.5%").err
    assert "--method exact" in err and "--gap" not in err and options[-1].gap == 0.005
    assert "wide" not in command("solve returns.csv --gap 5%").err
    result = replace(result, relative_gap=0.61, gap=3e-7)
    _, out, err = command("solve returns.csv")
    assert "(gap 0.76 bp a year)" in out and "wide" not in err


def test_backtest(command, returns):
    returns.iloc[:10, 0] = np.nan
    returns.to_csv("returns.csv")
    run = jaxrsmv.backtest(returns, 60, 20, fee=1e-4, spread=1e-3, epsilon=[0.5, 2.0], phi=1e-4)
    line = "backtest returns.csv --window 60 --every 20 --fee 1e-4 --spread 0.1% --epsilon 0.5,2 --phi 1e-4"
    found = record(command(f"{line} --json --checkpoint run --out x.csv"))
    assert [cell["sharpe_ratio"] for cell in found["cells"]] == pytest.approx(list(run.summary()["sharpe_ratio"][:2]))
    assert found["cells"][1]["returns"] == pytest.approx(list(run.returns[2.0]), abs=1e-9)
    assert (found["parameters"]["window"], found["data"]["files"]) == (60, ["returns.csv"])
    np.testing.assert_allclose(jaxrsmv.load("x.csv").weights, run.weights, atol=1e-8)

    status, out, _ = command(f"{line} --checkpoint run --plot wealth.png")
    assert status == 0 and Path("wealth.png").read_bytes().startswith(b"\x89PNG")
    assert "equal weights" in out and "optimistic" in out and f"{run.summary()['annual_return'].iloc[0]:.2%}" in out
    assert "other inputs" in command(f"{line} --checkpoint run --warm-start").err
    assert "name of its own" in command(f"{line} --checkpoint x.csv --out ./x.csv").err

    status, out, err = command("backtest returns.csv --window 60 --confidence 0.9 --bounds 0,0.19")
    assert (status, err.count("1 of 3 rebalances failed")) == (1, 1) and "optimistic" not in out
    assert f"epsilon ({jaxrsmv.epsilon_from_confidence(0.9, 5, 60):.4g})" in err


def test_with_a_benchmark_each_figure_has_its_own_name(command, returns):
    pd.Series(1 / 6, returns.columns, name="weight").rename_axis("asset").to_csv("index.csv")
    flags = "returns.csv --benchmark index.csv --long-only --phi 0 --epsilon 0 --rate 0.01%"
    out = command(f"solve {flags} --kappa 50 --max-volatility 0.005 --out x.json").out
    x = jaxrsmv.load("x.json").weights
    total, active = ((returns @ weights).std() * 252**0.5 for weights in (x, x - 1 / 6))
    ratio = 252 * returns.mean() @ (x - 1 / 6) / active
    figures = {"volatility": f"{total:.1%}", "tracking error": f"{active:.1%}", "information ratio": f"{ratio:.2f}"}
    for label, figure in figures.items():
        assert re.search(f"^{label} .* {figure} a year", out, re.MULTILINE), label
    assert "Sharpe" not in out and "max_volatility (tracking error)" in out

    headings, row, _ = command(f"sweep {flags} --kappa 50,60 --max-volatility 0.005").out.splitlines()
    cell = dict(zip(re.split("  +", headings.strip()), re.split("  +", row.strip()), strict=True))
    assert [cell[f"{label}/year"] for label in figures] == [f"{total:.2%}", f"{active:.2%}", f"{ratio:.3f}"]


@pytest.mark.parametrize("verb", ["solve", "backtest --window 100"])
def test_an_annual_cap_gets_one_warning(command, verb):
    outcome = command(f"{verb} returns.csv --long-only --max-volatility 15%")
    assert outcome.status == 0 and outcome.err.count("cap of 0.15 on volatility looks annual") == 1


def test_one_command_goes_from_prices_and_money_to_orders(command, returns):
    prices = (100 * (1.002 + returns).cumprod()).rename(columns={"A": "007"})
    prices.to_csv("prices.csv")
    line = "solve prices.csv --goal sharpe --rate 0.01% --phi 0 --bounds 0,0.2 --max-assets 6 --wealth 25000"
    outcome = command(f"{line} --orders orders.csv --out result.json")
    assert outcome.status == 0 and "Sharpe ratio" in outcome.out and "(cash)" in outcome.out
    wanted = jaxrsmv.orders(jaxrsmv.load("result.json"), prices.iloc[-1], 25000).query("shares != 0")
    written = pd.read_csv("orders.csv", dtype={"asset": str}, index_col="asset")
    assert written["shares"].tolist() == wanted["shares"].tolist() and written["weight"].max() <= 0.2
    assert "breaks" not in outcome.err
    assert {"'007", "'=E()"} <= set(written.index) and written["value"].sum() <= 25000
    assert command(f"{line} --shares orders.csv --orders next.csv").status == 0
    assert not pd.read_csv("next.csv")["trade"].any()
    assert "only returns" in command("solve returns.csv --wealth 100 --orders none.csv").err
