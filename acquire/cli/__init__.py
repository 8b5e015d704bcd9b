"""The command line. Each command is a thin call of a public function, imported only when it is needed."""

from acquire.cli.app import main

__all__ = ["main"]
