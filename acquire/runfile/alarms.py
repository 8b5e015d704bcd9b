"""A run's alarms, from the events that raise and clear them."""

from dataclasses import dataclass, replace
from typing import Literal

from acquire.runfile.reader import RunFile

ALARM = "alarm"
State = Literal["ok", "high", "low", "overload", "silent"]


@dataclass(frozen=True)
class Alarm:
    """`start` and `end` are seconds from the run's start. `end` is None for one that was never cleared."""

    channel: str
    state: State
    start: float
    end: float | None
    value: float | None
    text: str


@dataclass(frozen=True)
class _Change:
    state: State
    t: float
    value: float | None = None


def alarms_of(run: RunFile) -> list[Alarm]:
    """Resuming a run ends its alarms: one whose cause is still there is raised anew."""
    found: list[Alarm] = []
    raised: dict[int, int] = {}
    names = {channel.id: channel.name for channel in run.channels}
    for event in run.events:
        if event.kind == "resume":
            for index in raised.values():
                found[index] = replace(found[index], end=event.t_ns / 1e9)
            raised.clear()
        elif event.kind == ALARM and event.channel is not None and event.channel in names:
            (change,) = run.checked(_Change, [event.detail])
            if event.channel in raised:
                index = raised.pop(event.channel)
                found[index] = replace(found[index], end=change.t)
            if change.state != "ok":
                raised[event.channel] = len(found)
                found.append(Alarm(names[event.channel], change.state, change.t, None, change.value, event.text))
    return found
