"""Of one asset's fields only the price is read, and the adjusted one where there is any."""

import numpy as np
import pandas as pd
import pytest

from jaxrsmv import InputError, read_returns

DAYS = pd.bdate_range("2024-03-01", periods=30)
RNG = np.random.default_rng(4)
PRICE = pd.Series(80 * np.exp(RNG.normal(0, 0.02, 30).cumsum()), DAYS).round(2)
VOLUME = pd.Series(2e8 * np.exp(RNG.normal(0, 0.2, 30)), DAYS).round()
UNADJUSTED = PRICE * np.where(np.arange(30) < 12, 1.5, 1)


def assert_reads_price(path, **keywords):
    np.testing.assert_allclose(read_returns(path, **keywords).returns, PRICE.pct_change().iloc[1:].to_frame())


def table(headings, *columns):
    return pd.DataFrame(dict(zip(headings, columns, strict=True))).to_csv()


def bars(*headings):
    fields = UNADJUSTED.shift(fill_value=120), UNADJUSTED + 9, UNADJUSTED - 9, UNADJUSTED, PRICE
    return table(headings, *fields)


@pytest.mark.parametrize(
    "headings", [("price", "market_cap", "total_volume"), ("Kurs", "Marktkapitalisierung", "Umsatz")]
)
def test_a_coin_is_one_asset(write, headings):
    assert_reads_price(write(table(headings, PRICE, 4e7 * PRICE, VOLUME)))


@pytest.mark.parametrize("size", [4e7 * PRICE, VOLUME])
def test_sizes_under_unknown_headings_are_asked_about(write, size):
    path = write(table(("Ár", "Méret"), PRICE, size))
    with pytest.raises(InputError, match=r"Méret may be a volume.*Ár, Méret.*--column"):
        read_returns(path)
    for keywords in ({"column": "Ár"}, {"column": "2"}, {"exclude": ["Méret"]}):
        assert_reads_price(path, **keywords)
    assert "keeps them all as assets" in " ".join(read_returns(path, kind="prices").notes)


def test_assets_at_very_different_prices_stay_assets(write):
    rng = np.random.default_rng(0)
    for _ in range(30):
        prices = [5e5, 70, 0.3] * np.exp((rng.normal(0, 0.02, (30, 3)) + rng.normal(0, 0.02, (30, 1))).cumsum(axis=0))
        assert read_returns(write(pd.DataFrame(prices, DAYS, list("ABC")).to_csv())).returns.shape[1] == 3


@pytest.mark.parametrize(
    "headings",
    [
        "始値 高値 安値 終値 終値調整値",
        "始値 高値 安値 終値 調整後終値",
        "시가 고가 저가 종가 수정종가",
        "开盘价 最高价 最低价 收盘价 收盘价(前复权)",
        "Open High Low Close Close(adj.)",
        "Eröffnung Hoch Tief Schlusskurs Bereinigter_Schlusskurs",
    ],
)
def test_the_adjusted_close_is_preferred(write, headings):
    assert_reads_price(write(bars(*headings.split())))


def test_an_unknown_column_that_may_be_adjusted_is_asked_about(write):
    path = write(bars("Open", "High", "Low", "Close", "Korrigált"))
    with pytest.raises(InputError, match=r"Korrigált moves with Close.*--column"):
        read_returns(path)
    assert_reads_price(path, column="Korrigált")


@pytest.mark.parametrize("separator", [";", ","])
def test_one_more_field_without_a_heading(write, separator):
    rows = pd.DataFrame({"Open": PRICE + 0.1, "Close": PRICE, "Volume": 500, "": PRICE + 0.2})
    assert_reads_price(write(rows.to_csv(sep=separator).replace(f"Volume{separator}", "Volume")))


def test_a_number_split_by_its_comma_is_not_such_a_field(write):
    with pytest.raises(InputError, match="has no name"):
        read_returns(write("Date,Close\n" + "".join(f"{day:%Y-%m-%d},1,{200 + day.day}.5\n" for day in DAYS)))
