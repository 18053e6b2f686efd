"""Earlier releases pickled their backtests under this name."""

from jaxrsmv.results.backtests import BacktestResult

__all__ = ["BacktestResult"]
