"""The HP (Agilent, Keysight) 3458A multimeter, which has GPIB only and a language of its own."""

import math
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from acquire_drivers import bursts, replies
from acquire_drivers.datasheet import Datasheet, integrates, integration_time
from acquire_drivers.errors import InstrumentError, NoReplyError, OverrunError, SettingError
from acquire_drivers.links import Dialect, Link
from acquire_drivers.model_files import ModelData
from acquire_drivers.roles import Burst, BurstProfile, MeterSetup, Reading, Timing
from acquire_drivers.scpi_meter import on_off
from acquire_drivers.settings import WatchedSettings

if TYPE_CHECKING:
    from acquire_drivers.bursts import Samples

_FUNCTIONS = {"dcv": "DCV", "acv": "ACV", "dci": "DCI", "aci": "ACI", "ohm2": "OHM", "ohm4": "OHMF"}
_ERRORS = "ERRSTR?"
# Release the bus while working, stop running free, and end each reply with EOI. PRESET undoes all three.
_OPENING = "INBUF ON;TARM HOLD;END ALWAYS"
_WATCHED = "FUNC?", "APER?", "AZERO?", "FIXEDZ?", "OCOMP?", "SETACV?", "RES?", "DELAY?"
_HAS_ERROR = 32
_TOO_FAST, _MEMORY_FULL = 4, 128
_LONGEST_SINT_APERTURE = 10.8e-6
_STEP = 100e-9
_TIMEBASE = _HOST_TIMEBASE = 1e-4
_LARGEST_COMPENSATED = 1e5
# Offset compensation switches the current, and on these ranges the cable's insulation takes long to follow.
_ABSORBING, _ABSORPTION_DELAY = 1e4, 1.0

# The manual gives a plus sign and 8 decimals; meters are known to send a space and 9.
parse_reading = replies.reading_parser(r"[ +-]\d\.\d{8,9}E[+-]\d\d")


def _is_compensated(setup: MeterSetup) -> bool:
    """The specification is for offset compensation on."""
    return setup.function in ("ohm2", "ohm4") and setup.autozero and setup.range <= _LARGEST_COMPENSATED


class _Sheet(Datasheet):
    def resolve(self, setup: MeterSetup) -> MeterSetup:
        setup = super().resolve(setup)
        if setup.aperture is None and setup.nplc > 1 and setup.nplc % (10 if setup.nplc > 10 else 1):
            raise SettingError(f"the 3458A has no nplc of {setup.nplc:g}: above 1 it is whole, and above 10 in tens")
        if setup.trigger_delay is None and _is_compensated(setup) and setup.range >= _ABSORBING:
            return replace(setup, trigger_delay=_ABSORPTION_DELAY)
        return setup

    def _ac_mode(self, setup: MeterSetup) -> str:
        return "synchronous sampling" if setup.function == "acv" else "analog rms conversion"

    def _timing(self, setup: MeterSetup) -> Timing:
        """A number of mains cycles is rounded to the steps of its clock, perhaps downwards."""
        timing = super()._timing(setup)
        if _is_compensated(setup):  # the delay may come before each of four conversions
            timing = replace(timing, longest=timing.longest + 3 * timing.delay)
        if setup.aperture is not None:
            return timing
        aperture, zeroing = (max(0.9999 * time - _STEP, 0.0) for time in (timing.aperture, timing.zeroing))
        return replace(timing, aperture=aperture, zeroing=zeroing)


def _least_period(aperture: float) -> float:
    return 10e-6 if aperture <= 1.4e-6 else 20e-6 if aperture <= 3e-6 else aperture + 30e-6


def _burst_setup(sheet: Datasheet, burst: Burst) -> MeterSetup:
    bursts.check_burst(sheet.name, burst, ("dcv", "dci", "ohm2"), (10e-6, 6000), 2**24 - 1)
    aperture = 1.4e-6 if burst.period < 20e-6 else 3e-6 if burst.period < 70e-6 else round(burst.period / 2, 7)
    return bursts.fitted(sheet, burst, _least_period, aperture)


def _plan(sheet: Datasheet, burst: Burst) -> BurstProfile:
    meter = bursts.integrating_profile(sheet, burst, _burst_setup(sheet, burst))
    return BurstProfile(meter, timebase=_TIMEBASE, jitter=100e-12, checked=False)


class HP3458A:
    _stream: "_Stream"

    def __init__(self, link: Link, sheet: Datasheet) -> None:
        self._link = link
        self._sheet = sheet
        self._duration = 0.0
        self._width = 0
        self._settings = WatchedSettings(link)
        self._farewell: tuple[str, ...] = ()

    def connect(self) -> str:
        self._settings.forget()
        return self._link.identify()

    def queued_errors(self) -> list[str]:
        return replies.drain_errors(self._link, _ERRORS)

    def configure(self, setup: MeterSetup) -> None:
        self._configure(self._sheet.resolve(setup), compensated=True)

    def _configure(self, setup: MeterSetup, compensated: bool) -> None:
        link = self._link
        self.queued_errors()
        self._farewell = ("LOCK OFF",)
        self._send(self._commands(setup, compensated))
        if setup.range:
            self._settings.remember(_WATCHED, ("ARANGE?", "MATH?"), ("TERM?",))
            replies.confirm(link, "RANGE?", setup.range, 1.2 * setup.range)
        else:
            self._settings.remember(("FSOURCE?",), ("MATH?",), ("TERM?",))
            # The reply also holds the range, which follows the input.
            self._settings.add("FUNC?", lambda text: str(replies.whole(text.split(",")[0])))
        if integrates(setup):
            if setup.aperture is None:
                # Below one cycle it counts in steps of 100 ns.
                replies.confirm(link, "NPLC?", setup.nplc - 1e-5, setup.nplc + 1e-5)
            else:
                replies.confirm(link, "APER?", setup.aperture - _STEP, setup.aperture + _STEP)
        self._duration = 1.5 * self._sheet.profile(setup).timing.longest

    def _commands(self, setup: MeterSetup, compensated: bool) -> Iterator[str]:
        yield f"PRESET NORM;{_OPENING}"
        # PRESET NORM leaves TRIG SYN, under which any read of the bus would take a reading.
        yield "TRIG AUTO"
        if setup.function == "frequency":
            # The resolution, in percent, chooses the gate time of 1 s.
            yield from ("FSOURCE ACV", "FREQ AUTO,0.00001")
        else:
            yield f"{_FUNCTIONS[setup.function]} {setup.range:.10g}"
        yield "NDIG 8"
        yield "LOCK ON"
        if setup.function == "acv":
            yield "SETACV SYNC"
            # In percent. Left to itself, it resolves 0.01 %.
            yield f"RES {100 * self._sheet.profile(setup).resolution / setup.range:.6g}"
            yield f"LFILTER {on_off(0 < setup.frequency <= 50e3)}"
        if setup.frequency:
            yield f"ACBAND {max(0.9 * setup.frequency, 1):.6g},{1.1 * setup.frequency:.6g}"
        if setup.function == "aci":
            yield "NPLC 10"
        if integrates(setup):
            yield f"NPLC {setup.nplc:.10g}" if setup.aperture is None else f"APER {setup.aperture:.10g}"
            yield f"AZERO {on_off(setup.autozero)}"
        if setup.function == "dcv":
            yield "FIXEDZ OFF"
        if setup.function in ("ohm2", "ohm4"):
            yield f"OCOMP {on_off(compensated and _is_compensated(setup))}"
        if setup.trigger_delay is not None:
            yield f"DELAY {setup.trigger_delay:.10g}"

    def _send(self, commands: Iterable[str]) -> None:
        for command in commands:
            replies.command(self._link, command, _ERRORS)

    def read(self) -> Reading:
        return Reading(*self._link.exchange("TARM SGL", self._parse, self._duration))

    def _parse(self, text: str) -> float:
        """A meter that has sent 9 decimals does so always, so a reply with 8 has then lost one."""
        value = parse_reading(text)
        if not math.isnan(value):
            if len(text) < self._width:
                raise ValueError(text)
            self._width = len(text)
        return value

    def check(self) -> None:
        replies.check_errors(self._link, _ERRORS, "its readings")

    def confirm(self) -> None:
        self._settings.confirm()

    def arm(self, burst: Burst) -> float:
        link, setup = self._link, _burst_setup(self._sheet, burst)
        self._configure(setup, compensated=False)
        size = 2 if integration_time(setup)[1] <= _LONGEST_SINT_APERTURE else 4
        form = "SINT" if size == 2 else "DINT"
        self._send(
            (
                f"MFORMAT {form}",
                f"OFORMAT {form}",
                "DISP OFF",
                f"TIMER {burst.period:.10g}",
                f"NRDGS {burst.count},TIMER",
                "MEM FIFO",
                "END ON",
            )
        )
        period = replies.ask_twice(link, "TIMER?", replies.number)
        scale = replies.ask_twice(link, "ISCALE?", replies.number)
        progress = bursts.BurstState(link, self._sheet.profile(setup), period, burst.count)
        self._stream = _Stream(link, progress, size, scale, max(burst.timebase, _TIMEBASE))
        return period

    def trigger(self) -> tuple[int, int]:
        return self._stream.start()

    def fetch(self) -> "Samples":
        return self._stream.fetch()

    def abort(self) -> None:
        # Only a device clear ends a burst, and getting back in step sends one. An adapter that is busy with the
        # stream has to be opened anew for that, which takes a second attempt.
        for _ in range(2):
            with suppress(InstrumentError):
                self._link.identify()
                self._link.write(f"PRESET NORM;{_OPENING};DISP ON")
                return

    def close(self) -> None:
        self._link.close(self._farewell)


class _Stream:
    """A burst's samples, drained from the meter's memory while it runs.

    The meter answers no query until the burst is over, and nothing marks a sample that it has dropped. So samples
    are held back until their number shows that none is missing: by the clock, or else at the burst's end.
    """

    def __init__(self, link: Link, progress: bursts.BurstState, size: int, scale: float, timebase: float) -> None:
        self._link, self._progress = link, progress
        self._size, self._scale = size, scale
        self._fastest = 1 + timebase + _HOST_TIMEBASE
        self._held = bytearray()
        self._vouched = 0
        self._requested_ns = 0
        self._is_over = False

    def start(self) -> tuple[int, int]:
        link, progress, timing = self._link, self._progress, self._progress.timing
        self._requested_ns = link.start_stream("TARM SGL")
        # Only the first sample's arrival shows that the burst has begun.
        self._held += link.read_stream(self._size, timing.longest)
        progress.taken, progress.started_ns = 1, link.now()
        return (
            self._requested_ns + math.floor((timing.delay + timing.aperture / 2) * 1e9),
            progress.started_ns - math.floor(timing.aperture / 2 * 1e9),
        )

    def fetch(self) -> "Samples":
        import numpy as np

        try:
            if not self._is_over:
                self._drain()
        except InstrumentError:
            self._vouched, self._is_over = 0, True
            raise
        length = min(self._vouched, 1 << 18)
        codes = np.frombuffer(bytes(self._held[:length]), f">i{self._size}")
        del self._held[:length]
        self._vouched -= length
        top = 2 ** (8 * self._size - 1) - 1
        return np.where((codes >= top) | (codes <= -top), np.nan, codes * self._scale)

    def _drain(self) -> None:
        link, progress = self._link, self._progress
        periods = (link.now() - progress.started_ns) / 1e9 / progress.period
        count = min(1 + int(periods / (1 + bursts.TIMEBASE_MARGIN)) - progress.taken, progress.portion)
        if count > 0:
            self._take(count)
        if not progress.portion:
            link.end_stream()
            self._check_register()
            self._vouched, self._is_over = len(self._held), True
        elif self._vouched < len(self._held):
            if (link.serial_poll() or 0) & _HAS_ERROR:
                self._check_register()
                raise InstrumentError(f"{link.label} showed an error after {progress.taken} samples")
            if self._is_up_to_date():
                self._vouched = len(self._held)

    def _take(self, count: int) -> None:
        link, progress = self._link, self._progress
        try:
            self._held += link.read_stream(count * self._size)
        except NoReplyError:
            arrived, odd = divmod(link.unread(), self._size)
            self._check_register()
            if odd:
                raise
            raise OverrunError(
                f"{link.label} sent only {progress.taken + arrived} of the {progress.taken + count} samples that "
                "were due. It drops samples when its memory is not read fast enough."
            ) from None
        progress.taken += count

    def _is_up_to_date(self) -> bool:
        """Whether as many samples have arrived as the meter can have made by now, so that none is missing."""
        progress = self._progress
        arrived = progress.taken + self._link.unread() // self._size
        elapsed = (self._link.now() - self._requested_ns) / 1e9 * self._fastest
        return elapsed - progress.timing.shortest < arrived * progress.period

    def _check_register(self) -> None:
        """Asking in the middle of a burst ends it."""
        label, errors = self._link.label, self._link.ask("ERR?", replies.whole)
        if errors & _TOO_FAST:
            raise OverrunError(f"{label} could not keep the period (trigger too fast); give a shorter aperture")
        if errors & _MEMORY_FULL:
            raise OverrunError(f"{label} dropped samples: its memory was not read fast enough")
        if errors:
            raise InstrumentError(f"{label} reports the error bits {errors} during its burst")


_DIALECT = Dialect(
    # A space stands for the plus sign, and binary data may follow the LF at once.
    padding="",
    line_end=re.compile(rb"\r?\n"),
    opening=(_OPENING,),
    identity_query="ID?",
    identity=re.compile(r"(HP ?|Agilent |Keysight )3458A[ -~]*$", re.IGNORECASE),
)


def model(data: ModelData) -> bursts.SamplingMultimeter:
    return bursts.SamplingMultimeter(_Sheet.of(data), _DIALECT, HP3458A, _plan)
