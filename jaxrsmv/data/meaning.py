"""What the numbers are: prices or returns, percent or fractions, and how often. In doubt, ask."""

import numpy as np
import pandas as pd

from jaxrsmv.data.frequency import frequency
from jaxrsmv.data.layouts import Panel
from jaxrsmv.data.settings import Dialect
from jaxrsmv.errors import InputError

# Read as fractions, an annual volatility in this band is a wild coin; read as percent, a calm bond fund.
DOUBTFUL_ANNUAL_VOLATILITY = (1.2, 4.0)
DOUBTFUL_PERIOD_VOLATILITY = (0.15, 0.8)  # the same where the length of a period is unknown
COLUMNS_JUDGED = 64
LARGEST_JUDGED = 1e100  # anything beyond is a fault, to be named later, and would overflow a variance here


def interpret(panel: Panel, dialect: Dialect, notes: list[str]) -> tuple[pd.DataFrame, bool]:
    """The panel as prices or as simple returns in fractions, and whether it is prices."""
    frame = panel.values
    judged = frame.iloc[:, :: max(1, frame.shape[1] // COLUMNS_JUDGED)].to_numpy().T
    series = [kept for column in judged if len(kept := column[np.abs(column) < LARGEST_JUDGED]) > 1]
    if not series:
        raise InputError("No asset has values on two dates or more. A longer history is needed.")
    kind = dialect.kind or panel.kind or _kind(series)
    if kind == "prices":
        if dialect.units:
            raise InputError("--units is for returns, but these are prices. Leave it out, or add --kind returns.")
        notes.append("The values are prices" + ("." if dialect.kind else " (if not, set --kind)."))
        return frame, True
    if panel.signed and dialect.units == "fraction":
        raise InputError("--units fraction contradicts the percent signs in the file. Leave it out.")
    periods_per_year = frequency(frame.index).periods_per_year
    units = dialect.units or panel.units or _units(series, periods_per_year)
    is_only_headed = panel.units == "percent" and not (dialect.units or panel.signed)
    calm, wild = _doubtful(periods_per_year)
    if is_only_headed and _volatility(series, periods_per_year) < (wild if panel.hides_formats else calm):
        raise InputError(
            "The headings say percent, but the values are as small as fractions, which a workbook may only show as "
            "percent. Settle it with --units fraction or --units percent."
        )
    what = f"{'simple returns' if kind == 'returns' else kind.replace('-', ' ')} " + (
        "in percent" if units == "percent" else "as fractions"
    )
    notes.append(
        f"The values are {what}" + ("." if dialect.kind and dialect.units else " (if not, set --kind or --units).")
    )
    if units == "percent" and not panel.signed:
        frame = frame / 100
    if kind == "log-returns":
        with np.errstate(over="ignore"):  # an infinite return is refused later, by asset and date
            return np.expm1(frame), False
    return (frame - 1 if kind == "gross-returns" else frame), False


def _kind(series: list[np.ndarray]) -> str:
    """Returns change sign. Prices do not, and each is close to the one before."""
    negative = np.median([np.mean(values < 0) for values in series])
    if negative >= 0.1:
        usual = np.median([np.median(np.abs(values)) for values in series if values.min() < 0])
        if any(values.min() > 20 * usual > 0 for values in series):
            raise InputError(
                "Some columns look like returns and others like prices or volumes. "
                "Name the returns with --assets, and add --kind returns."
            )
        return "returns"
    level = np.array([np.median(values) for values in series])
    quoted = [values[values > 0] for values in series]  # a zero often stands for a missing price
    steps = np.concatenate([np.abs(np.diff(np.log(values))) for values in quoted])
    step = np.median(steps) if len(steps) else np.inf
    # Gross returns stay near 1 but forget the row before; small positive numbers may be the returns of bills.
    memory = np.median([np.var(values) - np.var(np.diff(values)) for values in series])
    maybe_gross = np.all(np.abs(level - 1) < 0.15) and memory <= 0
    if negative < 0.02 and step < 0.3 and level.max() > 0.1 and not maybe_gross:
        return "prices"
    raise InputError(
        f"Values such as {', '.join(f'{value:g}' for value in series[0][:3])} may be prices or returns. Settle it with "
        "--kind prices or --kind returns (--kind gross-returns if 1.01 means a gain of 1%)."
    )


def _volatility(series: list[np.ndarray], periods_per_year: float | None) -> float:
    """A typical asset's, over a year if its length is known."""
    # The mean absolute deviation, scaled to a normal's standard deviation, is less moved by one wrong cell.
    deviation = 1.25 * np.median([np.mean(np.abs(values - np.median(values))) for values in series])
    return float(deviation * np.sqrt(periods_per_year or 1))


def _doubtful(periods_per_year: float | None) -> tuple[float, float]:
    return DOUBTFUL_ANNUAL_VOLATILITY if periods_per_year else DOUBTFUL_PERIOD_VOLATILITY


def _units(series: list[np.ndarray], periods_per_year: float | None) -> str:
    volatility = _volatility(series, periods_per_year)
    low, high = _doubtful(periods_per_year)
    if volatility < low:
        return "fraction"
    if volatility > high:
        return "percent"
    below = any(values.min() < -1 for values in series)
    fractions = "--units fraction" + (" with --kind log-returns, as some are below -1" if below else "")
    span = "year" if periods_per_year else "period"
    raise InputError(
        f"These returns may be fractions, with a volatility of {volatility:.0%} a {span}, "
        f"or percent, with one of {volatility / 100:.1%}. Settle it with --units percent or {fractions}."
    )
