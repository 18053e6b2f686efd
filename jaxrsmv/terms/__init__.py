"""Every limit and cost is a term: one class in one file, which states itself as the parts in `parts`.

Nothing here imports JAX or pandas, so that the command line can list the terms' flags at once.
"""
