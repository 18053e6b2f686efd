"""The types of public arguments. Labels come from pandas, or from any dataframe library that narwhals knows."""

from collections.abc import Sequence
from typing import Literal, TypeAlias

from numpy.typing import ArrayLike

from jaxrsmv.axis import Axis
from jaxrsmv.covariance import FactorCovariance
from jaxrsmv.terms.term import Cost, Limit, PerAsset

Covariance: TypeAlias = ArrayLike | FactorCovariance
Levels: TypeAlias = float | Sequence[float] | ArrayLike | Axis  # a list is an axis
Sides: TypeAlias = tuple[PerAsset | None, PerAsset | None]
Limits: TypeAlias = Limit | Sequence[Limit]
Costs: TypeAlias = Cost | Sequence[Cost]
Method: TypeAlias = Literal["auto", "exact", "l1mv", "sn-pdca", "ac-sn-pdca"] | str
Goal: TypeAlias = Literal["utility", "sharpe"] | str
