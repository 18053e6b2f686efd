"""The capacities with which a search begins, and the size of market that needs no other."""

# For a portfolio of few names in the pure layer. Without effort, no annealing is compiled for it.
SMALL_ROOM = 32
# The host's first capacity, and the pure layer's for a covariance matrix.
USUAL_ROOM = 128
# All assets of a market up to this size fit in that. So its dense end is the whole market, and it needs no path.
SMALL_MARKET = USUAL_ROOM
