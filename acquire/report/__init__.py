"""Results as people read them: in a terminal, and as HTML."""

__all__: list[str] = []
