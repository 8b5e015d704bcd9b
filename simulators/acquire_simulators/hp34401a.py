"""A simulated HP 34401A multimeter."""

from functools import partial

from acquire_simulators import scpi
from acquire_simulators.device import Arguments, RejectedError
from acquire_simulators.meter import Conversion
from acquire_simulators.scpi_meter import DC_FUNCTIONS, HEADERS, MeterModel, decades
from acquire_simulators.triggered_meter import TriggeredMeter

STEPS = {0.02: 1e-4, 0.2: 1e-5, 1: 3e-6, 10: 1e-6, 100: 3e-7}
MODELS = {
    "hp-34401a": MeterModel(
        "HEWLETT-PACKARD,34401A,0,11-5-2",
        dcv=decades(-1, 3), acv=decades(-1, 2, 750), dci=decades(-2, 0, 3), ohm2=decades(2, 8), steps=STEPS, memory=512,
    ),
}  # fmt: skip
IN_LOCAL = RejectedError(550, "Command not allowed in local")
_AC_DELAY_BY_BAND = {3.0: 7.0, 20.0: 1.0, 200.0: 0.6}


def autozero(argument: str) -> bool:
    """ONCE takes one zero, and leaves autozero off."""
    return argument != "ONCE" and scpi.boolean(argument)


def ac_band(argument: str) -> float:
    """The fastest filter that passes the frequency."""
    frequency = scpi.numeric(argument, 3, 3e5)
    return max(band for band in _AC_DELAY_BY_BAND if band <= frequency)


class HP34401A(TriggeredMeter):
    configured: tuple[str, ...] = ("autozero", "high impedance", "band", "math on")

    @classmethod
    def declare(cls, commands: scpi.Commands, model: MeterModel) -> None:
        super().declare(commands, model)
        commands["SYSTem:REMote"] = commands["SYSTem:RWLock"] = lambda meter, _: meter.set_remote(True)
        commands["SYSTem:LOCal"] = lambda meter, _: meter.set_remote(False)
        commands["ROUTe:TERMinals?"] = cls.terminals
        commands.constant("SYSTem:VERSion?", "1991.0")
        commands.constant("SYSTem:BEEPer[:IMMediate]")
        commands.constant("STATus:PRESet")
        commands.setting("SYSTem:BEEPer:STATe", "beeper", True, scpi.boolean)
        commands.setting("DISPlay[:STATe]", "display", True, scpi.boolean)
        commands.setting("DISPlay:TEXT[:DATA]", "text", '""', lambda text: f'"{scpi.string(text)}"')
        commands["DISPlay:TEXT:CLEar"] = lambda meter, _: meter.values.update(text='""')
        commands.setting("[SENSe:]ZERO:AUTO", "autozero", True, autozero)
        commands.setting("[SENSe:]DETector:BANDwidth", "band", 20.0, ac_band)
        commands.setting("INPut:IMPedance:AUTO", "high impedance", False, scpi.boolean)
        commands.setting("CALCulate:STATe", "math on", False, scpi.boolean)
        commands.setting("CALCulate:FUNCtion", "math", "NULL", scpi.one_of("NULL", "AVERage", "LIMit"))
        commands.setting("CALCulate:NULL:OFFSet", "math null", 0.0, scpi.between(-1.2e8, 1.2e8))
        commands["DATA:POINts?"] = lambda meter, _: meter.show(len(meter.memory))
        for function in filter(model.ranges, DC_FUNCTIONS):
            commands[f"[SENSe:]{HEADERS[function]}:RESolution"] = partial(cls.set_resolution, function=function)
            commands[f"[SENSe:]{HEADERS[function]}:RESolution?"] = partial(cls.resolution, function=function)

    def set_remote(self, remote: bool) -> None:
        if self.link != "serial":
            raise RejectedError(514, "Command allowed only with RS-232")
        self.remote = remote

    def configure(self, arguments: Arguments, function: str) -> None:
        super().configure(arguments, function)
        self.values["autozero"] = self.values[function, "nplc"] >= 1

    def automatic_delay(self) -> float:
        return _AC_DELAY_BY_BAND[self.values["band"]] if self.function.startswith("ac") else super().automatic_delay()

    def zeroing(self) -> int:
        return int(self.values["autozero"] or self.function == "ohm4")

    def conversion(self) -> Conversion:
        conversion = super().conversion()
        if self.values["math on"] and self.values["math"] == "NULL":
            return conversion._replace(null=self.values["math null"])
        return conversion

    def _read(self, arguments: Arguments) -> str | None:
        if not self.remote:
            raise IN_LOCAL
        return super()._read(arguments)

    def press_null(self, level: float) -> None:
        self.values |= {"math on": True, "math": "NULL", "math null": level}

    def soil(self) -> None:
        super().soil()
        self.values |= {"math on": True, "math null": 0.0123, "autozero": False}
