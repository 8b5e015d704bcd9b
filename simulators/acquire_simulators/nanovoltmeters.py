"""Simulated HP 34420A and Keithley 2182A nanovoltmeters. Only channel 1 is connected."""

from acquire_simulators import scpi
from acquire_simulators.hp34401a import HP34401A
from acquire_simulators.keithley2000 import Keithley2000
from acquire_simulators.meter import HIGH_IMPEDANCE
from acquire_simulators.scpi_meter import MeterModel, ScpiMeter, decades

HP_MODELS = {
    "keysight-34420a": MeterModel(
        "HEWLETT-PACKARD,34420A,0,10.0-5.0-3.0",
        dcv=decades(-3, 2), acv=(), dci=(), ohm2=decades(0, 6), rangeless=(), memory=1024,
        steps={0.02: 1e-4, 0.2: 1e-5, 1: 3e-6, 2: 2.2e-6, 10: 1e-6, 20: 8e-7, 100: 3e-7, 200: 2.2e-7},
    ),
}  # fmt: skip
KEITHLEY_MODELS = {
    "keithley-2182a": MeterModel(
        "KEITHLEY INSTRUMENTS INC.,MODEL 2182A,1234567,C02  /A02  ",
        dcv=decades(-2, 2), acv=(), dci=(), ohm2=(), rangeless=(), memory=1024, steps={0.01: 1e-5, 0.1: 1e-6, 1: 1e-7},
    ),
}  # fmt: skip


class HP34420A(HP34401A):
    mishaps = ("null", "range", "power")
    configured = ("math on",)
    press_null = ScpiMeter.press_null

    @classmethod
    def declare(cls, commands: scpi.Commands, model: MeterModel) -> None:
        super().declare(commands, model)
        for lacking in ("[SENSe:]ZERO:AUTO", "INPut:IMPedance:AUTO"):
            del commands.handlers[lacking], commands.handlers[f"{lacking}?"]
        commands.setting("ROUTe:TERMinals", "terminals", "FRON1", scpi.one_of("FRONt1"))
        commands.setting("INPut:FILTer:STATe", ("dcv", "filter on"), True, scpi.boolean)
        for function, header in cls.functions(model).items():
            commands.setting(f"[SENSe:]{header}:NULL[:STATe]", (function, "null on"), False, scpi.boolean)

    def load(self, span: float) -> float:
        return HIGH_IMPEDANCE if span <= 10 else 1e7


class Keithley2182A(Keithley2000):
    gpib_address = 7
    mishaps = ("null", "range", "power")
    headers = {"dcv": "VOLTage[:DC][:CHANnel1]"}
    nplc_default = 5.0
    nplc_limits = (0.01, 60.0)

    @classmethod
    def declare(cls, commands: scpi.Commands, model: MeterModel) -> None:
        super().declare(commands, model)
        node = cls.sense + cls.headers["dcv"]
        commands.setting(f"{cls.sense}CHANnel", "channel", 1, scpi.whole(1, 1))
        commands.setting(f"{node}:REFerence:STATe", ("dcv", "null on"), False, scpi.boolean)
        commands.setting(f"{node}:DFILter[:STATe]", ("dcv", "filter on"), True, scpi.boolean)
        commands.setting(f"{node}:LPASs[:STATe]", "analogue filter", False, scpi.boolean)
        commands.setting("SYSTem:FAZero[:STATe]", "front autozero", True, scpi.boolean)
