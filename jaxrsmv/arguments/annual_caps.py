"""Spot a cap on volatility that is given by the year, where the data are by the day or the month."""

import numpy as np

# The period is unknown, so a cap is judged against the assets' own volatilities. Few mean to allow a portfolio this
# many times their upper quartile, or a tracking error above their median.
MOST_VOLATILITY = 2.0


def annual_cap_notes(caps: np.ndarray, volatilities: np.ndarray, *, tracking: bool) -> list[str]:
    """What to tell the user, if anything. A list of caps is judged by its lowest, since a frontier may run far."""
    cap = float(np.min(caps, initial=np.inf))
    risky = volatilities[np.isfinite(volatilities) & (volatilities > 0)]
    if cap == np.inf or not len(risky):
        return []
    median, quartile = np.quantile(risky, [0.5, 0.75])
    if cap <= (median if tracking else MOST_VOLATILITY * quartile):
        return []
    return [
        f"The cap of {cap:g} on {'tracking error' if tracking else 'volatility'} looks annual, but it is taken per "
        f"period of the data, in which the median asset has a volatility of {median:.2g}. Divide an annual cap by the "
        f"square root of the periods in a year: that gives {cap / 252**0.5:.3g} a day or {cap / 12**0.5:.3g} a month."
    ]
