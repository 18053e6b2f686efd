"""What the calls return, as plain data."""
