"""The Keysight Truevolt multimeters: 34461A, 34465A and 34470A."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from acquire_drivers import bursts, replies
from acquire_drivers.datasheet import FOUR_WIRE, AcFilters, Datasheet, Multimeter, integrates
from acquire_drivers.errors import InstrumentError, OverrunError
from acquire_drivers.functions import FUNCTIONS
from acquire_drivers.links import Dialect
from acquire_drivers.model_files import ModelData
from acquire_drivers.roles import Burst, BurstProfile, MeterSetup
from acquire_drivers.scpi_meter import (
    ERRORS,
    HEADERS,
    ScpiMeter,
    conf_command,
    delay_commands,
    integration_command,
    on_off,
)

FILTERS = AcFilters((3, 20))
if TYPE_CHECKING:
    from acquire_drivers.bursts import Samples

_MEMORY_OVERFLOW = 1 << 14
_FASTEST = 20e-6


class Truevolt(ScpiMeter):
    must_be_off = ("{}:NULL:STAT?", "CALC:SCAL:STAT?")

    def _commands(self, setup: MeterSetup) -> Iterator[str]:
        header, self._farewell = HEADERS[setup.function], ("SYST:LOC",)
        # CONF resets triggering, autozero and the input impedance, so it comes first.
        # The top AC range reads to 750 V, but its name in commands is 1000.
        yield conf_command(replace(setup, range=1000) if setup.range == 750 else setup)
        if setup.function == "temperature":
            yield from ("TEMP:TRAN:TYPE FRTD", "TEMP:TRAN:FRTD:RES 100", "UNIT:TEMP C")
        if FUNCTIONS[setup.function].alternating:
            yield f"{header}:BAND {FILTERS.chosen(setup):g}"
        else:
            yield integration_command(setup)
        if integrates(setup):
            if setup.aperture is not None:
                yield f"{header}:APER:ENAB ON"
            if setup.function not in FOUR_WIRE:
                yield f"{header}:ZERO:AUTO {on_off(setup.autozero)}"
        if setup.function == "dcv":
            yield "VOLT:DC:IMP:AUTO ON"
        if setup.trigger_delay is not None:
            yield from delay_commands(setup)


def _burst_setup(sheet: Datasheet, burst: Burst) -> MeterSetup:
    bursts.check_burst(sheet.name, burst, ("dcv", "dci", "ohm2"), (_FASTEST, 3600), 10**9)
    half_period = max(_FASTEST, round(2e-6 * int(burst.period / 4e-6), 6))
    return bursts.fitted(sheet, burst, lambda aperture: aperture, half_period)


def _plan(sheet: Datasheet, burst: Burst) -> BurstProfile:
    return BurstProfile(bursts.integrating_profile(sheet, burst, _burst_setup(sheet, burst)), None, None)


class TruevoltSampler(Truevolt):
    _progress: bursts.BurstState

    def arm(self, burst: Burst) -> float:
        link, setup = self._link, _burst_setup(self._sheet, burst)
        self.configure(setup)
        self._is_reset = False
        self._send(
            ("TRIG:SOUR BUS", "SAMP:SOUR TIM", f"SAMP:COUN {burst.count}", "FORM:DATA REAL,64", "FORM:BORD NORM")
        )
        # This depends on every other setting.
        if burst.period < (least := replies.ask_twice(link, "SAMP:TIM? MIN", replies.number)) * (1 - 1e-6):
            raise InstrumentError(
                f"{link.label} needs a period of {least:g} s or more with these settings; give a shorter aperture"
            )
        self._send((f"SAMP:TIM {burst.period:.10g}",))
        period = replies.ask_twice(link, "SAMP:TIM?", replies.number)
        self._progress = bursts.BurstState(link, self._sheet.profile(setup), period, burst.count)
        self._send(("*CLS", "INIT"))
        return period

    def trigger(self) -> tuple[int, int]:
        reply = self._link.exchange("*TRG;:DATA:POIN?", replies.whole)
        return self._progress.start(reply.earliest_ns, reply.latest_ns)

    def fetch(self) -> "Samples":
        link, progress = self._link, self._progress
        if not progress.portion:
            return bursts.no_samples()
        stored = link.exchange("DATA:POIN?", replies.whole)
        count = max(min(stored.value, progress.portion), 0)
        # R? erases what it sends, so a fault here ends the burst.
        data = link.ask_block(f"R? {count}", 8 * count) if count else b""
        # A full memory drops its oldest readings without an error. So the flag counts only if it is read after
        # the samples, and it is also read from the register that holds it once the memory has room again.
        if any(link.ask(f"STAT:QUES:{part}?", replies.whole) & _MEMORY_OVERFLOW for part in ("COND", "EVEN")):
            raise OverrunError(
                f"{link.label} overwrote samples after the first {progress.taken}: they were not fetched fast enough"
            )
        replies.check_errors(link, ERRORS, f"{progress.taken} samples")
        if not count:
            progress.check_alive(stored.request_ns)
        progress.taken += count
        return progress.from_doubles(data)

    def abort(self) -> None:
        with suppress(InstrumentError):
            self._link.write("ABOR")
            self._link.write("FORM:DATA ASC")


def model(data: ModelData) -> Multimeter:
    if data.get("timed"):
        return bursts.SamplingMultimeter(Datasheet.of(data, FILTERS), Dialect(), TruevoltSampler, _plan)
    return Multimeter(Datasheet.of(data, FILTERS), Dialect(), Truevolt)
