"""The errors that an instrument holds in its queue when a run connects to it."""

import re
from collections.abc import Iterable

from acquire.engine.recorder import Recorder

# Codes differ from maker to maker, so the words decide.
_OF_ACCURACY = re.compile(r"\ba?cal(ib|\b)|\bzero|self.?test|hardware|checksum", re.IGNORECASE)
_LONGEST = 200


def take_errors(drivers: Iterable[object]) -> list[str]:
    """Empty an instrument's error queue, through each of its drivers that has the method `queued_errors`."""
    return [error[:_LONGEST] for driver in drivers for error in getattr(driver, "queued_errors", list)()]


def record_errors(recorder: Recorder, name: str, errors: list[str]) -> None:
    """Store the errors as an event. Those that bear on accuracy also become a note of the result."""
    if errors:
        serious = ", ".join(filter(_OF_ACCURACY.search, errors))
        text = serious and f"{name} reported error {serious} when it was connected, so its specification may not hold"
        recorder.event("queued-error", text, detail={"instrument": name, "errors": errors})
