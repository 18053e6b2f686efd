"""Results as CSV, JSON and NPZ files, for the library and the command line alike. Nothing here imports JAX."""
