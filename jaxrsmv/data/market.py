"""What a reader hands back."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, eq=False)
class MarketData:
    """A history of returns, ready for an estimator.

    Attributes:
        returns: Simple returns per period, as fractions: one row per date, oldest first, one column per asset.
            There are no gaps unless they were asked for, with `missing="keep"`.
        periods_per_year: 252 for trading days, 12 for months, or else as the calendar counts them;
            None if the dates do not tell.
        notes: What was read, what was dropped and why, one sentence each.
        prices: Each asset's price on the last date of `returns`, or NaN. None if the file held returns.
        currencies: What the file says each of those prices is in, such as "USD", or "GBX" for pence, or else "".
    """

    returns: pd.DataFrame
    periods_per_year: float | None
    notes: tuple[str, ...]
    prices: pd.Series | None = None
    currencies: pd.Series | None = None
