"""Rates, benchmarks, universes and dates that could be taken for something else."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxrsmv
from jaxrsmv import InputError
from jaxrsmv.cli import main
from jaxrsmv.constraints import Groups

RETURNS = jaxrsmv.synthetic_market(6, 160, seed=1).returns.set_axis(list("ABCDEF"), axis=1).rename_axis("Date")
DAYS = RETURNS.index
MONTHS = pd.date_range(DAYS[0] - pd.DateOffset(months=1), DAYS[-1], freq="ME", name="Date")
PLAN = {"window": 40, "every": 40, "phi": 0, "bounds": (0, 1)}


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """The result of a backtest with this table as x.csv, or else the refusal."""
    monkeypatch.chdir(tmp_path)

    def run(flags, table, returns=RETURNS, verb="backtest --window 40 --every 40"):
        returns.to_csv("returns.csv")
        Path("x.csv").write_text(table if isinstance(table, str) else table.to_csv(), encoding="utf-8")
        status = main(f"{verb} returns.csv --phi 0 --bounds 0,1 --out run.json {flags}".split())
        said = capsys.readouterr().err
        return said.splitlines()[-1] if status == 2 else jaxrsmv.load("run.json")

    return run


def assert_rate(run, rate):
    excess = run.returns - rate
    wanted = excess.mean() / excess.std() * np.sqrt(run.periods_per_year)
    assert run.summary()["sharpe_ratio"].iloc[0] == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("dates", "spacing", "span", "in_a_year"),
    [
        (MONTHS, "monthly", "month", 12),
        (pd.date_range(DAYS[0], DAYS[-1], freq="W"), "weekly", "week", 52),
        (pd.date_range(DAYS[0], DAYS[-1]), "365 a year", "day", 365),
    ],
)
def test_a_file_of_rates_with_other_rows_must_say_what_they_are_over(command, dates, spacing, span, in_a_year):
    rates = pd.Series(0.01, dates, name="RF")
    refusal = command("--rate x.csv --rate-units percent", rates)
    assert spacing in refusal and f"--rate-units percent-a-{span}" in refusal
    assert_rate(command(f"--rate x.csv --rate-units percent-a-{span}", rates), 1e-4 * in_a_year / 252)
    assert_rate(command("--rate x.csv --rate-units percent-a-period", rates), 1e-4)
    assert_rate(command("--rate x.csv --rate-units percent-a-year", rates), 1e-4 / 252)


def test_daily_rates_beside_monthly_returns(command):
    monthly = RETURNS.set_axis(pd.date_range("2000-01-31", periods=len(DAYS), freq="ME"))
    rates = pd.Series(1e-4, pd.bdate_range("2000", "2014"))
    assert "daily" in command("--rate x.csv", rates, monthly)
    assert_rate(command("--rate x.csv --rate-units fraction-a-day", rates, monthly), 21e-4)
    with pytest.warns(UserWarning, match="rate has daily"):
        jaxrsmv.backtest(monthly, **PLAN, rate=rates)


@pytest.mark.parametrize("dates", [MONTHS, MONTHS.to_period("M")])
def test_a_series_of_monthly_rates_gets_a_warning(dates):
    with pytest.warns(UserWarning, match="rate has monthly .* scale it by 12 / 252"):
        run = jaxrsmv.backtest(RETURNS, **PLAN, rate=pd.Series(1e-3, dates))
    assert any("monthly" in note for note in run.notes)
    with pytest.raises(InputError, match="monthly"):
        jaxrsmv.backtest(RETURNS, **PLAN, rate=pd.Series(5e-3, dates))


def test_the_rate_is_found_among_other_columns_or_picked(command):
    table = pd.DataFrame({"Rate Type": "ON", "Rate (%)": 3.0, "1st Percentile (%)": 2.0, "Volume": 900}, DAYS)
    flags = "--rate x.csv --rate-units percent-a-year"
    assert_rate(command(flags, table), 0.03 / 252)
    assert_rate(command(f"{flags} --rate-column 4", table), 0.02 / 252)
    both = pd.concat([table, table.assign(**{"Rate Type": "TN", "Rate (%)": 4.0})])
    assert "--rate-column: ON, TN" in command(flags, both)
    assert_rate(command(f"{flags} --rate-column TN", both), 0.04 / 252)


def test_the_order_of_day_and_month_is_set_for_the_rates_alone(command):
    rates, flags = "Date,rate\n01/02/1999,3\n01/03/1999,3", "--rate x.csv --rate-units percent-a-year"
    assert "--rate-date-order dmy" in command(flags, rates)
    assert_rate(command(f"{flags} --rate-date-order dmy", rates), 0.03 / 252)


INDEX_RETURNS = [RETURNS[["A"]], 100 * RETURNS[["A"]], RETURNS, RETURNS["A"].rename("SPX"), RETURNS[["A"]].abs()]


@pytest.mark.parametrize("index", INDEX_RETURNS)
def test_returns_are_no_benchmark(command, index):
    with pytest.raises(InputError, match=r"benchmark .*like returns"):
        jaxrsmv.backtest(RETURNS, **PLAN, benchmark=index)
    assert "look like returns" in command("--benchmark x.csv", index)
    assert "look like returns" in command("--benchmark x.csv", index, verb="solve")


def test_a_long_benchmark_is_read_from_its_weights(command):
    rows = [f"{day:%Y-%m-%d},{name},50,0.5" for day in DAYS[[0, 80]] for name in "AB"]
    run = command("--benchmark x.csv", "\n".join(["date,ticker,price,weight", *rows]))
    assert run.benchmark.iloc[0] == pytest.approx(RETURNS.iloc[40, :2].mean())


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Asia/Tokyo", "America/Los_Angeles"])
@pytest.mark.parametrize("index_col", [0, None])
def test_text_dates_keep_their_day_whatever_their_offset(zone, index_col):
    late = RETURNS.set_axis(DAYS + pd.Timedelta(hours=20 * zone.startswith("America")))
    table = pd.read_csv(io.StringIO(late.tz_localize(zone).to_csv()), index_col=index_col)
    found, wanted = (jaxrsmv.backtest(each, **PLAN | {"every": "M"}) for each in (table, RETURNS))
    assert [str(day)[:10] for day in found.weights.index] == [str(day)[:10] for day in wanted.weights.index]


@pytest.mark.parametrize("index_col", [0, None])
def test_the_hour_that_comes_twice_is_in_order(index_col):
    hours = pd.date_range("2023-10-26", periods=len(DAYS), freq="30min", tz="Europe/Berlin") + pd.Timedelta(days=1)
    table = pd.read_csv(io.StringIO(RETURNS.set_axis(hours).to_csv()), index_col=index_col)
    np.testing.assert_allclose(*(jaxrsmv.backtest(each, **PLAN).returns for each in (table, RETURNS)), atol=1e-12)


def test_a_ceiling_on_a_sector_without_a_member_holds():
    returns = RETURNS.assign(F=RETURNS["F"].iloc[70:])
    sectors = Groups(dict(zip(RETURNS, "aaaaab", strict=True)), high={"b": 0.01})
    run = jaxrsmv.backtest(returns, **PLAN, constraints=[sectors])
    assert run.failures.empty and run.weights["F"].max() <= 0.01 + 1e-9


EARLY, LATE = (f"{day:%Y-%m-%d}" for day in DAYS[[0, 70]])
JOINING = f"C,{LATE}\nA,{EARLY}\nB,{EARLY}"


@pytest.mark.parametrize(
    ("text", "flags", "later"),
    [
        (f"Symbol,Date added\n{JOINING}", "", "ABC"),
        (f"Symbol,Belépés\n{JOINING}", "--universe-column Belépés,", "ABC"),
        (f"Symbol,Belépés\n{JOINING}", "--universe-date-column Belépés", "C"),
        (f"Company,Ticker,Left,Joined\na,A,{LATE},{EARLY}\nb,B,,{EARLY}\nc,C,,{LATE}", "", "BC"),
        (f"Symbol,Date removed\nA,{LATE}\nB,", "", "B"),
        (f"name,{EARLY},{LATE},2040-01-15\nA,1,0,0\nB,1,1,1\nC,0,1,1", "", "BC"),
        (f"A,,{LATE}\nB,,\nC,{LATE},", "", "BC"),
        (f'date,tickers\n{EARLY},"A,B"\n{LATE},"B, C"', "", "BC"),
        (f"date,ticker\n{EARLY},A\n{EARLY},B\n{LATE},B\n{LATE},C", "", "BC"),
    ],
)
def test_who_is_a_member(command, text, flags, later):
    run = command(f"--universe x.csv {flags}", text)
    assert run.equal_weights.iloc[0] == pytest.approx(RETURNS.iloc[40][["A", "B"]].mean())
    assert run.equal_weights.iloc[40] == pytest.approx(RETURNS.iloc[80][list(later)].mean())


@pytest.mark.parametrize(
    "text",
    [
        f"Symbol,Date\n{JOINING}",
        f"Symbol,Announced,Effective\nA,{EARLY},{LATE}",
        f"date,ticker,change\n{EARLY},A,added\n{EARLY},B,added\n{LATE},A,removed",
    ],
)
def test_dates_that_may_be_changes_are_refused(command, text):
    assert "--universe-column FIRST,LAST" in command("--universe x.csv", text)


def test_the_dates_of_rebalancing_are_picked(command):
    text, verb = f"announced,effective\n{LATE},{DAYS[90]:%Y-%m-%d}", "backtest --window 40"
    assert "--every-column" in command("--every x.csv", text, verb=verb)
    assert list(command("--every x.csv --every-column effective", text, verb=verb).weights.index) == [DAYS[90]]
