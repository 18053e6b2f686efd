"""Run the cells of a grid through the stages: capacities, chunks and devices."""
