"""Dates and names mean the same in any spelling, in any place and from any dataframe library."""

import cvxpy as cp
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from skfolio.pre_selection import SelectKExtremes
from sklearn.pipeline import make_pipeline

import jaxrsmv
from jaxrsmv import FactorCovariance, InputError, Options
from jaxrsmv.constraints import Groups, Linear, MaxTurnover
from jaxrsmv.estimator import RobustSparse

MODEL = {"kappa": 5, "epsilon": 0.01, "phi": 0, "bounds": (0, 1)}
PLAN = MODEL | {"window": 40, "every": 30}
NAMES = list("ABCDEF")
SECTORS = pd.Series(list("xxyyzz"), NAMES)
HELD = pd.Series([0.5, 0.3, 0.2, 0, 0, 0], NAMES)
LIBRARIES = {
    "polars": pl.from_pandas,
    "lazy": lambda frame: pl.from_pandas(frame).lazy(),
    "arrow": lambda frame: pa.Table.from_pandas(frame, preserve_index=False),
    "batch": lambda frame: pa.RecordBatch.from_pandas(frame, preserve_index=False),
    "pandas": lambda frame: frame.reset_index(drop=True),
}
SPELLINGS = {
    **{
        form: lambda dates, form=form: dates.strftime(form) for form in ("%Y-%m-%d", "%d.%m.%Y", "%m/%d/%y", "%d %b %Y")
    },
    "digits": lambda dates: dates.strftime("%Y%m%d").astype(int),
    "floats": lambda dates: dates.strftime("%Y%m%d").astype(float),
    "day first": lambda dates: dates.strftime("%d%m%Y").astype(int),
    "serial": lambda dates: (dates - pd.Timestamp("1899-12-30")).days,
    "unix": lambda dates: pd.Index(dates.as_unit("ms").asi8),
    "objects": lambda dates: dates.astype(object),
    "days": lambda dates: pd.Index(dates.date),
    "arrow": lambda dates: dates.astype("timestamp[ns][pyarrow]"),
    "arrow days": lambda dates: pd.Index(dates.date, dtype="date32[pyarrow]"),
    "periods": lambda dates: dates.to_period("D"),
    "categories": lambda dates: pd.CategoricalIndex(dates.strftime("%d/%m/%Y")),
    "offsets": lambda dates: dates.tz_localize("America/New_York").astype(str),
}
each_library = pytest.mark.parametrize("table", LIBRARIES.values(), ids=LIBRARIES)


def best(returns, limits=lambda x: [], mean=None):
    x, mean = cp.Variable(returns.shape[1], nonneg=True), returns.mean() if mean is None else mean
    risk = np.linalg.cholesky(returns.cov()).T @ x
    value = 5 * cp.sum_squares(risk) + 0.1 * cp.norm(risk) - mean.to_numpy() @ x
    cp.Problem(cp.Minimize(1e3 * value), [cp.sum(x) == 1, *limits(x)]).solve("CLARABEL")
    return pd.Series(x.value, returns.columns)


def wealth(returns, limits=lambda x: []):
    return np.prod([best(returns[at - 40 : at], limits) @ (1 + returns[at : at + 30]).prod() for at in (40, 70)])


def near(found, right):
    np.testing.assert_allclose(found, right, atol=3e-4)


def sector_caps(names, cap):
    return lambda x: [pd.get_dummies(SECTORS[names]).to_numpy(float).T @ x <= cap]


@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
def test_dates_in_any_spelling_and_place(returns, spell):
    dates, right, plain = spell(returns.index).rename(None), wealth(returns), returns.reset_index(drop=True)
    tables = [plain.set_axis(dates), plain.assign(when=dates), plain.assign(when=dates)[[*"ABC", "when", *"DEF"]]]
    for table in tables:
        run = jaxrsmv.backtest(table, **PLAN)
        near(run.wealth.iloc[-1], right)
        assert list(run.assets) == NAMES and run.periods_per_year == 252
        with pytest.raises(InputError, match="newest row first"):
            jaxrsmv.backtest(table[::-1], **PLAN)
        with pytest.raises(InputError, match="not in order of date"):
            jaxrsmv.backtest(table.iloc[np.r_[50:100, :50]], **PLAN)
        with pytest.raises(InputError, match="newest row first"):
            jaxrsmv.calibrate(table[::-1], window=40, horizon=20)


@pytest.mark.parametrize(
    ("labels", "periods"),
    [
        (pd.period_range("2001-01", periods=100, freq="M").strftime("%b-%y"), 12),
        (pd.period_range("2001-01", periods=100, freq="M").strftime("%Y%m").astype(int), 12),
        (pd.period_range("1991", periods=100, freq="Q").astype(str), 4),
        (pd.RangeIndex(1920, 2020, name="Year"), 1),
        (pd.RangeIndex(1920, 2020), None),  # which may be rows of a longer table
        (pd.date_range("2001", periods=100, freq="MS").strftime("%d/%m/%Y"), None),  # or days of January
        (pd.date_range("2001", periods=100, freq="W").strftime("%G-W%V"), None),
        (pd.MultiIndex.from_product([range(1995, 2020), range(1, 5)]), None),
    ],
)
def test_coarse_and_doubtful_dates_never_run_backwards(returns, labels, periods):
    run = jaxrsmv.backtest(returns.set_axis(labels), **PLAN)
    assert run.periods_per_year == periods and list(run.returns.index) == list(labels[40:])
    with pytest.raises(InputError, match="newest row first"):
        jaxrsmv.backtest(returns.set_axis(labels)[::-1], **PLAN)


def test_row_numbers_are_no_dates_and_a_bad_date_is_named(returns):
    near(jaxrsmv.backtest(returns.set_axis(range(99, -1, -1)), **PLAN).wealth.iloc[-1], wealth(returns))
    with pytest.raises(InputError, match="'Total' among its dates"):
        jaxrsmv.backtest(returns.set_axis([*returns.index[:-1].astype(str), "Total"]), **PLAN)
    with pytest.raises(InputError, match="column ticker"):
        jaxrsmv.backtest(returns.assign(ticker="KO"), **PLAN)


@each_library
def test_a_history_from_any_library(returns, table, tmp_path):
    given, caps = table(returns.reset_index()), table(pd.DataFrame({"cap": [0.1], "asset": ["E"]}))
    right = lambda x: [x[4] <= 0.1]  # noqa: E731
    for _ in range(2):
        run = jaxrsmv.backtest(given, **PLAN | {"bounds": (0, caps)}, options=Options(checkpoint=tmp_path / "run"))
        near(run.wealth.iloc[-1], wealth(returns, right))
    run.save(tmp_path / "run.json")
    assert jaxrsmv.load(tmp_path / "run.json").parameters["bounds"][1]["E"] == 0.1
    assert list(run.returns.index) == list(returns.index[40:])
    model = RobustSparse(**MODEL | {"bounds": (0, caps)}).fit(given)
    near(model.weights_, best(returns, right))
    near(model.predict(given).returns, returns @ model.weights_)
    pd.testing.assert_frame_equal(jaxrsmv.ledoit_wolf(given), jaxrsmv.ledoit_wolf(returns))
    pd.testing.assert_frame_equal(jaxrsmv.factor_model(given, 2).loadings, jaxrsmv.factor_model(returns, 2).loadings)


@each_library
def test_every_table_is_matched_by_name(returns, table):
    def long(values):
        return table(values[::-1].rename_axis("asset").reset_index())

    def wide(values):
        return table(values[::-1].to_frame().T)

    mean, cov, beta = returns.mean(), returns.cov(), pd.Series(np.linspace(0.5, 1.5, 6), NAMES)
    for moments in [(mean, table(cov.iloc[::-1, ::-1])), (wide(mean), long(cov)), (long(mean), table(cov))]:
        near(jaxrsmv.solve(*moments, **MODEL).weights[NAMES], best(returns))
    near(jaxrsmv.sweep(table(pd.DataFrame([mean, mean])), [long(cov)] * 2, **MODEL).weights[1], best(returns))

    def exposures(form):
        limits = [Groups(form(SECTORS), high={"y": 0.2}), Linear(form(beta), high=0.9)]
        return {"constraints": limits, "benchmark": form(beta / 6), "bounds": (0, form(beta / 2))}

    def trading(form):
        costs = {"phi": form(1e-5 * beta), "trade_cost": form(1e-4 * beta)}
        return costs | {"constraints": MaxTurnover(0.6), "holdings": form(HELD)}

    def column(values):
        return pa.array(values) if values is SECTORS else pl.Series(values)

    for mandate in (exposures, trading):
        right = jaxrsmv.solve(mean, cov, **MODEL | mandate(np.asarray)).weights
        for form in (long, wide, column):
            near(jaxrsmv.solve(mean, cov, **MODEL | mandate(form)).weights, right)
    with pytest.raises(InputError, match="cov has Z"):
        jaxrsmv.solve(mean, table(cov.rename(columns={"A": "Z"})))


@each_library
def test_omega_and_factors_are_matched_by_name(returns, table):
    mean, cov = returns.mean(), returns.cov()
    omega = cov + np.diag(np.linspace(0, 1e-3, 6))
    right = jaxrsmv.solve(mean, cov, omega=omega.to_numpy()).weights
    near(jaxrsmv.solve(mean, cov, omega=table(omega.iloc[::-1, ::-1])).weights, right)
    loadings, specific, _ = jaxrsmv.factor_model(returns, 2)
    loadings, between = loadings.set_axis(["f", "g"], axis=1), pd.DataFrame([[3, 0.5], [0.5, 1]], [*"fg"], [*"fg"])
    right = jaxrsmv.solve(mean, loadings @ between @ loadings.T + np.diag(specific)).weights
    named = (table(part[::-1].rename_axis("asset").reset_index()) for part in (loadings, specific))
    near(jaxrsmv.solve(mean, FactorCovariance(*named, table(between.iloc[::-1, ::-1]))).weights, right)


def test_an_arrow_table_keeps_the_index_that_pandas_gave_it(returns):
    run = jaxrsmv.backtest(pa.Table.from_pandas(returns), **PLAN)
    assert list(run.returns.index) == list(returns.index[40:]) and list(run.assets) == NAMES
    cov = pa.Table.from_pandas(returns.cov().iloc[::-1])
    near(jaxrsmv.solve(returns.mean(), cov, **MODEL).weights, best(returns))


def test_headings_that_stand_for_numbers_or_for_nothing(returns):
    coded = returns.set_axis([7203, 6758, 9984, 8306, 6861, 4063], axis=1)
    backwards = pl.from_pandas(coded.iloc[:, ::-1].cov().rename(columns=str))
    for cov in (
        backwards,
        backwards.with_columns(code=coded.columns[::-1].to_numpy()),
        pl.DataFrame(coded.cov().values),
    ):
        near(jaxrsmv.solve(coded.mean(), cov, **MODEL).weights, best(returns))


def test_the_estimator_skips_what_a_selection_dropped(returns):
    returns["G"], sectors = returns["A"] * -0.3 - 0.01, {**SECTORS, "G": "w"}
    caps = dict.fromkeys(returns, 0.3) | {"B": None}
    limits = Groups(sectors, high=dict.fromkeys("wxyz", 0.4))
    select = SelectKExtremes(k=6).set_output(transform="pandas")
    steps = make_pipeline(select, RobustSparse(**MODEL | {"bounds": (0, caps)}, constraints=limits)).fit(returns)
    near(steps[-1].weights_, best(returns[NAMES], lambda x: [x[[0, 2, 3, 4, 5]] <= 0.3, *sector_caps(NAMES, 0.4)(x)]))
    with pytest.raises(InputError, match="has G"):
        jaxrsmv.solve(returns[NAMES].mean(), returns[NAMES].cov(), bounds=(0, caps))
    with pytest.raises(InputError, match="labels differ"):
        steps[-1].fit(returns[NAMES].to_numpy())
    with pytest.raises(InputError, match="No asset of w"):
        RobustSparse(constraints=Groups(sectors, low={"w": 0.1})).fit(returns[NAMES])


def test_previous_weights_are_matched_by_name(returns):
    right = best(returns, lambda x: [cp.norm1(x - HELD.to_numpy()) <= 0.1])
    for held in (HELD[::-1], HELD[:3], pl.from_pandas(HELD[::-1].reset_index()), HELD.reset_index(drop=True)):
        model = RobustSparse(**MODEL, constraints=MaxTurnover(0.1), from_holdings=True, previous_weights=held)
        near(model.fit(returns).weights_, right)
        near(model.predict(returns).previous_weights, HELD)


def test_a_window_takes_its_share_of_a_forecast(returns):
    forecast, cov = pd.Series([3e-4, 1e-4, 5e-4, 2e-4, 6e-4, 4e-4], NAMES), returns[:40].cov()
    returns.iloc[:30, 0] = np.nan
    right = [0, *best(returns.iloc[:40, 1:], mean=forecast[1:])]
    for moments in [(forecast[::-1], cov), (forecast.values, cov.values), ({**forecast, "Z": 1}, pl.from_pandas(cov))]:
        near(jaxrsmv.backtest(returns, **PLAN, covariance=lambda _, given=moments: given).weights.iloc[0], right)


def test_one_limit_needs_no_list(returns, tmp_path):
    limit = Groups(SECTORS, high=0.4)
    near(jaxrsmv.backtest(returns, **PLAN, constraints=limit).wealth.iloc[-1], wealth(returns, sector_caps(NAMES, 0.4)))
    model = RobustSparse(**MODEL, constraints=limit, from_holdings=True).fit(returns)
    near(model.weights_, best(returns, sector_caps(NAMES, 0.4)))
    jaxrsmv.solve(returns.mean(), returns.cov(), **MODEL, constraints=limit).save(tmp_path / "one.json")
    assert jaxrsmv.load(tmp_path / "one.json").parameters["constraints"][0]["kind"] == "Groups"


@pytest.mark.parametrize("odd", ["volume", "price", "counter"])
@pytest.mark.filterwarnings("ignore::jaxrsmv.ConvergenceWarning", "ignore::jaxrsmv.LeverageWarning")
def test_a_column_that_cannot_be_returns_is_named(returns, odd):
    volume = np.round(1e7 * np.random.default_rng(0).lognormal(0, 0.3, 100))
    returns["F"] = {"volume": volume, "price": 4 * (1 + returns["F"]).cumprod(), "counter": np.arange(100)}[odd]
    calls = [
        lambda: jaxrsmv.solve(returns.mean(), returns.cov(), **MODEL),
        lambda: jaxrsmv.sweep(returns.mean(), jaxrsmv.ledoit_wolf(returns), **MODEL),
        lambda: jaxrsmv.backtest(returns, 97, 1, **MODEL),
        lambda: RobustSparse(**MODEL).fit(returns),
    ]
    for call in calls:
        with pytest.warns(UserWarning, match="^F cannot be returns") as caught:
            call()
        assert sum("cannot be returns" in str(each.message) for each in caught) == 1
    with pytest.warns(UserWarning, match="^F cannot be returns"), pytest.raises(InputError, match="are needed"):
        jaxrsmv.calibrate(returns, window=100, horizon=20)


def test_returns_in_percent_beside_cash_raise_no_alarm(returns):
    percent = (100 * returns).assign(F=0.01)
    assert jaxrsmv.solve(percent.mean(), percent.cov(), **MODEL).converged
