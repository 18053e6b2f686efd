"""Benchmarks, and the markets and peers that the tests and scripts share with them."""
