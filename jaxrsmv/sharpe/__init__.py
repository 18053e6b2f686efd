"""The goal of the best Sharpe ratio."""
