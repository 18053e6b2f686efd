"""`explain`: a portfolio, and what a batch of nearby solves tells about it."""
