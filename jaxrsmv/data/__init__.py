"""From files to a mean and a covariance. Nothing here imports JAX."""
