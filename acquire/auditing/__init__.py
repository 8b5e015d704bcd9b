"""Repeats a bench on simulators that know the truth, and counts how often its claims hold. See docs/audit.md."""
