"""Simulated instruments that speak the wire protocol and keep the truth.

They share no parser and no table with the drivers, so the two cannot share a mistake. Programs reach them
through `acquire.simulate`.
"""

__all__: list[str] = []
