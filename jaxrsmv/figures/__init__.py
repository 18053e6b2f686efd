"""Figures of a result that the solver does not report."""
