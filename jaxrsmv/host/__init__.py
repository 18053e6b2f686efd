"""The host layer: validation, labels, capacities, chunks and devices."""
