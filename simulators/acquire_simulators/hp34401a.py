"""A simulated HP 34401A multimeter."""

import math
from dataclasses import dataclass
from functools import partial

from acquire_simulators import scpi
from acquire_simulators.device import MARK, RejectedError
from acquire_simulators.meter import Conversion, Converter

_OHMS = (1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8)
# Header: what FUNC? answers, the quantity at the terminals, the ranges.
_FUNCTIONS = {
    "VOLTage[:DC]": ("VOLT", "dcv", (0.1, 1.0, 10.0, 100.0, 1000.0)),
    "VOLTage:AC": ("VOLT:AC", "acv", (0.1, 1.0, 10.0, 100.0, 750.0)),
    "CURRent[:DC]": ("CURR", "dci", (0.01, 0.1, 1.0, 3.0)),
    "RESistance": ("RES", "ohm", _OHMS),
    "FRESistance": ("FRES", "ohm", _OHMS),
}
_NO_OVER_RANGE = (1000.0, 750.0, 3.0)
_STEP_BY_NPLC = {0.02: 1e-4, 0.2: 1e-5, 1.0: 3e-6, 10.0: 1e-6, 100.0: 3e-7}
_AC_DELAY_BY_BAND = {3.0: 7.0, 20.0: 1.0, 200.0: 0.6}
_MEMORY = 512


def _number(value: float) -> str:
    return f"{math.copysign(9.9e37, value) if math.isinf(value) else value:+.8E}"


@dataclass
class _FunctionState:
    range: float
    autorange: bool = True
    nplc: float = 10.0


class HP34401A(scpi.ScpiDevice):
    def __init__(self, converter: Converter, serial: bool) -> None:
        self.converter = converter
        super().__init__(serial, self._commands())
        self._reset([])

    def _commands(self) -> dict[str, scpi.Handler]:
        commands: dict[str, scpi.Handler] = {
            "*IDN?": lambda _: f"HEWLETT-PACKARD,34401A,0,11-5-2 {MARK}",
            "*RST": self._reset,
            "*TRG": self._bus_trigger,
            "SYSTem:REMote": partial(self._set_remote, True),
            "SYSTem:RWLock": partial(self._set_remote, True),
            "SYSTem:LOCal": partial(self._set_remote, False),
            "ROUTe:TERMinals?": lambda _: "FRON",
            "[SENSe:]FUNCtion": self._set_function,
            "[SENSe:]FUNCtion?": lambda _: f'"{_FUNCTIONS[self._function][0]}"',
            "[SENSe:]ZERO:AUTO": self._set_autozero,
            "[SENSe:]ZERO:AUTO?": lambda _: f"{self._autozero:d}",
            "[SENSe:]DETector:BANDwidth": self._set_band,
            "[SENSe:]DETector:BANDwidth?": lambda _: _number(self._band),
            "INPut:IMPedance:AUTO": self._set_impedance,
            "INPut:IMPedance:AUTO?": lambda _: f"{self._high_impedance:d}",
            "TRIGger:SOURce": self._set_trigger_source,
            "TRIGger:SOURce?": lambda _: self._trigger_source[:3],
            "TRIGger:DELay": self._set_delay,
            "TRIGger:DELay?": lambda _: _number(self._trigger_delay()),
            "TRIGger:DELay:AUTO": self._set_auto_delay,
            "TRIGger:DELay:AUTO?": lambda _: f"{self._delay is None:d}",
            "READ?": self._read,
            "INITiate": self._initiate,
            "FETCh?": self._fetch,
        }
        for counter in ("SAMPle", "TRIGger"):
            commands[f"{counter}:COUNt"] = partial(self._set_count, counter)
            commands[f"{counter}:COUNt?"] = partial(self._get_count, counter)
        for function, (_, quantity, _) in _FUNCTIONS.items():
            commands[f"CONFigure:{function}"] = partial(self._configure, function)
            commands[f"MEASure:{function}?"] = partial(self._measure, function)
            settings = {"RANGe": "range", "RANGe:AUTO": "autorange", "NPLCycles": "nplc"}
            if quantity == "acv":
                del settings["NPLCycles"]
            for header, setting in settings.items():
                commands[f"[SENSe:]{function}:{header}"] = partial(self._set, function, setting)
                commands[f"[SENSe:]{function}:{header}?"] = partial(self._get, function, setting)
        return commands

    def _reset(self, _: list[str]) -> None:
        self._states = {function: _FunctionState(ranges[2]) for function, (_, _, ranges) in _FUNCTIONS.items()}
        self._configure("VOLTage[:DC]", [])

    def _configure(self, function: str, arguments: list[str]) -> None:
        state = _FunctionState(self._states[function].range)
        if arguments and arguments[0] not in ("DEF", "AUTO"):
            state = _FunctionState(scpi.step_up(arguments[0], _FUNCTIONS[function][2]), autorange=False)
        self._function, self._states[function] = function, state
        self._autozero, self._high_impedance, self._band = True, False, 20.0
        self._trigger_source, self._armed = "IMMediate", False
        self._delay: float | None = None
        self._counts = {"SAMPle": 1, "TRIGger": 1}
        self._memory: list[float] = []

    def _set(self, function: str, setting: str, arguments: list[str]) -> None:
        state, argument = self._states[function], scpi.only(arguments)
        if setting == "range":
            state.range, state.autorange = scpi.step_up(argument, _FUNCTIONS[function][2]), False
        elif setting == "autorange":
            state.autorange = scpi.boolean(argument)
        else:
            state.nplc = scpi.step_up(argument, list(_STEP_BY_NPLC))

    def _get(self, function: str, setting: str, _: list[str]) -> str:
        value = getattr(self._states[function], setting)
        return f"{value:d}" if isinstance(value, bool) else _number(value)

    def _set_remote(self, remote: bool, _: list[str]) -> None:
        if not self.serial:
            raise RejectedError(514, "Command allowed only with RS-232")
        self.remote = remote

    def _set_function(self, arguments: list[str]) -> None:
        self._function = scpi.keyword(scpi.only(arguments).strip("\"'"), *_FUNCTIONS)

    def _set_autozero(self, arguments: list[str]) -> None:
        self._autozero = scpi.only(arguments) != "ONCE" and scpi.boolean(arguments[0])

    def _set_band(self, arguments: list[str]) -> None:
        self._band = scpi.step_up(scpi.only(arguments), list(_AC_DELAY_BY_BAND))

    def _set_impedance(self, arguments: list[str]) -> None:
        self._high_impedance = scpi.boolean(scpi.only(arguments))

    def _set_trigger_source(self, arguments: list[str]) -> None:
        self._trigger_source = scpi.keyword(scpi.only(arguments), "IMMediate", "BUS", "EXTernal")

    def _set_delay(self, arguments: list[str]) -> None:
        self._delay = scpi.numeric(scpi.only(arguments), 0, 3600)

    def _set_auto_delay(self, arguments: list[str]) -> None:
        self._delay = None if scpi.boolean(scpi.only(arguments)) else self._trigger_delay()

    def _set_count(self, counter: str, arguments: list[str]) -> None:
        self._counts[counter] = round(scpi.numeric(scpi.only(arguments), 1, 50_000))

    def _get_count(self, counter: str, _: list[str]) -> str:
        return _number(self._counts[counter])

    def _trigger_delay(self) -> float:
        if self._delay is not None:
            return self._delay
        if self._function == "VOLTage:AC":
            return _AC_DELAY_BY_BAND[self._band]
        return 1.5e-3 if self._states[self._function].nplc >= 1 else 1e-3

    def _measure(self, function: str, arguments: list[str]) -> str | None:
        self._configure(function, arguments)
        return self._read([])

    def _read(self, _: list[str]) -> str | None:
        if not self.remote:
            raise RejectedError(550, "Command not allowed in local")
        if self._trigger_source == "BUS":
            raise RejectedError(-214, "Trigger deadlock")
        if self._trigger_source == "EXTernal":
            return None
        return ",".join(_number(self._convert()) for _ in range(math.prod(self._counts.values())))

    def _initiate(self, _: list[str]) -> None:
        count = math.prod(self._counts.values())
        if count > _MEMORY:
            raise RejectedError(531, "Insufficient memory")
        self._armed = self._trigger_source == "BUS"
        self._memory = [self._convert() for _ in range(count)] if self._trigger_source == "IMMediate" else []

    def _bus_trigger(self, _: list[str]) -> None:
        if not self._armed:
            raise RejectedError(-211, "Trigger ignored")
        self._memory += [self._convert() for _ in range(self._counts["SAMPle"])]
        self._armed = len(self._memory) < math.prod(self._counts.values())

    def _fetch(self, _: list[str]) -> str:
        if not self._memory:
            raise RejectedError(-230, "Data stale")
        return ",".join(map(_number, self._memory))

    def _convert(self) -> float:
        (name, quantity, ranges), state = _FUNCTIONS[self._function], self._states[self._function]
        if state.autorange:
            level = abs(self.converter.peek(quantity))
            state.range = next((span for span in ranges if level <= 1.2 * span), ranges[-1])
        ac = quantity == "acv"
        unloaded = self._high_impedance and state.range <= 10
        top = state.range == ranges[-1] and state.range in _NO_OVER_RANGE
        return self.converter.convert(
            Conversion(
                quantity=quantity,
                range=state.range,
                full_scale=state.range * (1.01 if top else 1.2),
                resolution=state.range * _STEP_BY_NPLC[state.nplc],
                load=1e6 if ac else 1e10 if unloaded else 1e7,
                delay=self._trigger_delay(),
                aperture=0.02 if ac else state.nplc / self.converter.errors.line_frequency,
                autozero=not ac and (self._autozero or name == "FRES"),
            )
        )
