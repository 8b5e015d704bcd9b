"""Least squares, and the curves that correct a meter."""
