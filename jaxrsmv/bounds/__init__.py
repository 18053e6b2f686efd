"""Lower bounds, and the certificates that back them."""
