"""From a bench file to readings: configuration, the plan, the clock, the procedures and the safe state."""

__all__: list[str] = []
