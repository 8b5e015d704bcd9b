"""Links: how bytes reach an instrument, and how replies stay matched to their queries."""

from acquire_drivers.links.address import Connection, is_serial, transport_for
from acquire_drivers.links.link import Dialect, Link
from acquire_drivers.links.recording import Recording, Replay
from acquire_drivers.links.transport import SerialSettings, Transport

__all__ = [
    "Connection",
    "Dialect",
    "Link",
    "Recording",
    "Replay",
    "SerialSettings",
    "Transport",
    "is_serial",
    "transport_for",
]
