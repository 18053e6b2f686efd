"""From a confidence level to the size of the uncertainty set."""

from numbers import Integral, Real

from scipy.special import chdtri

from jaxrsmv.errors import InputError


def epsilon_from_confidence(confidence: float, assets: int, observations: int) -> float:
    """The epsilon whose ellipsoid about a sample mean holds the true mean with the given probability.

    It is the chi-squared quantile with `assets` degrees of freedom, divided by `observations`. That takes returns as
    independent and normal, and Ω as their known covariance. If your Ω is already that of the mean's error, pass
    `observations=1`.

    Args:
        confidence: a probability, such as 0.95.
        assets: their number.
        observations: the size of the sample behind the mean.

    >>> round(epsilon_from_confidence(0.95, assets=12, observations=120), 4)
    0.1752
    """
    if not isinstance(confidence, Real) or not 0 < float(confidence) < 1:
        raise InputError(f"confidence is {confidence!r}. Give a probability between 0 and 1, such as 0.95.")
    for name, value in {"assets": assets, "observations": observations}.items():
        if not isinstance(value, Integral) or value < 1:
            raise InputError(f"{name} is {value!r}. Give a whole number of at least 1.")
    return float(chdtri(assets, 1 - confidence)) / observations
