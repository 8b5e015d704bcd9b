"""A user's own loop, in Python. See docs/python.md."""
