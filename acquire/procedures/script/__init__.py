"""A user's own loop, in Python. See docs/reference/python.md."""
