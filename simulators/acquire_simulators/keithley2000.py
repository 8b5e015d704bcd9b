"""A simulated Keithley 2000 multimeter."""

import math
from array import array
from collections.abc import Mapping
from functools import partial

from acquire_simulators import scpi
from acquire_simulators.device import Arguments, RejectedError, Reply
from acquire_simulators.meter import Converter
from acquire_simulators.scpi_meter import HEADERS, INIT_IGNORED, MeterModel, ScpiMeter, decades
from acquire_simulators.triggered_meter import TriggeredMeter

MODELS = {
    "keithley-2000": MeterModel(
        "KEITHLEY INSTRUMENTS INC.,MODEL 2000,0944865,A17  /A02  ",
        dcv=decades(-1, 3), acv=decades(-1, 2, 750), dci=decades(-2, 0, 3), ohm2=decades(2, 8),
        steps={0.01: 3e-5, 0.1: 4e-6, 1: 8e-7, 10: 3e-7}, memory=1024,
    ),
}  # fmt: skip
FUNCTION_NAMES = {"dcv": "VOLT:DC", "acv": "VOLT:AC", "dci": "CURR:DC", "aci": "CURR:AC", "ohm2": "RES", "ohm4": "FRES"}
FUNCTION_NAMES |= {"frequency": "FREQ", "temperature": "TEMP"}
_UNITS = {"dcv": "VDC", "acv": "VAC", "dci": "ADC", "aci": "AAC", "ohm2": "OHM", "ohm4": "OHM4W", "frequency": "HZ"}
_BUFFER_FULL = 512


def declare_sense(commands: scpi.Commands, function: str, null: str) -> None:
    """The null, filter and AC bandwidth of one function, as Keithley spells them."""

    def acquire_null(meter: ScpiMeter, _: Arguments) -> None:
        conversion = meter.conversion()._replace(null=0)
        if meter.function != function or math.isinf(value := meter.converter.convert(conversion)):
            raise scpi.CONFLICT
        meter.values[function, "null"] = value

    node = f"[SENSe[1]:]{HEADERS[function]}"
    commands.setting(f"{node}:{null}", (function, "null"), 0.0, scpi.between(-1.2e8, 1.2e8))
    commands.setting(f"{node}:{null}:STATe", (function, "null on"), False, scpi.boolean)
    commands[f"{node}:{null}:ACQuire"] = acquire_null
    commands.setting(f"{node}:AVERage[:STATe]", (function, "filter on"), False, scpi.boolean)
    commands.setting(f"{node}:AVERage:COUNt", (function, "filter count"), 10, scpi.whole(1, 100))
    commands.setting(f"{node}:AVERage:TCONtrol", (function, "filter kind"), "REP", scpi.one_of("MOVing", "REPeat"))
    if function.startswith("ac"):
        commands.setting(f"{node}:DETector:BANDwidth", (function, "band"), 30.0, _ac_band)


def _ac_band(argument: str) -> float:
    frequency = scpi.numeric(argument, 3, 3e5)
    return max(band for band in (3.0, 30.0, 300.0) if band <= frequency)


class Keithley2000(TriggeredMeter):
    gpib_address = 16
    queue_length = 10
    queue_overflow = RejectedError(-350, "Queue overflow")
    no_error = '0,"No error"'
    integer_format = "d"
    function_names: Mapping[str, str] = {function: f'"{name}"' for function, name in FUNCTION_NAMES.items()}
    nplc_default = 1.0
    nplc_limits = (0.01, 10.0)
    range_header = "RANGe[:UPPer]"
    sense = "[SENSe[1]:]"
    most_samples = 9999
    trigger_sources = ("IMMediate", "BUS", "EXTernal", "MANual")
    trigger_node = "TRIGger[:SEQuence[1]]"
    configured = ("continuous", "autozero", "storing")

    def __init__(self, model: MeterModel, converter: Converter, link: str) -> None:
        super().__init__(model, converter, link)
        self.terminator = "\r" if link == "serial" else "\n"
        self.values["continuous"] = True
        self._buffer = array("d")
        self._blocked = False

    @classmethod
    def declare(cls, commands: scpi.Commands, model: MeterModel) -> None:
        super().declare(commands, model)
        commands["SYSTem:REMote"] = commands["SYSTem:RWLock"] = commands["SYSTem:LOCal"] = cls._serial_only
        commands["ABORt"] = lambda meter, _: meter.abort()
        commands["CONFigure?"] = lambda meter, _: meter.function_names[meter.function]
        commands["SYSTem:LFRequency?"] = cls.line_frequency
        commands["SYSTem:CLEar"] = commands["STATus:QUEue:CLEar"] = lambda meter, _: meter.errors.clear()
        commands["STATus:PRESet"] = lambda meter, _: meter.values.update(enabled=0)
        commands["SYSTem:FRSWitch?"] = lambda meter, _: meter.show(not meter.rear)
        commands.constant("SYSTem:BEEPer[:IMMediate]")
        commands.setting("SYSTem:BEEPer:STATe", "beeper", True, scpi.boolean)
        commands.setting("SYSTem:AZERo[:STATe]", "autozero", True, scpi.boolean)
        commands.setting("DISPlay:ENABle", "display", True, scpi.boolean)
        commands.setting("INITiate:CONTinuous", "continuous", False, scpi.boolean)
        commands.setting("CALCulate[1]:STATe", "math on", False, scpi.boolean)
        commands.setting("FORMat[:DATA]", "format", "ASC", scpi.one_of("ASCii"))
        commands.setting("FORMat:ELEMents", "elements", "READ", str)
        commands["FORMat:ELEMents"] = cls._set_elements
        commands.setting("STATus:MEASurement:ENABle", "enabled", 0, scpi.whole(0, 65535))
        commands.setting("TRACe:POINts", "points", 100, scpi.whole(2, model.memory))
        commands.setting("TRACe:FEED", "feed", "SENS", scpi.one_of("SENSe", "CALCulate", "NONE"))
        commands.setting("TRACe:FEED:CONTrol", "storing", "NEV", scpi.one_of("NEXT", "NEVer"))
        commands["TRACe:CLEar"] = cls._clear_buffer
        commands["TRACe:DATA?"] = lambda meter, _: meter.report(meter._buffer)
        commands.defaults["auto delay"] = False
        for function, header in cls.functions(model).items():
            declare_sense(commands, function, "REFerence")
            commands.setting(f"{cls.sense}{header}:DIGits", (function, "digits"), 7, scpi.whole(4, 7))
            commands[f"{cls.sense}{header}:{cls.range_header}?"] = partial(cls._range, function=function)
            if function.startswith("ac"):
                commands.setting(f"{cls.sense}{header}:NPLCycles", (function, "nplc"), 1.0, scpi.between(0.01, 10))

    @classmethod
    def full_scale(cls, function: str, span: float) -> float:
        return 3.1 if span == 3 else super().full_scale(function, span)

    def _range(self, _: Arguments, function: str) -> str:
        span = self.values[function, "range"]
        if (top := self.full_scale(function, span)) == 3.1:
            return "3.1000"
        return f"{top if span == self.model.ranges(function)[-1] else span:.6f}"

    def _serial_only(self, _: Arguments) -> None:
        if self.link == "gpib":
            raise scpi.CONFLICT

    def _set_elements(self, arguments: Arguments) -> None:
        scpi.only(arguments[:1])
        self.values["elements"] = ",".join(scpi.keyword(a, "READing", "UNITs", "CHANnel") for a in arguments)

    def _clear_buffer(self, _: Arguments) -> None:
        del self._buffer[:]

    def configure(self, arguments: Arguments, function: str) -> None:
        if arguments:
            raise scpi.NOT_ALLOWED
        super().configure(arguments, function)

    def zeroing(self) -> int:
        return 2 if self.values["autozero"] else 0

    def convert(self, start_ns: int | None = None) -> float:
        value = super().convert(start_ns)
        if self.values["storing"] == "NEXT" and self.values["feed"] != "NONE":
            self._buffer.append(value)
            if len(self._buffer) >= self.values["points"]:
                self.values["storing"] = "NEV"
        return value

    def reading(self, value: float) -> str:
        text = self.number(value) if math.isfinite(value) else f"{math.copysign(9.9, value):+}E37"
        if "UNIT" in (elements := self.values["elements"]):
            return text + _UNITS[self.function] + ",00INTCHAN" * ("CHAN" in elements)
        return text + ",00" * ("CHAN" in elements)

    def _read(self, arguments: Arguments) -> str | None:
        if not self.values["continuous"] or self.values["trigger source"] != "IMM":
            return super()._read(arguments)
        self.queue(INIT_IGNORED)
        return self.fetch()

    def initiate(self) -> None:
        if self.values["continuous"]:
            raise INIT_IGNORED
        super().initiate()

    def fetch(self) -> str | None:
        if self.values["continuous"] and self.values["trigger source"] == "IMM":
            # Running free, it has a reading from before it was asked.
            return self.report(
                [self.convert(self.clock.now() - round(self.converter.duration(self.conversion()) * 1e9))]
            )
        self._blocked = bool(self.triggers_left)
        return super().fetch()

    def respond(self, line: str) -> Reply | None:
        return None if self._blocked else super().respond(line)

    def abort(self) -> None:
        self._blocked = False
        super().abort()

    def clear(self) -> bytes:
        super().clear()
        return b"DCL\r"

    def summary_bits(self) -> int:
        full = len(self._buffer) >= self.values["points"] and self.values["enabled"] & _BUFFER_FULL
        return super().summary_bits() | bool(full)

    def soil(self) -> None:
        super().soil()
        self.values["elements"] = "READ,UNIT,CHAN"
        for function in self.functions(self.model):
            self.values |= {(function, "filter on"): True, (function, "filter kind"): "MOV"}
