"""The Keysight Truevolt multimeters: 34461A, 34465A and 34470A."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from acquire_drivers import bursts, replies
from acquire_drivers.datasheet import Datasheet, Multimeter, Range, bands, dc, needs_slow_filter
from acquire_drivers.errors import InstrumentError, OverrunError
from acquire_drivers.links import Dialect
from acquire_drivers.roles import Burst, BurstProfile, MeterSetup
from acquire_drivers.scpi_meter import ERRORS, HEADERS, ScpiMeter, delay_commands, integration_command, switch

if TYPE_CHECKING:
    from acquire_drivers.bursts import Samples

_MEMORY_OVERFLOW = 1 << 14
_FASTEST = 20e-6


class Truevolt(ScpiMeter):
    must_be_off = ("{}:NULL:STAT?", "CALC:SCAL:STAT?")

    def _commands(self, setup: MeterSetup) -> Iterator[str]:
        header, self._farewell = HEADERS[setup.function], ("SYST:LOC",)
        # CONF resets triggering, autozero and the input impedance, so it comes first.
        yield f"CONF:{header} {setup.range:.10g}"
        if setup.function == "acv":
            yield f"VOLT:AC:BAND {3 if needs_slow_filter(setup) else 20}"
        else:
            yield integration_command(setup)
            if setup.aperture is not None:
                yield f"{header}:APER:ENAB ON"
            if setup.function != "ohm4":
                yield f"{header}:ZERO:AUTO {switch(setup.autozero)}"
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


def _ac_volts(*rows: tuple[float, float, float]) -> dict[float, Range]:
    return {**dict.fromkeys((0.1, 1, 10, 100), Range(bands(3, *rows), finest=1)), 750: Range(bands(3, *rows), 750, 1)}


def _kilovolt(of_reading: float, of_range: float) -> Range:
    """Each volt above 500 V adds 0.02 mV."""
    return replace(dc(of_reading, of_range, top=1000), knee=500, adder=(-500 * 20e-6, 20e-6))


_34461A_OHMS = {
    1e2: dc(100, 40),
    **dict.fromkeys((1e3, 1e4, 1e5, 1e6), dc(100, 10)),
    1e7: dc(400, 10),
    1e8: dc(8000, 100, checked=False),
}
_34465A_OHMS = {
    1e2: dc(60, 40),
    **dict.fromkeys((1e3, 1e4, 1e5), dc(40, 5)),
    1e6: dc(70, 5),
    1e7: dc(250, 10),
    1e8: dc(3000, 10),
    1e9: dc(30000, 10),
}
_AMPERES = {0.01: dc(500, 200), 0.1: dc(500, 50), 3: dc(2000, 200, top=3)}
_34465A_RANGES = {
    "dcv": {
        0.1: dc(50, 35),
        1: dc(35, 4),
        10: dc(30, 4),
        100: dc(40, 6),
        1000: _kilovolt(40, 6),
    },
    "acv": _ac_volts(
        (5, 5000, 200), (10, 1000, 200), (20e3, 500, 200), (50e3, 700, 300), (100e3, 1500, 500), (300e3, 10000, 1000)
    ),
    "dci": {1e-6: dc(500, 50), 1e-5: dc(500, 20), 1e-4: dc(500, 10), 1e-3: dc(500, 50), 1: dc(800, 100), **_AMPERES},
    "ohm2": _34465A_OHMS,
    "ohm4": _34465A_OHMS,
}

_34461A = Datasheet(
    "34461A",
    {
        "dcv": {
            0.1: dc(50, 35),
            1: dc(40, 7),
            10: dc(35, 5),
            100: dc(45, 6),
            1000: _kilovolt(45, 10),
        },
        "acv": _ac_volts(
            (5, 10000, 300),
            (10, 3500, 300),
            (20e3, 600, 300),
            (50e3, 1200, 500),
            (100e3, 6000, 800),
            (300e3, 40000, 5000),
        ),
        "dci": {1e-4: dc(500, 250), 1e-3: dc(500, 60), 1: dc(1000, 100), **_AMPERES},
        "ohm2": _34461A_OHMS,
        "ohm4": _34461A_OHMS,
    },
    integration={0.02: (100, 100), 0.2: (10, 10), 1: (3, 10), 10: (1, 0), 100: (0.3, 0)},
    k=2,
    source="one-year specification, taken as k = 2",
    autozero="after",
    extra_delay=1e-3,
    overhead=0.1e-3,
)
_34465A = replace(
    _34461A,
    name="34465A",
    conditions="a recent ACAL",
    ranges=_34465A_RANGES,
    integration={
        0.001: (30, 30),
        0.002: (15, 15),
        0.006: (6, 6),
        0.02: (3, 3),
        0.06: (1.5, 1.5),
        0.2: (0.7, 0.7),
        1: (0.3, 0.3),
        10: (0.1, 0),
        100: (0.03, 0),
    },
    apertures=(_FASTEST, 1),
    aperture_step=2e-6,
    source="one-year specification after ACAL, taken as k = 2",
)
_34470A = replace(
    _34465A,
    name="34470A",
    ranges={
        **_34465A_RANGES,
        "dcv": {
            0.1: dc(40, 35),
            1: dc(20, 4),
            10: dc(16, 2),
            100: dc(38, 6),
            1000: _kilovolt(38, 6),
        },
    },
    integration={**_34465A.integration, 1: (0.1, 0.1), 10: (0.03, 0), 100: (0.01, 0)},
)

MODELS = {
    "keysight-34461a": Multimeter(_34461A, Dialect(), Truevolt),
    "keysight-34465a": bursts.SamplingMultimeter(_34465A, Dialect(), TruevoltSampler, _plan),
    "keysight-34470a": bursts.SamplingMultimeter(_34470A, Dialect(), TruevoltSampler, _plan),
}
