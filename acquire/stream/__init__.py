"""Readings and results, published to an MQTT broker."""

__all__: list[str] = []
