"""The trigger model of the 34401A, which later meters of every make have copied: CONF, INIT, FETC? and READ?."""

from array import array
from functools import partial

from acquire_simulators import scpi
from acquire_simulators.device import Arguments, RejectedError
from acquire_simulators.meter import Converter
from acquire_simulators.scpi_meter import (
    DC_FUNCTIONS,
    INIT_IGNORED,
    RANGELESS,
    STALE,
    STALE_READING,
    MeterModel,
    ScpiMeter,
)

_NO_MEMORY = RejectedError(531, "Insufficient memory")
_TRIGGER_SETTINGS = ("trigger source", "trigger count", "sample count", "delay", "auto delay")


class TriggeredMeter(ScpiMeter):
    most_samples = 50_000
    trigger_sources: tuple[str, ...] = ("IMMediate", "BUS", "EXTernal")
    trigger_node = "TRIGger"
    configured: tuple[str, ...] = ()
    """The settings that CONF and MEAS? reset, beside those of the function and the trigger."""

    def __init__(self, model: MeterModel, converter: Converter, link: str) -> None:
        super().__init__(model, converter, link)
        self.memory = array("d")
        self.triggers_left = 0

    @classmethod
    def declare(cls, commands: scpi.Commands, model: MeterModel) -> None:
        super().declare(commands, model)
        node = cls.trigger_node
        commands.setting(f"{node}:SOURce", "trigger source", "IMM", scpi.one_of(*cls.trigger_sources))
        commands.setting(f"{node}:COUNt", "trigger count", 1, scpi.whole(1, cls.most_samples))
        commands.setting("SAMPle:COUNt", "sample count", 1, scpi.whole(1, cls.most_samples))
        commands.setting(f"{node}:DELay", "delay", 0.0, scpi.between(0, 3600), {"auto delay": False})
        commands.setting(f"{node}:DELay:AUTO", "auto delay", True, scpi.boolean)
        commands[f"{node}:DELay?"] = lambda meter, _: meter.show(meter.trigger_delay())
        commands["READ?"] = cls._read
        commands["INITiate[:IMMediate]"] = lambda meter, _: meter.initiate()
        commands["FETCh?"] = lambda meter, _: meter.fetch()
        commands["*TRG"] = cls._bus_trigger
        commands["CONFigure?"] = cls._configuration
        for function, header in cls.functions(model).items():
            commands[f"CONFigure:{header}"] = partial(cls.configure, function=function)
            commands[f"MEASure:{header}?"] = partial(cls._measure, function=function)

    def configure(self, arguments: Arguments, function: str) -> None:
        if function == "temperature":
            self.choose_probe(arguments)
        if function in RANGELESS:
            arguments = ()
        if len(arguments) > 2:
            raise scpi.NOT_ALLOWED
        span, resolution = (None if a in ("DEF", "DEFAULT", "AUTO") else a for a in (*arguments, "DEF", "DEF")[:2])
        ranges = self.model.ranges(function)
        top = max(self.full_scale(function, ranges[-1]), ranges[-1])
        chosen = span and scpi.step_up(span, ranges, self.range_reach, top)
        self.abort()
        del self.memory[:]
        self.restore(function)
        self.values.update((key, self.defaults[key]) for key in (*_TRIGGER_SETTINGS, *self.configured))
        if chosen:
            self.values |= {(function, "range"): chosen, (function, "autorange"): False}
        if resolution and function in DC_FUNCTIONS:
            self.set_resolution((resolution,), function)

    def choose_probe(self, arguments: Arguments) -> None:
        if arguments[1:2] != ("85",):
            raise scpi.ILLEGAL_VALUE
        self.values["probe"] = scpi.keyword(arguments[0], "RTD", "FRTD")

    def set_resolution(self, arguments: Arguments, function: str) -> None:
        """Choose the shortest integration time that resolves so much."""
        span, steps = self.values[function, "range"], self.model.steps
        wanted = scpi.numeric(scpi.only(arguments), span * min(steps.values()) * (1 - 1e-9), span)
        self.values[function, "nplc"] = float(min(n for n, step in steps.items() if span * step <= wanted * (1 + 1e-6)))

    def resolution(self, _: Arguments, function: str) -> str:
        return self.number(self.values[function, "range"] * self.model.step(self.values[function, "nplc"]))

    def _configuration(self, _: Arguments) -> str:
        name, span = self.function_names[self.function].strip('"'), self.values[self.function, "range"]
        return f'"{name} {self.number(span)},{self.resolution((), self.function)}"'

    def trigger_delay(self) -> float:
        return self.automatic_delay() if self.values["auto delay"] else float(self.values["delay"])

    def automatic_delay(self) -> float:
        return 1.5e-3 if self.values[self.function, "nplc"] >= 1 else 1e-3

    @property
    def total(self) -> int:
        return int(self.values["trigger count"] * self.values["sample count"])

    def _measure(self, arguments: Arguments, function: str) -> str | None:
        self.configure(arguments, function)
        return self._read(())

    def _read(self, arguments: Arguments) -> str | None:
        if self.values["trigger source"] == "BUS":
            raise RejectedError(-214, "Trigger deadlock")
        if self.values["trigger source"] != "IMM":
            return None
        if self.total > self.most_samples:
            raise _NO_MEMORY
        self.abort()
        self.memory = array("d", [self.convert() for _ in range(self.total)])
        return self.report(self.memory)

    def initiate(self) -> None:
        if self.triggers_left:
            raise INIT_IGNORED
        if self.total > self.model.memory:
            raise _NO_MEMORY
        del self.memory[:]
        if self.values["trigger source"] == "IMM":
            self.acquire(self.total)
        else:
            self.triggers_left = self.values["trigger count"]

    def acquire(self, count: int) -> None:
        """Put readings into memory."""
        self.memory.extend(self.convert() for _ in range(count))

    def _bus_trigger(self, _: Arguments) -> None:
        if not self.triggers_left or self.values["trigger source"] != "BUS":
            raise RejectedError(-211, "Trigger ignored")
        self.triggers_left -= 1
        self.acquire(self.values["sample count"])

    def fetch(self) -> str | None:
        if self.triggers_left:
            return None
        if not self.memory:
            raise STALE
        return self.report(self.memory)

    def abort(self) -> None:
        self.triggers_left = 0

    def reset(self) -> None:
        super().reset()
        del self.memory[:]

    def soil(self) -> None:
        super().soil()
        self.values |= {"trigger source": "BUS", "sample count": 3}
        self.memory.append(STALE_READING)
