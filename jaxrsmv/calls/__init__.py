"""`solve` and `sweep`: from the arguments, through the host and the trees, to a result."""
