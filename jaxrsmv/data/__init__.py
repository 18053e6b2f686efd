"""From files to a mean and a covariance. Only `estimators` imports JAX."""
