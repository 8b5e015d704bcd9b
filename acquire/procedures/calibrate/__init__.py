"""Calibrating meters against a source or a reference meter."""
