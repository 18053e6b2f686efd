"""Files as their publishers wrote them, against pandas told exactly what to do."""

import numpy as np
import pandas as pd
import pytest

from jaxrsmv.data.reader import read_returns


@pytest.mark.parametrize(("folder", "periods"), [("french", 12), ("prices", 252), ("user_files", 252)])
def test_every_file_reads_without_a_flag(data_dir, folder, periods):
    paths = sorted((data_dir / folder).iterdir())
    assert paths
    for path in paths:
        market = read_returns(path)
        assert market.periods_per_year == periods, path
        assert 0.1 < market.returns.std().median() * np.sqrt(periods) < 0.6, path


def test_french_window(data_dir):
    path = data_dir / "french" / "12_Industry_Portfolios.csv"
    expected = pd.read_csv(path, skiprows=11, nrows=1170, index_col=0).loc[201301:202212] / 100
    np.testing.assert_allclose(read_returns(path, start="2013-01", end="2022-12").returns, expected, atol=1e-15)


def test_late_listings_are_dropped(data_dir):
    path = data_dir / "prices" / "sp500_daily_2013_2022.csv.gz"
    expected = pd.read_csv(path, index_col=0).dropna(axis=1).pct_change().iloc[1:]
    found = read_returns(path).returns
    assert list(found) == list(expected)
    np.testing.assert_allclose(found, expected, atol=1e-14)


def test_one_stock_agrees_between_vendors(data_dir):
    def apple(name, column):
        return read_returns(data_dir / "user_files" / name, start="2023-02", end="2024-02").returns[column]

    yahoo = apple("yahoo_AAPL.csv", "yahoo_AAPL")
    for name in ("long_format_prices.csv", "yfinance_multiheader.csv", "yfinance_multiheader_excel_resaved.csv"):
        pd.testing.assert_series_equal(apple(name, "AAPL"), yahoo, check_names=False, atol=1e-5)
    unadjusted = apple("nasdaq_com_AAPL.csv", "nasdaq_com_AAPL")
    pd.testing.assert_series_equal(unadjusted, yahoo, check_names=False, atol=2e-3)  # they differ by the dividends
