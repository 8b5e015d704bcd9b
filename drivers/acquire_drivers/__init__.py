"""Instrument drivers and the links under them. Programs reach them through `acquire`."""

__all__: list[str] = []
