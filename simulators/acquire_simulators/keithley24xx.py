"""Simulated Keithley 2400 and 2450 source meters. Their load reaches the compliance limit only as a fault."""

from collections.abc import Mapping
from functools import partial

from acquire_simulators import scpi
from acquire_simulators.device import Arguments, RejectedError
from acquire_simulators.keithley2000 import declare_sense
from acquire_simulators.meter import Converter
from acquire_simulators.scpi_meter import MeterModel, ScpiMeter, decades
from acquire_simulators.source import OutputStage

_STEPS = {0.01: 1e-4, 0.1: 1e-5, 1: 1e-6}
MODEL_2400 = MeterModel(
    "KEITHLEY INSTRUMENTS INC.,MODEL 2400,1234567,C30   Mar 17 2006 09:29:29/A02  /K/J",
    dcv=(0.2, 2.0, 20.0, 200.0), acv=(), dci=decades(-6, 0), ohm2=(), steps=_STEPS, memory=2500, rangeless=(),
)  # fmt: skip
MODEL_2450 = MeterModel(
    "KEITHLEY INSTRUMENTS,MODEL 2450,04000001,1.6.7c",
    dcv=(0.02, 0.2, 2.0, 20.0, 200.0), acv=(), dci=decades(-8, 0), ohm2=(), steps=_STEPS, memory=100_000, rangeless=(),
)  # fmt: skip
_SOURCED = {"VOLT": ("VOLTage", "dcv", 210.0), "CURR": ("CURRent", "dci", 1.05)}
_OUTPUT_OFF = RejectedError(803, "Not permitted with OUTPUT off")


class _SourceMeter(ScpiMeter):
    gpib_address = 24
    no_error = '0,"No error"'
    integer_format = "d"
    headers: Mapping[str, str] = {"dcv": "VOLTage[:DC]", "dci": "CURRent[:DC]"}
    function_names: Mapping[str, str] = {"dcv": '"VOLT:DC"', "dci": '"CURR:DC"'}
    mishaps = ("null", "range", "terminals", "power", "level", "limit")
    over_range = range_reach = 1.05
    nplc_default = 1.0
    nplc_limits = (0.01, 10.0)
    sense = "[SENSe[1]:]"

    def __init__(self, model: MeterModel, stage: OutputStage, converter: Converter, link: str) -> None:
        super().__init__(model, converter, link)
        self.stage, self._limiting = stage, False

    @classmethod
    def declare(cls, commands: scpi.Commands, model: MeterModel) -> None:
        super().declare(commands, model)
        commands.defaults |= {"sourced": "VOLT", "VOLT": 0.0, "CURR": 0.0, "function": "dci"}
        commands["ROUTe:TERMinals?"] = cls.terminals
        commands["OUTPut[:STATe]"] = lambda unit, a: unit._drive(scpi.boolean(scpi.only(a)))
        commands["OUTPut[:STATe]?"] = lambda unit, _: unit.show(unit.stage.live)
        commands["SOURce:FUNCtion"] = cls._set_function
        commands["SOURce:FUNCtion?"] = lambda unit, _: unit.values["sourced"]
        commands["READ?"] = cls._read
        for node, (header, _, _) in _SOURCED.items():
            commands[f"SOURce:{header}[:LEVel]"] = partial(cls._set_level, node=node)
            commands[f"SOURce:{header}[:LEVel]?"] = partial(cls._level, node=node)
            commands.setting(f"SOURce:{header}:RANGe:AUTO", (node, "autorange"), True, scpi.boolean)

    def _set_function(self, arguments: Arguments) -> None:
        self.values["sourced"] = scpi.keyword(scpi.only(arguments), "VOLTage", "CURRent")
        self._drive(False)

    def _set_level(self, arguments: Arguments, node: str) -> None:
        top = _SOURCED[node][2]
        self.values[node] = float(f"{scpi.numeric(scpi.only(arguments), -top, top):.6E}")
        self._drive(self.stage.live)

    def _level(self, _: Arguments, node: str) -> str:
        return self.number(self.values[node])

    def _tripped(self, _: Arguments, node: str) -> str:
        return self.show(self._limiting and self.stage.live and self.values["sourced"] == node)

    def _drive(self, live: bool) -> None:
        node = self.values["sourced"]
        self.stage.drive(live, _SOURCED[node][1], self.values[node] * (0.5 if self._limiting else 1.0))

    def _read(self, _: Arguments) -> str:
        if not self.stage.live:
            raise _OUTPUT_OFF
        self.values["last"] = self.convert()
        return self.report([self.values["last"]])

    def reset(self) -> None:
        super().reset()
        self._drive(False)

    def suffer(self, mishap: str) -> None:
        if mishap not in ("level", "limit"):
            return super().suffer(mishap)
        if mishap == "level":
            self.values[self.values["sourced"]] *= 0.99
        self._limiting = mishap == "limit"
        return self._drive(self.stage.live)

    def soil(self) -> None:
        super().soil()
        self.values |= {"function": "dcv", "sourced": "CURR", "CURR": 0.005}


class Keithley2400(_SourceMeter):
    @classmethod
    def declare(cls, commands: scpi.Commands, model: MeterModel) -> None:
        super().declare(commands, model)
        for header in ("SOURce:CLEar:AUTO", "SYSTem:RSENse", "SENSe:FUNCtion:CONCurrent", "SENSe:AVERage:STATe"):
            commands.setting(header, header, False, scpi.boolean)
        for header in ("TRIGger:COUNt", "ARM:COUNt"):
            commands.setting(header, header, 1, scpi.whole(1, 1))
        commands.setting("SYSTem:AZERo:STATe", "autozero", True, scpi.boolean)
        commands.setting("FORMat:ELEMents", "elements", "VOLT,CURR,RES,TIME,STAT", scpi.one_of("VOLTage", "CURRent"))
        commands["CALCulate2:NULL:STATe"] = cls._set_null
        commands["CALCulate2:NULL:STATe?"] = lambda unit, _: unit.show(unit.values[unit.function, "null on"])
        for node, other in (("VOLT", "CURRent"), ("CURR", "VOLTage")):
            commands.setting(f"SOURce:{_SOURCED[node][0]}:MODE", (node, "mode"), "FIX", scpi.one_of("FIXed"))
            commands[f"SENSe:{other}:PROTection:TRIPped?"] = partial(cls._tripped, node=node)

    def _set_null(self, arguments: Arguments) -> None:
        self.values[self.function, "null on"] = scpi.boolean(scpi.only(arguments))

    def zeroing(self) -> int:
        return 2 * int(self.values["autozero"])

    def number(self, value: float) -> str:
        return f"{scpi.sentinel(value):+.6E}"

    def reading(self, value: float) -> str:
        """A field that is not measured holds the level that was set, or 9.91E37."""
        node = self.values["sourced"]
        fields = {node: self.values[node], "VOLT" if self.function == "dcv" else "CURR": value}
        return ",".join(self.number(fields.get(name, 9.91e37)) for name in self.values["elements"].split(","))


class Keithley2450(_SourceMeter):
    gpib_address = 18
    no_error = '0,"No error;0;0 0"'

    @classmethod
    def declare(cls, commands: scpi.Commands, model: MeterModel) -> None:
        super().declare(commands, model)
        commands.constant("*LANG?", "SCPI")
        commands.setting("FORMat:ASCii:PRECision", "precision", 0, scpi.whole(0, 16))
        commands["FETCh?"] = lambda unit, _: unit.report([unit.values.get("last", 9.91e37)])
        for (node, (header, function, _)), limit, unit in zip(
            _SOURCED.items(), ("ILIMit", "VLIMit"), ("VOLT", "AMP"), strict=True
        ):
            declare_sense(commands, function, "RELative")
            commands[f"SOURce:{header}:{limit}:TRIPped?"] = partial(cls._tripped, node=node)
            commands.setting(f"SENSe:{header}:UNIT", (function, "unit"), unit, scpi.one_of(unit))
            commands.setting(f"SENSe:{header}:AZERo", (function, "autozero"), True, scpi.boolean)
            commands.setting(f"SENSe:{header}:RSENse", (function, "four wires"), False, scpi.boolean)
            commands.setting(f"CALCulate:{header}:MATH:STATe", (function, "math on"), False, scpi.boolean)

    def zeroing(self) -> int:
        return 2 * int(self.values[self.function, "autozero"])

    def number(self, value: float) -> str:
        return f"{value:.9g}"

    def reading(self, value: float) -> str:
        return f"{scpi.sentinel(value):.{(self.values['precision'] or 7) - 1}E}"
