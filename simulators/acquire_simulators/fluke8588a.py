"""A simulated Fluke 8588A reference multimeter, without its digitizer."""

from acquire_simulators import scpi
from acquire_simulators.meter import HIGH_IMPEDANCE, Conversion, sensed
from acquire_simulators.scpi_meter import DC_FUNCTIONS, HEADERS, MeterModel, decades
from acquire_simulators.triggered_meter import TriggeredMeter

MODELS = {
    "fluke-8588a": MeterModel(
        "FLUKE,8588A,47880001,1.31",
        dcv=decades(-1, 3), acv=decades(-2, 3), dci=decades(-5, 1, 30), ohm2=decades(0, 10),
        steps={0.001: 1e-5, 0.05: 1e-6, 1: 1e-7, 10: 1e-8}, memory=1_000_000, rangeless=(),
    ),
}  # fmt: skip
_NO_VALUE = 9.91e37
_LOADS = {"AUTO": HIGH_IMPEDANCE, "10M": 1e7, "1M": 1e6}


class Fluke8588A(TriggeredMeter):
    gpib_address = 18
    mishaps = ("range", "terminals", "power")
    over_range = range_reach = 2.02
    nplc_default = 50.0
    nplc_limits = (0.0, 500.0)
    _started: tuple[int, int] | None = None
    """When INIT began readings that are not yet in memory, and how many."""

    @classmethod
    def declare(cls, commands: scpi.Commands, model: MeterModel) -> None:
        super().declare(commands, model)
        commands["ABORt"] = lambda meter, _: meter.abort()
        commands["SYSTem:LFRequency?"] = cls.line_frequency
        commands.constant("TRIGger:RESet")
        commands.setting("INITiate:CONTinuous", "continuous", False, scpi.boolean)
        commands.setting("ROUTe:TERMinals", "terminals", "FRON", scpi.one_of("FRONt", "REAR"))
        commands["ROUTe:TERMinals?"] = cls.terminals
        commands.setting("[SENSe:]VOLTage[:DC]:IMPedance", ("dcv", "impedance"), "AUTO", scpi.one_of(*_LOADS))
        commands.setting("[SENSe:]VOLTage:AC:FILTer", ("acv", "band"), 40.0, scpi.between(0.1, 1000))
        commands.setting("[SENSe:]CURRent:AC:FILTer", ("aci", "band"), 40.0, scpi.between(0.1, 1000))
        for function in ("ohm2", "ohm4"):
            modes = scpi.one_of("NORMal", "HIV", *(["TRUE"] if function == "ohm4" else []))
            commands.setting(f"[SENSe:]{HEADERS[function]}:MODE", (function, "mode"), "NORM", modes)
        for function in DC_FUNCTIONS:
            node, enabled = f"[SENSe:]{HEADERS[function]}:APERture", (function, "aperture on")
            commands.setting(node, (function, "aperture"), 1.0, scpi.between(0, 10), {enabled: True})
            most = 7 if function == "dci" else 8
            commands.setting(f"[SENSe:]{HEADERS[function]}:RESolution", (function, "digits"), 7, scpi.whole(4, most))
            commands.setting(f"{node}:MODE", (function, "speed"), "AUTO", scpi.one_of("AUTO", "FAST", "MANual"))
        commands.defaults |= {("dcv", "range"): 1000.0, ("dcv", "autorange"): False}

    @classmethod
    def full_scale(cls, function: str, span: float) -> float:
        if sensed(function) == "ohm" or span not in (30, 1000):
            return span * cls.over_range
        return 30.2 if span == 30 else 1050.0

    def conversion(self) -> Conversion:
        conversion, digits = super().conversion(), self.values.get((self.function, "digits"), 7)
        return conversion._replace(resolution=max(conversion.resolution, conversion.range / 10**digits))

    def load(self, span: float) -> float:
        return min(_LOADS[self.values["dcv", "impedance"]], super().load(span))

    def number(self, value: float) -> str:
        return f"{scpi.sentinel(value):+.9E}"

    def acquire(self, count: int) -> None:
        self.finish()
        self._started = self.clock.now(), count

    def finished_ns(self) -> int:
        return self._started[0] + self._started[1] * self._reading_ns() if self._started else 0

    def _reading_ns(self) -> int:
        return round(self.converter.duration(self.conversion()) * 1e9)

    def finish(self) -> None:
        super().finish()
        if self._started:
            (start_ns, count), self._started = self._started, None
            self.memory.extend(self.convert(start_ns + n * self._reading_ns()) for n in range(count))

    def fetch(self) -> str | None:
        """This meter does not wait for a reading that is under way."""
        if self.clock.now() >= self.finished_ns():
            self.finish()
        return self.report([_NO_VALUE] if self._started or not self.memory else self.memory)

    def initiate(self) -> None:
        self._started = None
        super().initiate()

    def abort(self) -> None:
        self._started = None
        super().abort()
