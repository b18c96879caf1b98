"""Observed data: what an inversion gives the engine."""
