"""The commands that send, gather and watch runs."""

import typer

app = typer.Typer()
