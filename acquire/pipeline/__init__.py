"""From a run file or a table to results."""

__all__: list[str] = []
