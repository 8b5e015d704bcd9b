"""The run file: its format, and writing and reading it."""
