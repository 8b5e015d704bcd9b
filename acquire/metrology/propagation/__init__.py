"""Uncertainty through a model: to first order, by Monte Carlo, and as a worst case."""
