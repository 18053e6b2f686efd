"""The model as a skfolio optimiser, for scikit-learn's tools. It needs the `skfolio` extra."""

from collections.abc import Sequence
from copy import copy
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxrsmv.arguments import frames
from jaxrsmv.arguments.keywords import read_tables
from jaxrsmv.arguments.labels import check_unique
from jaxrsmv.backtesting.book import DUST
from jaxrsmv.backtesting.easing import ease, from_cash, limits_trading
from jaxrsmv.backtesting.mandate import Universe
from jaxrsmv.calls.api import solve
from jaxrsmv.data.history import returns_table
from jaxrsmv.errors import InputError
from jaxrsmv.options import Options
from jaxrsmv.results.solves import Result
from jaxrsmv.terms.term import Cost, Limit, PerAsset

try:
    from skfolio.exceptions import OptimizationError
    from skfolio.optimization import BaseOptimization
    from skfolio.prior import BasePrior, EmpiricalPrior
    from skfolio.utils.tools import check_estimator
    from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
    from sklearn.utils.validation import validate_data
except ImportError as error:
    raise ImportError("The estimator needs skfolio. Install it, or jaxrsmv's `skfolio` extra.") from error

__all__ = ["RobustSparse"]

MODEL = (
    "kappa", "epsilon", "phi", "bounds", "max_assets", "constraints", "trade_cost", "benchmark", "budget", "omega",
    "method", "t", "options", "goal", "rate", "costs",
)  # fmt: skip


def _has_portfolio(outcome: Result | InputError) -> bool:
    return isinstance(outcome, Result) and not np.isnan(outcome.weights).any()


class RobustSparse(BaseOptimization):
    """`jaxrsmv.solve` on the mean and covariance of a skfolio prior. Arguments not listed here are those of `solve`.

    Names that the returns lack are skipped, since an earlier step of a pipeline may have dropped them.

    Args:
        prior_estimator: any skfolio prior; by default `EmpiricalPrior()`. Assets that it gives no estimate for get
            weight 0.
        from_holdings: pass `previous_weights` to `solve` as `holdings`. skfolio's `cross_val_predict` then carries
            them from each fold to the next.
        previous_weights, portfolio_params, fallback, raise_on_failure: as for every skfolio optimiser.

    Attributes:
        weights_: one per column of the returns, but for a column of dates.
        result_: the `Result` of the solve, with its status, gap and limits.
        prior_estimator_: the fitted prior.
    """

    def __init__(
        self,
        *,
        kappa: float = 1.0,
        epsilon: float = 1.0,
        phi: PerAsset = 1e-3,
        bounds: tuple[PerAsset | None, PerAsset | None] | None = None,
        max_assets: int | None = None,
        constraints: Limit | Sequence[Limit] | None = None,
        costs: Cost | Sequence[Cost] | None = None,
        trade_cost: PerAsset | None = None,
        benchmark: PerAsset | None = None,
        budget: float | None = None,
        omega: Any = None,
        goal: str = "utility",
        rate: float = 0.0,
        method: str = "auto",
        t: float | None = None,
        options: Options | None = None,
        prior_estimator: BasePrior | None = None,
        from_holdings: bool = False,
        previous_weights: Any = None,
        portfolio_params: dict[str, Any] | None = None,
        fallback: Any = None,
        raise_on_failure: bool = True,
    ) -> None:
        super().__init__(
            portfolio_params=portfolio_params,
            fallback=fallback,
            previous_weights=previous_weights,
            raise_on_failure=raise_on_failure,
        )
        self.kappa, self.epsilon, self.phi = kappa, epsilon, phi
        self.bounds, self.max_assets, self.constraints, self.costs = bounds, max_assets, constraints, costs
        self.trade_cost, self.benchmark, self.budget, self.omega = trade_cost, benchmark, budget, omega
        self.goal, self.rate, self.method, self.t, self.options = goal, rate, method, t, options
        self.prior_estimator, self.from_holdings = prior_estimator, from_holdings

    @property
    def needs_previous_weights(self) -> bool:
        return self.from_holdings or super().needs_previous_weights

    def get_metadata_routing(self) -> MetadataRouter:
        mapping = MethodMapping().add(caller="fit", callee="fit")
        return MetadataRouter(type(self).__name__).add(prior_estimator=self.prior_estimator, method_mapping=mapping)

    def _previous(self) -> Any:
        """`previous_weights` as skfolio takes them: it knows names only in a dict."""
        labels = getattr(self, "_labels", None)
        given = frames.by_asset(self.previous_weights, labels)
        if not isinstance(given, pd.Series | dict) or labels is None:
            return given
        if isinstance(given, pd.Series):
            if isinstance(given.index, pd.RangeIndex) and not given.index.isin(labels).any():
                return given
            check_unique("previous_weights", given.index)
        named = dict(given.items())
        return named if hasattr(self, "feature_names_in_") else np.array([named.get(label, 0.0) for label in labels])

    def _by_name(self) -> Self:
        twin = copy(self)
        twin.previous_weights = self._previous()
        return twin

    def _clean_previous_weights(self, *args: Any, **keywords: Any) -> np.ndarray:
        return BaseOptimization._clean_previous_weights(self._by_name(), *args, **keywords)

    def _solve(self, mean: pd.Series, cov: np.ndarray, universe: Universe) -> Result:
        given = {name: value for name in MODEL if (value := getattr(self, name)) is not None}
        model = universe.narrow(read_tables(given, self._labels))
        if not self.from_holdings:
            if self.previous_weights is not None and not self.needs_previous_weights:
                raise InputError("previous_weights would be ignored. Set from_holdings=True, or leave them out.")
            return solve(mean, cov, **model)
        held, previous = (
            self._clean_previous_weights(self.n_features_in_, apply_investable_mask=False),
            self._previous(),
        )
        kept, everything = held[universe.mask], list(previous.values()) if isinstance(previous, dict) else held
        sold = np.abs(everything).sum() - np.abs(kept).sum()
        limits, budget = model.pop("constraints", []), float(model.get("budget", 1.0))
        is_first = not np.any(everything)

        def attempt(limits: list[Limit]) -> Result | InputError:
            try:
                return solve(mean, cov, **model, holdings=kept, constraints=limits or None)
            except InputError as error:
                return error

        limits = from_cash(limits, budget) if is_first else limits
        outcome = attempt(limits)
        if not _has_portfolio(outcome) and limits_trading(limits) and (is_first or sold > DUST):
            at_hand = pd.Series(kept, universe.labels)
            outcome = ease(attempt, _has_portfolio, limits, at_hand, sold=sold, budget=budget).outcome
        if isinstance(outcome, InputError):
            raise outcome
        return outcome

    def fit(self, X: Any, y: Any = None, **fit_params: Any) -> Self:
        """`X` has the assets' returns. `y` and `fit_params` go to the prior."""
        routed, X = process_routing(self, "fit", **fit_params), returns_table(X)
        validate_data(self, X, skip_check_array=True)
        self._labels = X.columns if isinstance(X, pd.DataFrame) else None
        self.prior_estimator_ = check_estimator(self.prior_estimator, default=EmpiricalPrior(), check_type=BasePrior)
        prior = self.prior_estimator_.fit(X, y, **routed.prior_estimator.fit).return_distribution_

        mask, named = np.isfinite(prior.mu) & np.isfinite(prior.covariance.diagonal()), self._labels is not None
        universe = Universe(self._labels if named else pd.RangeIndex(len(mask)), mask, open_ended=named)
        mean, cov = pd.Series(prior.mu[mask], universe.labels), prior.covariance[np.ix_(mask, mask)]
        self.result_ = self._solve(mean, cov, universe)
        if np.isnan(self.result_.weights).any():
            raise OptimizationError(f"The solve ended as {self.result_.status}. {self.result_.message}")
        self.weights_ = np.zeros(len(mask))
        self.weights_[mask] = self.result_.weights
        return self

    def predict(self, X: Any) -> Any:
        """The skfolio `Portfolio` of the fitted weights on these returns."""
        return BaseOptimization.predict(self._by_name(), returns_table(X))
