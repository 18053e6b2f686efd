"""Sizes past which input is refused at once. Nothing here imports JAX."""

# The matrix alone takes 3.2 GB at this size, and a solve holds a few of its size.
MAX_DENSE_ASSETS = 20_000
MAX_GRID_CELLS = 1_000_000
# Cells times assets: the weights of a sweep take 8 GB at this size.
MAX_GRID_WEIGHTS = 1_000_000_000
# The strong bound factorises a covariance matrix at every step. A factor model has no such limit.
MAX_EXACT_ASSETS = 2_000
# Linear limits. Every round of the search factorises a matrix of this order.
MAX_ROWS = 1_000
# For one asset. Each knot within its bounds adds one, and so does each weight with a value of its own.
MAX_SEGMENTS = 128
# A plot of a sweep has one panel for each cell of the axes before the last two.
MAX_PANELS = 12
