"""Figures as people read them: per year where the period is known, and small ones in basis points."""

import math
from dataclasses import dataclass

NOTHING, MINUS = "–", "−"


def number(value: float, form: str) -> str:
    """With a true minus sign, and none on what rounds to 0."""
    if math.isinf(value):
        return "∞" if value > 0 else f"{MINUS}∞"
    if math.isnan(value):
        return NOTHING
    text = format(value, form)
    return (text if text.strip("-+0.,%") else text.lstrip("-+")).replace("-", MINUS)


def rounded(value: float) -> str:
    """Whole from 100 on, and with fewer decimals the larger it is."""
    if 0 < abs(value) < 0.005:
        return "<0.01"
    return number(value, ",.0f" if abs(value) >= 100 else ".1f" if abs(value) >= 10 else ".2f")


@dataclass(frozen=True)
class Units:
    """`is_ratio` says that the objective is minus a Sharpe ratio, and not a return."""

    periods_per_year: float | None
    is_ratio: bool

    @property
    def span(self) -> str:
        return "a year" if self.periods_per_year else "a period"

    @property
    def objective_unit(self) -> str:
        return f"Sharpe ratio {self.span}" if self.is_ratio else f"bp {self.span}"

    def rate(self, value: float) -> float:
        return value * (self.periods_per_year or 1)

    def risk(self, value: float) -> float:
        return value * math.sqrt(self.periods_per_year or 1)

    def objective(self, value: float) -> str:
        """An objective, or a difference of two, in `objective_unit`."""
        return number(self.risk(value), ".3f") if self.is_ratio else rounded(1e4 * self.rate(value))
