"""The command for a model file."""

import typer

app = typer.Typer()
