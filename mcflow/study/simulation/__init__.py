"""Simulated data: what a Monte-Carlo study gives the engine."""
