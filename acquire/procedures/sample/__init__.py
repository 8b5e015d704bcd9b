"""Sampling channels on a grid of instants."""
