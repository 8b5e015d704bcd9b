"""Verdicts against a tolerance, and how long an item stays within it."""
