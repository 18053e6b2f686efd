"""The problem, its risk, its frontier and the linear algebra under them."""
