"""Robust, sparse mean-variance portfolios in JAX."""
