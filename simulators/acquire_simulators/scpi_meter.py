"""What SCPI multimeters share: functions, ranges, integration time, null and filter."""

import sys
from array import array
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial

from acquire_simulators import scpi
from acquire_simulators.device import Arguments, RejectedError, Reply
from acquire_simulators.meter import HIGH_IMPEDANCE, Conversion, Converter, sensed

HEADERS = {
    "dcv": "VOLTage[:DC]",
    "acv": "VOLTage:AC",
    "dci": "CURRent[:DC]",
    "aci": "CURRent:AC",
    "ohm2": "RESistance",
    "ohm4": "FRESistance",
    "frequency": "FREQuency",
    "temperature": "TEMPerature",
}
DC_FUNCTIONS = ("dcv", "dci", "ohm2", "ohm4")
RANGELESS = {"frequency": (1e6, 0.0), "temperature": (850.0, 0.001)}
"""The full scale and the resolution of each function that has no ranges."""
INIT_IGNORED = RejectedError(-213, "Init ignored")
STALE = RejectedError(-230, "Data stale")
STALE_READING = 1.2345678
_FILTER_WINDOW = 1e-3
"""A step of this share of the range starts a moving average afresh."""


def decades(low: int, high: int, *more: float) -> tuple[float, ...]:
    """The ranges from 10^low to 10^high, and any others."""
    return tuple(sorted([*(float(f"1e{power}") for power in range(low, high + 1)), *map(float, more)]))


@dataclass(frozen=True, eq=False)
class MeterModel:
    """`steps` gives the resolution, as a share of the range, from each integration time in line cycles on."""

    identity: str
    dcv: tuple[float, ...]
    acv: tuple[float, ...]
    dci: tuple[float, ...]
    ohm2: tuple[float, ...]
    steps: Mapping[float, float]
    memory: int
    ohm4: tuple[float, ...] = ()
    timed: bool = False
    rangeless: tuple[str, ...] = ("frequency",)

    def ranges(self, function: str) -> tuple[float, ...]:
        """AC current has the ranges of DC current."""
        if function in RANGELESS:
            return RANGELESS[function][:1] if function in self.rangeless else ()
        spans: tuple[float, ...] = getattr(self, "dci" if function == "aci" else function)
        return spans or (self.ohm2 if function == "ohm4" else ())

    def step(self, nplc: float) -> float:
        return self.steps[max((least for least in self.steps if least <= nplc * 1.000001), default=min(self.steps))]


class ScpiMeter(scpi.ScpiDevice):
    """A function's settings are in `values` under (function, name)."""

    model: MeterModel
    function_names: Mapping[str, str] = {
        "dcv": '"VOLT"', "acv": '"VOLT:AC"', "dci": '"CURR"', "aci": '"CURR:AC"', "ohm2": '"RES"', "ohm4": '"FRES"',
        "frequency": '"FREQ"', "temperature": '"TEMP"',
    }  # fmt: skip
    headers: Mapping[str, str] = HEADERS
    over_range = 1.2
    range_reach = 1.0
    """A range is chosen for values of up to this many times its name."""
    nplc_default = 10.0
    nplc_limits: tuple[float, float] | None = None
    """For a meter that takes any integration time, not just those of its model's steps."""
    range_header = "RANGe"
    sense = "[SENSe:]"
    mishaps: tuple[str, ...] = ("null", "range", "terminals", "power")
    rear = False

    def __init__(self, model: MeterModel, converter: Converter, link: str) -> None:
        super().__init__(model, converter.clock, link)
        self.converter = converter
        self._recent: deque[float] = deque()

    @classmethod
    def declare(cls, commands: scpi.Commands, model: MeterModel) -> None:
        super().declare(commands, model)
        commands.setting(f"{cls.sense}FUNCtion", "function", "dcv", partial(cls.parse_function, model=model))
        commands[f"{cls.sense}FUNCtion?"] = lambda meter, _: meter.function_names[meter.function]
        commands.defaults |= {"high impedance": True, "probe": "FRTD", "R0": 100.0, "degrees": "C"}
        for function, header in cls.functions(model).items():
            node, ranges = cls.sense + header, model.ranges(function)
            top = max(cls.full_scale(function, ranges[-1]), ranges[-1])
            pick = partial(scpi.step_up, steps=ranges, reach=cls.range_reach, top=top)
            fixed = (function, "autorange")
            if function in RANGELESS:
                commands.defaults |= {(function, "range"): ranges[0], fixed: False}
            else:
                commands.setting(f"{node}:{cls.range_header}", (function, "range"), ranges[2], pick, {fixed: False})
                commands.setting(f"{node}:RANGe:AUTO", fixed, True, scpi.boolean)
            others: dict[str, object] = {"nplc": cls.nplc_default, "aperture on": False, "null on": False, "null": 0.0}
            others |= {"filter on": False, "filter count": 10, "filter kind": "MOV"}
            commands.defaults |= {(function, name): value for name, value in others.items()}
            if function == "frequency":
                commands.setting(f"{node}:APERture", (function, "gate"), 0.1, scpi.between(0.01, 1))
            if function in (*DC_FUNCTIONS, "temperature"):
                steps = partial(scpi.step_up, steps=list(map(float, model.steps)))
                parse = scpi.between(*cls.nplc_limits) if cls.nplc_limits else steps
                also = (function, "aperture on")
                commands.setting(f"{node}:NPLCycles", (function, "nplc"), cls.nplc_default, parse, {also: False})

    @classmethod
    def functions(cls, model: MeterModel) -> dict[str, str]:
        """The header of each function that the model has."""
        return {function: header for function, header in cls.headers.items() if model.ranges(function)}

    @classmethod
    def parse_function(cls, argument: str, model: MeterModel) -> str:
        name = scpi.string(argument).upper()
        for function, header in cls.functions(model).items():
            if name in scpi.spellings(header):
                return function
        raise scpi.ILLEGAL_VALUE

    @classmethod
    def full_scale(cls, function: str, span: float) -> float:
        """The ranges that are limited by safety have almost no over-range."""
        limited = span >= (750 if function in ("dcv", "acv") else 3) and sensed(function) != "ohm"
        return span * (1.01 if limited else cls.over_range)

    @property
    def function(self) -> str:
        function: str = self.values["function"]
        return function

    def restore(self, function: str) -> None:
        """Select a function, with its settings as after *RST."""
        self.values.update((k, v) for k, v in self.defaults.items() if isinstance(k, tuple) and k[0] == function)
        self.values["function"] = function
        self._recent.clear()

    def trigger_delay(self) -> float:
        return 0.0

    def zeroing(self) -> int:
        """How many apertures autozero adds to a DC reading."""
        return 0

    def load(self, span: float) -> float:
        return HIGH_IMPEDANCE if self.values["high impedance"] and span <= 10 else 1e7

    def aperture(self) -> float:
        values, function = self.values, self.function
        if values[function, "aperture on"]:
            return float(values[function, "aperture"])
        return float(values[function, "nplc"]) / self.converter.errors.line_frequency

    def conversion(self) -> Conversion:
        values, function = self.values, self.function
        quantity, dc = sensed(function), function in DC_FUNCTIONS
        if function in RANGELESS:
            return self._rangeless_conversion()
        if values[function, "autorange"]:
            ranges = self.model.ranges(function)
            values[function, "range"] = self.converter.autorange(quantity, ranges, self.over_range, self.load(0))
        span, aperture = values[function, "range"], self.aperture()
        return Conversion(
            quantity=quantity,
            range=span,
            full_scale=self.full_scale(function, span),
            resolution=span * self.model.step(aperture * self.converter.errors.line_frequency),
            load=self.load(span) if dc else 1e6,
            delay=self.trigger_delay(),
            aperture=aperture if dc else 0.02,
            zeroing=self.zeroing() if dc else 0,
            null=values[function, "null"] if values[function, "null on"] else 0.0,
        )

    def _rangeless_conversion(self) -> Conversion:
        """A Pt100 is connected, so any other probe's settings find nothing to read."""
        values, function = self.values, self.function
        top, step = RANGELESS[function]
        aperture = values[function, "gate"] if function == "frequency" else self.aperture()
        null = values[function, "null"] if values[function, "null on"] else 0.0
        if function == "temperature" and (values["probe"], values["R0"]) != ("FRTD", 100):
            top = 0.0
        if function == "temperature" and values["degrees"] == "K":
            null -= 273.15
        return Conversion(function, RANGELESS[function][0], top, step, 1e6, self.trigger_delay(), aperture, 0, null)

    def convert(self, start_ns: int | None = None) -> float:
        conversion, function = self.conversion(), self.function
        if not self.values[function, "filter on"]:
            return self.converter.convert(conversion, start_ns)
        count = self.values[function, "filter count"]
        smooth = partial(self._average, count, conversion.range)
        if self.values[function, "filter kind"] == "REP":
            self._recent.clear()
            for _ in range(count - 1):
                self.converter.convert(conversion, start_ns, smooth)
        return self.converter.convert(conversion, start_ns, smooth)

    def _average(self, count: int, span: float, value: float) -> float:
        if self._recent and abs(value - self._recent[-1]) > _FILTER_WINDOW * span:
            self._recent.clear()
        self._recent.append(value)
        while len(self._recent) > count:
            self._recent.popleft()
        return sum(self._recent) / len(self._recent)

    def reading(self, value: float) -> str:
        return self.number(value)

    def report(self, readings: Iterable[float]) -> str:
        self.gave_readings = True
        return ",".join(map(self.reading, readings))

    def binary(self, readings: "array[float]") -> str:
        """Their bytes, in the order that FORM:BORD has chosen. The array is used up."""
        self.gave_readings = True
        if (self.values["byte order"] == "NORM") != (sys.byteorder == "big"):
            readings.byteswap()
        return readings.tobytes().decode("latin-1")

    def line_frequency(self, _: Arguments) -> str:
        return self.show(round(self.converter.errors.line_frequency))

    def suffer(self, mishap: str) -> None:
        function = self.function
        if mishap == "null":
            self.press_null(self.converter.present(self.conversion()))
        elif mishap == "range":
            ranges = self.model.ranges(function)
            self.values[function, "range"] = ranges[(ranges.index(self.values[function, "range"]) + 1) % len(ranges)]
        elif mishap == "terminals":
            self.rear, self.converter.leads = True, 0.0
        else:
            self.reset()
            self.errors.clear()
            self.values["function"], self.remote = "acv" if self.model.acv else "dcv", self.link != "serial"

    def press_null(self, level: float) -> None:
        self.values |= {(self.function, "null on"): True, (self.function, "null"): level}

    def terminals(self, _: Arguments) -> str:
        return "REAR" if self.rear else str(self.values.get("terminals", "FRON"))

    def soil(self) -> None:
        super().soil()
        self.values |= {"function": "aci" if self.model.dci else "dcv", "degrees": "K", "R0": 1000.0}
        for function in self.functions(self.model):
            self.values |= {(function, "null on"): True, (function, "null"): 0.0123}
        if self.link != "tcp":
            self.unread = Reply((self.reading(STALE_READING) + self.terminator).encode())
