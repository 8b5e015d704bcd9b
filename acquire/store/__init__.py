"""The run file, and tables read from and written to users' files."""

__all__: list[str] = []
