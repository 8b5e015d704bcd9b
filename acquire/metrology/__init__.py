"""The mathematics: pure NumPy and SciPy, with no input or output."""

__all__: list[str] = []
