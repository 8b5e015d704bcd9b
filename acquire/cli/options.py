"""What the commands share: their common arguments, and printing a result."""

import json
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

Bench = Annotated[Path, Argument(metavar="BENCH", help="A bench file (TOML).")]


Run = Annotated[Path, Argument(metavar="RUN", help="A run file.")]


Json = Annotated[bool, Option("--json", help="Print one JSON document.")]


Simulate = Annotated[bool, Option("--simulate", help="Use simulators; the bench's addresses are not opened.")]


def present(result: Any, view: str, as_json: bool) -> None:
    """Print a result as JSON, or through the named module of `acquire.cli.views`."""
    if as_json:
        print(json.dumps(result.to_dict(), allow_nan=False))
    else:
        import_module(f"acquire.cli.views.{view}").present(result)
