"""Limits that cannot all hold: find them from the table, and name them."""
