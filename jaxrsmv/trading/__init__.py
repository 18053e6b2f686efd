"""From weights to orders in whole lots."""
