"""Branch and bound: the open nodes, the clock and the incumbent. The bounds themselves are in `jaxrsmv.proof`."""
