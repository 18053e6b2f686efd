"""An explanation as one page of HTML. Nothing here imports JAX."""
