"""Modes of a solar model, and their rotational kernels."""
