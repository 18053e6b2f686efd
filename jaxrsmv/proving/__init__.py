"""What can be proven of a grid: bounds and optima for its cells, and why some have no portfolio."""
