"""Runs over MQTT: publishing them, and collecting them. See docs/reference/mqtt.md."""
