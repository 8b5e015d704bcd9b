"""Where a run stopped, and whether it may go on."""

import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from acquire.bench.clock import Clock
from acquire.bench.keys import LINK_KEYS
from acquire.engine.plan import BenchPlan
from acquire.engine.procedure import Position
from acquire.errors import InputError
from acquire.keys import Key
from acquire.runfile import schema
from acquire.runfile.reader import read_run

_FREE_TABLES = ("mqtt", "simulate")
_CLOCKS_AGREE_NS = 500_000_000


class ResumedRun:
    """The part of a run that is on file. Making one checks that the plan is still the same."""

    def __init__(self, path: Path, plan: BenchPlan) -> None:
        with read_run(path) as run:
            run.check()
            self.seq = run.last_seq()
            done = frozenset(point.id for point in run.points if point.status == "done")
            self.position = Position({channel.id: run.next_n(channel.id) for channel in run.channels}, done)
            last = [reading.reply_ns or reading.scheduled_ns for _, reading in run.readings(max(self.seq - 64, 0))]
        self._run, self.header, self.events = run, run.header, len(run.events)
        self._last_ns = max([0, *last, *(event.t_ns for event in run.events)])
        if self.header.status == "complete" and (plan.procedure.steps or plan.procedure.duration):
            raise InputError(f"{path} is complete, so there is nothing to resume")
        before, now = (_binding(text) for text in (self.header.bench_text, plan.file.text))
        for key in _differences(before, now):
            raise plan.file.error(f"this has changed since {path} was begun, so that run cannot be resumed", *key)
        if [channel.name for channel in run.channels] != [channel.name for channel in plan.procedure.channels]:
            raise plan.file.error(f"the order of the channels has changed, so {path} cannot be resumed")

    def check_same(
        self, instruments: Sequence[schema.Instrument], channels: Sequence[schema.Channel], period_ns: float | None
    ) -> None:
        path, identities = self._run.path, {part.name: part.identity for part in self._run.instruments}
        for instrument in instruments:
            if instrument.identity != identities.get(instrument.name):
                raise InputError(
                    f"{path} cannot be resumed with another instrument: {instrument.name} was "
                    f"{identities.get(instrument.name)!r}, and is now {instrument.identity!r}"
                )
        if [part.definition for part in instruments] != [part.definition for part in self._run.instruments]:
            raise InputError(f"{path} cannot be resumed: an instrument file that it names has changed")
        if period_ns != self.header.period_ns or [c.calibration for c in channels] != [
            c.calibration for c in self._run.channels
        ]:
            raise InputError(f"{path} cannot be resumed: its period, or a calibration that it names, has changed")

    def continued(self, clock: Clock) -> tuple[schema.Header, str]:
        """The header with the run's start on the present monotonic clock, and words for the record.

        That clock does not survive a reboot, and may stand still while the computer sleeps. It is trusted across
        the gap only if the wall clock agrees with it.
        """
        now_ns = clock.now()
        by_wall_ns = self._last_ns + clock.utc() - self._run.utc_ns(self._last_ns)
        same_clock = abs(now_ns - self.header.start_ns - by_wall_ns) < _CLOCKS_AGREE_NS
        start_ns = self.header.start_ns if same_clock else now_ns - by_wall_ns
        if (gap_ns := now_ns - start_ns - self._last_ns) < 0:
            raise InputError(f"{self._run.path} cannot be resumed: this computer's clock is behind its last reading")
        text = f"the run was resumed after a gap of {gap_ns / 1e9:.1f} s"
        if not same_clock:
            text += ", measured on the wall clock; u(t) does not hold that clock's error"
        return replace(self.header, start_ns=start_ns, status="running", message="", end_ns=None), text


def _binding(bench_text: str) -> dict[str, Any]:
    """A bench file without what may change between two sittings: how instruments are reached, and who listens."""
    data = {key: value for key, value in tomllib.loads(bench_text).items() if key not in _FREE_TABLES}
    for instrument in data.get("instruments", {}).values():
        for key in LINK_KEYS:
            instrument.pop(key, None)
    return data


def _differences(before: object, now: object, *key: Key) -> Iterator[tuple[Key, ...]]:
    if isinstance(before, dict) and isinstance(now, dict):
        for name in {**before, **now}:
            yield from _differences(before.get(name), now.get(name), *key, name)
    elif isinstance(before, list) and isinstance(now, list) and len(before) == len(now):
        for index, pair in enumerate(zip(before, now, strict=True)):
            yield from _differences(*pair, *key, index)
    elif before != now:
        yield key
