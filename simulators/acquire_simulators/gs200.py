"""A simulated Yokogawa GS200 DC source."""

import math
from dataclasses import dataclass

from acquire_simulators import scpi
from acquire_simulators.device import Arguments
from acquire_simulators.source import OutputStage


@dataclass(frozen=True, eq=False)
class SourceModel:
    identity: str


MODELS = {"yokogawa-gs200": SourceModel("YOKOGAWA,GS210,91T810991,2.02")}
# Each range, with its highest level and its step.
_RANGES = {
    "VOLT": {0.01: (0.012, 1e-7), 0.1: (0.12, 1e-6), 1.0: (1.2, 1e-5), 10.0: (12.0, 1e-4), 30.0: (32.0, 1e-3)},
    "CURR": {0.001: (0.0012, 1e-8), 0.01: (0.012, 1e-7), 0.1: (0.12, 1e-6), 0.2: (0.2, 1e-6)},
}


class GS200(scpi.ScpiDevice):
    """It has no settled flag: *OPC? answers while the output is still on its way."""

    gpib_address = 1
    mishaps = ("level", "power")
    no_error = '0,"No error"'
    integer_format = "d"

    def __init__(self, model: SourceModel, stage: OutputStage, link: str) -> None:
        super().__init__(model, stage.clock, link)
        self.stage = stage

    @classmethod
    def declare(cls, commands: scpi.Commands, model: SourceModel) -> None:
        super().declare(commands, model)
        for header in ("SYSTem:REMote", "SYSTem:LOCal"):
            commands.constant(header)
        commands.constant("*OPT?", "NONE")
        commands.constant("STATus:CONDition?", "0")  # No simulated load brings a limiter into play.
        commands.setting("SOURce:PROTection:VOLTage", "voltage limit", 30.0, scpi.between(1, 30))
        commands.setting("SOURce:PROTection:CURRent", "current limit", 0.2, scpi.between(1e-3, 0.2))
        commands.setting("SENSe:REMote", "four wires", False, scpi.boolean)
        commands.setting("SENSe:GUARd", "guard", False, scpi.boolean)
        commands.defaults |= {"function": "VOLT", "range": 10.0, "level": 0.0}
        commands["OUTPut[:STATe]"] = lambda source, a: source._drive(scpi.boolean(scpi.only(a)))
        commands["OUTPut[:STATe]?"] = lambda source, _: source.show(source.stage.live)
        commands["SOURce:FUNCtion"] = cls._set_function
        commands["SOURce:FUNCtion?"] = lambda source, _: source.values["function"]
        commands["SOURce:RANGe"] = cls._set_range
        commands["SOURce:RANGe?"] = lambda source, _: source.show(source.values["range"])
        commands["SOURce:LEVel[:FIX]"] = lambda source, a: source._set_level(source.values["range"], scpi.only(a))
        commands["SOURce:LEVel:AUTO"] = cls._set_level_and_range
        commands["SOURce:LEVel[:FIX]?"] = commands["SOURce:LEVel:AUTO?"] = lambda source, _: source.show(
            source.values["level"]
        )

    def number(self, value: float) -> str:
        """Engineering form, such as +100E-3."""
        power = 3 * math.floor(math.log10(abs(value)) / 3 + 1e-12) if value else 0
        return f"{value / 10**power:+.7g}E{power:+d}"

    @property
    def _ranges(self) -> dict[float, tuple[float, float]]:
        return _RANGES[self.values["function"]]

    def _set_function(self, arguments: Arguments) -> None:
        function = scpi.keyword(scpi.only(arguments), "VOLTage", "CURRent")
        if function != self.values["function"]:
            self.values |= {"function": function, "range": 10.0 if function == "VOLT" else 0.1, "level": 0.0}
            self._drive(False)

    def _set_range(self, arguments: Arguments) -> None:
        span = scpi.step_up(scpi.only(arguments), list(self._ranges))
        top = self._ranges[span][0]
        self._set_level(span, f"{min(max(self.values['level'], -top), top):.9E}")

    def _set_level_and_range(self, arguments: Arguments) -> None:
        top = max(self._ranges.values())[0]
        size = abs(scpi.numeric(scpi.only(arguments), -top, top))
        self._set_level(next(span for span, (highest, _) in self._ranges.items() if size <= highest), arguments[0])

    def _set_level(self, span: float, argument: str) -> None:
        top, step = self._ranges[span]
        self.values |= {"level": round(round(scpi.numeric(argument, -top, top) / step) * step, 9), "range": span}
        self._drive(self.stage.live)

    def _drive(self, live: bool) -> None:
        volts = self.values["function"] == "VOLT"
        divider = volts and self.values["range"] < 1
        self.stage.drive(live, "dcv" if volts else "dci", self.values["level"], 2.0 if divider else 0.0)

    def reset(self) -> None:
        super().reset()
        self._drive(False)

    def suffer(self, mishap: str) -> None:
        if mishap == "level":
            self._set_level(self.values["range"], f"{0.99 * self.values['level']:.9E}")
        else:
            self.reset()

    def soil(self) -> None:
        super().soil()
        self.values |= {"function": "CURR", "range": 0.01, "level": 0.005}
