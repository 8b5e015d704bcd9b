"""Samples in time: retiming, drift and the Allan deviation."""
