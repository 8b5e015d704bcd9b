"""Repeats a bench on simulators, and checks its claims against their truth. See docs/explanation/audit.md."""
