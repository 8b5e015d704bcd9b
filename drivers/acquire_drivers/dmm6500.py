"""The Keithley DMM6500 multimeter, in its native SCPI language."""

import math
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from acquire_drivers import bursts, replies
from acquire_drivers.datasheet import AcFilters, Datasheet, integrates
from acquire_drivers.errors import InstrumentError, OverrunError, SettingError
from acquire_drivers.functions import FUNCTIONS
from acquire_drivers.links import Dialect, Link
from acquire_drivers.model_files import ModelData
from acquire_drivers.roles import Burst, BurstProfile, MeterProfile, MeterSetup, Timing
from acquire_drivers.scpi_meter import ERRORS, HEADERS, ScpiMeter, integration_command, on_off, range_commands

_FILTERS = AcFilters((3, 30))
if TYPE_CHECKING:
    from acquire_drivers.bursts import Samples

_DIGITIZERS = {"dcv": "VOLT", "dci": "CURR"}
_BUFFER = '"defbuffer1"'
_BUFFER_SIZES = 10, 7_000_000
_DIGITIZER_BITS = 16

_parse_one = replies.reading_parser()


def parse_reading(text: str) -> float:
    """The same reading twice. The meter writes no plus sign, so only a repeat shows a lost minus."""
    first, second = (part.strip() for part in text.split(";"))
    if first != second:
        raise ValueError(text)
    return _parse_one(first)


def _digitizing(sheet: Datasheet, burst: Burst) -> tuple[int, float]:
    """The sample rate and the aperture. The digitizer is a converter of its own, to which nplc does not apply."""
    bursts.check_burst(sheet.name, burst, tuple(_DIGITIZERS), (1e-6, 1e-3), _BUFFER_SIZES[1])
    setup, rate = burst.setup, round(1 / burst.period)
    sheet.resolve(replace(setup, aperture=None))
    if setup.range < 1e-4:
        raise SettingError(f"the {sheet.name} digitizes current only on its ranges from 100 µA up")
    most = 10**6 // rate
    microseconds = most if setup.aperture is None else round(setup.aperture * 1e6, 6)
    if microseconds not in range(1, most + 1):
        raise SettingError(f"at this period, the aperture of the {sheet.name} is a whole 1 to {most} µs")
    return rate, microseconds / 1e6


def _plan(sheet: Datasheet, burst: Burst) -> BurstProfile:
    aperture = _digitizing(sheet, burst)[1]
    full_scale = sheet.profile(replace(burst.setup, aperture=None)).full_scale
    meter = MeterProfile(
        full_scale=full_scale,
        resolution=2 * full_scale / 2**_DIGITIZER_BITS,
        noise=0.0,
        timing=Timing(0.0, aperture, 0.0, aperture),
        accuracy=None,
        caveats=("no figure is known for the accuracy or the noise of its digitizer",),
    )
    return BurstProfile(meter, None, None)


def require_scpi(link: Link) -> None:
    if (language := replies.ask_twice(link, "*LANG?", str)) != "SCPI":
        raise InstrumentError(
            f"{link.label} speaks {language}. Set its command set to SCPI (MENU, Settings), and restart it."
        )


class DMM6500(ScpiMeter):
    read_query = ":READ?;:FETC?"
    parse = staticmethod(parse_reading)
    must_be_off = ("{}:REL:STAT?", "{}:AVER:STAT?", "CALC:{}:MATH:STAT?")
    _progress: bursts.BurstState

    def _prepare(self) -> None:
        if not self._is_reset:
            require_scpi(self._link)

    def queued_errors(self) -> list[str]:
        """Its command set is checked first, since in any but SCPI it would not answer."""
        self._prepare()
        return super().queued_errors()

    def _commands(self, setup: MeterSetup) -> Iterator[str]:
        header = HEADERS[setup.function]
        yield f'SENS:FUNC "{header}"'
        # Left to itself, it rounds its replies to the digits of its display.
        yield "FORM:ASC:PREC 10"
        yield from range_commands(setup)
        if setup.function == "temperature":
            yield from ("TEMP:TRAN FRTD", "TEMP:RTD:FOUR PT385", "TEMP:UNIT CELS")
        if FUNCTIONS[setup.function].alternating:
            yield f"{header}:DET:BAND {_FILTERS.chosen(setup):g}"
        else:
            yield integration_command(setup)
        if integrates(setup):
            yield f"{header}:AZER {on_off(setup.autozero)}"
        if setup.function == "dcv":
            yield "VOLT:DC:INP AUTO"
        if setup.trigger_delay is not None:
            yield f"{header}:DEL:AUTO OFF"

    def arm(self, burst: Burst) -> float:
        link, (rate, aperture), span = self._link, _digitizing(self._sheet, burst), burst.setup.range
        function = _DIGITIZERS[burst.setup.function]
        header = f"DIG:{function}"
        self._is_reset = False
        self._take_control()
        self._is_reset = False  # so that the next use resets what the burst sets
        self._send(
            (
                f'DIG:FUNC "{function}"',
                f"{header}:RANG {span:.10g}",
                f"{header}:SRAT {rate}",
                f"{header}:APER {aperture:.10g}",
                *(["DIG:VOLT:INP AUTO"] if function == "VOLT" else []),
                # The buffer holds the whole burst and never wraps, so a sample's index is its place in time.
                f"TRAC:POIN {max(burst.count, _BUFFER_SIZES[0])},{_BUFFER}",
                f"TRAC:FILL:MODE ONCE,{_BUFFER}",
                f"TRAC:CLE {_BUFFER}",
                'TRIG:LOAD "Empty"',
                "FORM:DATA REAL",
                "FORM:BORD NORM",
            )
        )
        link.write(f"TRIG:BLOC:MDIG 1,{_BUFFER},{burst.count}")
        if replies.drain_errors(link, ERRORS):  # old firmware has another name for the block
            self._send((f"TRIG:BLOC:DIG 1,{_BUFFER},{burst.count}",))
        watched = "DIG:FUNC?", f"{header}:RANG?", f"{header}:APER?"
        self._settings.remember(watched, [f"{header}:REL:STAT?"], [self.terminals_query])
        replies.confirm(link, f"{header}:RANG?", span, 1.1 * span)
        period = 1 / replies.ask_twice(link, f"{header}:SRAT?", replies.number)
        self._progress = bursts.BurstState(link, _plan(self._sheet, burst).meter, period, burst.count)
        return period

    def trigger(self) -> tuple[int, int]:
        reply = self._link.exchange(f":INIT;:TRAC:ACT? {_BUFFER}", replies.whole)
        return self._progress.start(reply.earliest_ns, reply.latest_ns)

    def fetch(self) -> "Samples":
        link, progress = self._link, self._progress
        if not progress.portion:
            return bursts.no_samples()
        stored = link.exchange(f"TRAC:ACT? {_BUFFER}", replies.whole)
        replies.check_errors(link, ERRORS, f"{progress.taken} samples")
        if (count := min(stored.value - progress.taken, progress.portion)) <= 0:
            progress.check_alive(stored.request_ns)
            return bursts.no_samples()
        last = progress.taken + count
        data = link.ask_block(f"TRAC:DATA? {progress.taken + 1},{last},{_BUFFER},READ", 8 * count)
        # Any sample that was lost so far shows in the time of the last one.
        (instant,) = struct.unpack(">d", link.ask_block(f"TRAC:DATA? {last},{last},{_BUFFER},REL", 8))
        if not math.isclose(instant, expected := (last - 1) * progress.period, rel_tol=0, abs_tol=progress.period / 2):
            raise OverrunError(
                f"{link.label} lost samples after the first {progress.taken}, or does not keep its rate: "
                f"it took sample {last} at {instant:.9g} s, not at {expected:.9g} s"
            )
        progress.taken = last
        return progress.from_doubles(data)

    def abort(self) -> None:
        with suppress(InstrumentError):
            self._link.write("ABOR")
            self._link.write("FORM:DATA ASC")


def model(data: ModelData) -> bursts.SamplingMultimeter:
    return bursts.SamplingMultimeter(Datasheet.of(data, _FILTERS), Dialect(), DMM6500, _plan)
