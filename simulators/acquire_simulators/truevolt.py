"""Simulated Keysight 34461A, 34465A and 34470A multimeters."""

from array import array
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

from acquire_simulators import scpi
from acquire_simulators.burst import CHUNK, Burst
from acquire_simulators.device import Arguments, RejectedError
from acquire_simulators.hp34401a import HP34401A, STEPS, ac_band, autozero
from acquire_simulators.scpi_meter import DC_FUNCTIONS, HEADERS, INIT_IGNORED, MeterModel, ScpiMeter, decades

_34461A = MeterModel(
    "Keysight Technologies,34461A,MY53220594,A.02.14-02.40-02.14-00.49-01-01",
    dcv=decades(-1, 3), acv=decades(-1, 3), dci=decades(-4, 1, 3), ohm2=decades(2, 8), steps=STEPS, memory=10_000,
    rangeless=("frequency", "temperature"),
)  # fmt: skip
_FAST_STEPS = {0.001: 3e-5, 0.002: 1.5e-5, 0.006: 6e-6}
_34465A = replace(
    _34461A, identity="Keysight Technologies,34465A,MY54505188,A.03.00-02.40-03.00-00.52-02-01",
    dci=decades(-6, 1, 3), ohm2=decades(2, 9), memory=2_000_000, timed=True,
    steps=_FAST_STEPS | {0.02: 3e-6, 0.06: 1.5e-6, 0.2: 7e-7, 1: 3e-7, 10: 1e-7, 100: 3e-8},
)  # fmt: skip
_34410A = replace(
    _34461A, identity="Agilent Technologies,34410A,MY47000001,2.35-2.35-0.09-46-09", ohm2=decades(2, 9), memory=50_000,
    steps={0.006: 6e-6, 0.02: 3e-6, 0.06: 1.5e-6, 0.2: 7e-7, 1: 3e-7, 2: 2e-7, 10: 1e-7, 100: 3e-8},
)  # fmt: skip
MODELS = {
    "keysight-34410a": _34410A,
    "keysight-34411a": replace(_34410A, identity=_34410A.identity.replace("34410A", "34411A"), memory=1_000_000),
    "keysight-34460a": replace(_34461A, identity=_34461A.identity.replace("34461A", "34460A"), memory=1000),
    "keysight-34461a": _34461A,
    "keysight-34465a": _34465A,
    "keysight-34470a": replace(
        _34465A, identity=_34465A.identity.replace("34465A", "34470A"),
        steps=_FAST_STEPS | {0.02: 1e-6, 0.06: 5e-7, 0.2: 3e-7, 1: 1e-7, 10: 3e-8, 100: 1e-8},
    ),
}  # fmt: skip
_SHORTEST = 20e-6
_RANGE_CHANGE = 5e-3
_MEMORY_OVERFLOW = 1 << 14


class Truevolt(HP34401A):
    """INIT starts a burst, and commands go on being served while it fills the memory."""

    most_samples = 1_000_000_000
    queue_overflow = RejectedError(-350, "Queue overflow")
    configured = (*HP34401A.configured, "sample source")
    _burst: Burst | None = None
    _overflowed = _overflow_event = False

    @classmethod
    def declare(cls, commands: scpi.Commands, model: MeterModel) -> None:
        super().declare(commands, model)
        commands.constant("*OPT?", "DIG,MEM" if model.timed else "0")
        if "3441" not in model.identity:
            commands.setting("CALCulate:SCALe[:STATe]", "scaling", False, scpi.boolean)
        commands["ABORt"] = lambda meter, _: meter.abort()
        commands["SYSTem:LFRequency?"] = cls.line_frequency
        commands["R?"] = cls._drain
        commands["DATA:REMove?"] = cls._remove
        commands["STATus:QUEStionable:CONDition?"] = lambda meter, _: meter.show(_MEMORY_OVERFLOW * meter._overflowed)
        commands["STATus:QUEStionable[:EVENt]?"] = cls._questionable_event
        commands["STATus:OPERation:CONDition?"] = cls._operation
        commands.setting("[SENSe:]VOLTage[:DC]:IMPedance:AUTO", "high impedance", False, scpi.boolean)
        commands.setting("[SENSe:]VOLTage:AC:BANDwidth", "band", 20.0, ac_band)
        commands.setting("[SENSe:]CURRent:AC:BANDwidth", "band", 20.0, ac_band)
        commands.setting("[SENSe:]TEMPerature:TRANsducer:TYPE", "probe", "FRTD", scpi.one_of("RTD", "FRTD"))
        commands.setting("[SENSe:]TEMPerature:TRANsducer:FRTD:RESistance", "R0", 100.0, scpi.between(80, 1200))
        commands.setting("UNIT:TEMPerature", "degrees", "C", scpi.one_of("C", "K"))
        commands.setting("[SENSe:]CURRent[:DC]:TERMinals", "current terminals", 3, scpi.whole(3, 10))
        for function, header in HEADERS.items():
            commands.setting(f"[SENSe:]{header}:NULL[:STATe]", (function, "null on"), False, scpi.boolean)
            commands.setting(f"[SENSe:]{header}:NULL:VALue", (function, "null"), 0.0, scpi.between(-1.2e9, 1.2e9))
        for function in ("dcv", "dci", "ohm2"):
            commands.setting(f"[SENSe:]{HEADERS[function]}:ZERO:AUTO", "autozero", True, autozero)
        commands.defaults |= {"sample source": "IMM", "format": "ASC"}
        if model.timed:
            cls._declare_timing(commands)
        else:
            commands.setting("SAMPle:COUNt", "sample count", 1, scpi.whole(1, 1_000_000))

    @classmethod
    def _declare_timing(cls, commands: scpi.Commands) -> None:
        commands.setting("SAMPle:SOURce", "sample source", "IMM", scpi.one_of("IMMediate", "TIMer"))
        commands.defaults["timer"] = 1.0
        commands["SAMPle:TIMer"] = lambda meter, a: meter.values.update(timer=meter._interval(scpi.only(a)))
        commands["SAMPle:TIMer?"] = lambda meter, a: meter.show(meter._interval(a[0]) if a else meter.values["timer"])
        commands["FORMat[:DATA]"] = cls._set_format
        commands["FORMat[:DATA]?"] = lambda meter, _: "REAL,64" if meter.values["format"] == "REAL" else "ASC,9"
        commands.setting("FORMat:BORDer", "byte order", "NORM", scpi.one_of("NORMal", "SWAPped"))
        for function in (*DC_FUNCTIONS, "temperature"):
            node, enabled = f"[SENSe:]{HEADERS[function]}", (function, "aperture on")
            rounded = partial(cls._rounded, step=2e-6, low=_SHORTEST, high=1.0)
            commands.setting(f"{node}:APERture", (function, "aperture"), 0.1, rounded, {enabled: True})
            commands.setting(f"{node}:APERture:ENABled", enabled, False, scpi.boolean)
            if function.startswith("ohm"):
                commands.setting(f"{node}:OCOMpensated", (function, "compensated"), False, scpi.boolean)

    @classmethod
    def full_scale(cls, function: str, span: float) -> float:
        return super().full_scale(function, min(span, 750) if function == "acv" else span)

    @staticmethod
    def _rounded(argument: str, step: float, low: float, high: float) -> float:
        return round(round(scpi.numeric(argument, low * (1 - 1e-9), high) / step) * step, 9)

    def _interval(self, argument: str) -> float:
        return self._rounded(argument, 1e-6, self._shortest_interval(), 3600)

    def _shortest_interval(self) -> float:
        conversion = self.conversion()
        return max(conversion.aperture * (1 + conversion.zeroing), _SHORTEST)

    def _set_format(self, arguments: Arguments) -> None:
        form = scpi.keyword(scpi.only(arguments[:1]), "ASCii", "REAL")
        if arguments[1:] not in ((), ("64" if form == "REAL" else "9",)):
            raise scpi.ILLEGAL_VALUE
        self.values["format"] = form

    press_null = ScpiMeter.press_null

    def set_remote(self, remote: bool) -> None:
        """The next command takes control back, so there is nothing to remember."""

    def begin_line(self) -> None:
        super().begin_line()
        self._catch_up()

    def _catch_up(self) -> None:
        """Bring the memory up to now. When it is full, the oldest readings go without an error."""
        if not (burst := self._burst):
            return
        backlog, capacity = burst.backlog, self.model.memory
        lost = unseen = max(backlog - capacity, 0)
        burst.skip(unseen)
        due = burst.taken + backlog - unseen
        while count := min(due - burst.taken, CHUNK):
            if self.values[self.function, "autorange"]:
                count = self._follow_input(burst, count)
            self.memory.frombytes(burst.take(count).clip(-9.9e37, 9.9e37).tobytes())
            excess = max(len(self.memory) - capacity, int(burst.overrun(count).sum()))
            del self.memory[:excess]
            lost += excess
        if lost:
            self._overflowed = self._overflow_event = True
        if burst.over:
            self._burst = None

    def _follow_input(self, burst: Burst, count: int) -> int:
        """How many of the next samples share a range. A change of range makes all later samples late."""
        old, spans = burst.conversion, burst.ranges_needed(count, self.model.ranges(self.function), self.over_range)
        if (span := float(spans[0])) == old.range:
            return int((spans != span).argmax()) or count
        self.values[self.function, "range"] = span
        scale, step = self.full_scale(self.function, span), old.resolution * span / old.range
        burst.conversion = old._replace(range=span, full_scale=scale, resolution=step, load=self.load(span))
        burst.postpone(_RANGE_CHANGE)
        return 1

    def initiate(self) -> None:
        if self._burst or self.triggers_left:
            raise INIT_IGNORED
        if self.values["sample source"] == "TIM" and self.values["timer"] < self._shortest_interval() - 1e-6:
            raise scpi.CONFLICT
        del self.memory[:]
        self._overflowed = False
        if self.values["trigger source"] == "IMM":
            self.acquire(self.total)
        else:
            self.triggers_left = self.values["trigger count"]

    def acquire(self, count: int) -> None:
        self.finish()
        conversion = self.conversion()
        timed = self.values["sample source"] == "TIM"
        interval = self.values["timer"] if timed else max(self.converter.duration(conversion), _SHORTEST)
        self._burst = Burst(self.converter, conversion, interval, count)

    def finished_ns(self) -> int:
        return burst.end_ns if (burst := self._burst) else 0

    def finish(self) -> None:
        super().finish()
        self._catch_up()

    def fetch(self) -> str | None:
        self.finish()
        return super().fetch()

    def _read(self, arguments: Arguments) -> str | None:
        if self.total == 1 or self.values["trigger source"] != "IMM":
            return super()._read(arguments)
        self.abort()
        self.initiate()
        return self.fetch()

    def abort(self) -> None:
        self._catch_up()
        self._burst = None
        super().abort()

    def clear_status(self) -> None:
        super().clear_status()
        self._overflow_event = False

    def report(self, readings: Iterable[float]) -> str:
        if self.values["format"] == "ASC":
            return super().report(readings)
        # A burst stores its overloads as they are sent. Only a lone reading can still be infinite.
        doubles = array("d", readings)
        if len(doubles) == 1:
            doubles[0] = scpi.sentinel(doubles[0])
        return scpi.block(self.binary(doubles))

    def _pop(self, count: int) -> str:
        oldest = self.memory[:count]
        del self.memory[:count]
        answer = self.report(oldest)
        self.gave_readings = bool(oldest)
        return answer

    def _drain(self, arguments: Arguments) -> str:
        answer = self._pop(scpi.whole(1, 2_000_000)(scpi.only(arguments)) if arguments else len(self.memory))
        return scpi.block(answer) if self.values["format"] == "ASC" else answer

    def _remove(self, arguments: Arguments) -> str:
        count = scpi.whole(1, self.model.memory)(scpi.only(arguments[:1]))
        if arguments[1:] and scpi.keyword(scpi.only(arguments[1:]), "WAIT"):
            while self._burst and len(self.memory) < count:
                self.clock.wait_until(self._burst.ready_ns(self._burst.taken + count - len(self.memory)))
                self._catch_up()
        if len(self.memory) < count:
            raise scpi.OUT_OF_RANGE
        return self._pop(count)

    def _questionable_event(self, _: Arguments) -> str:
        event, self._overflow_event = self._overflow_event, False
        return self.show(_MEMORY_OVERFLOW * event)

    def _operation(self, _: Arguments) -> str:
        return self.show(16 * bool(self._burst) + 32 * bool(self.triggers_left))
