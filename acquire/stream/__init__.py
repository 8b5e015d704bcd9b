"""Runs, sent to an MQTT broker and rebuilt from it. See docs/mqtt.md."""

__all__: list[str] = []
