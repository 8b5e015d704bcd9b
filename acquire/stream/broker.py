"""Where a run is published."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    prefix: str
