"""Simulated Fluke 8845A and 8846A multimeters."""

from dataclasses import replace

from acquire_simulators import scpi
from acquire_simulators.device import Arguments
from acquire_simulators.hp34401a import HP34401A, IN_LOCAL, STEPS, ac_band
from acquire_simulators.meter import Converter
from acquire_simulators.scpi_meter import DC_FUNCTIONS, HEADERS, MeterModel, decades

_8845A = MeterModel(
    "FLUKE,8845A,3821015,08/02/10-11:53",
    dcv=decades(-1, 3), acv=decades(-1, 2, 750), dci=decades(-4, 1, 0.4, 3), ohm2=decades(2, 8),
    steps=STEPS, memory=5000,
)  # fmt: skip
_8846A = replace(
    _8845A, identity="FLUKE,8846A,3821015,08/02/10-11:53", acv=decades(-1, 3), ohm2=decades(1, 9),
    rangeless=("frequency", "temperature"),
)  # fmt: skip
MODELS = {
    "fluke-8845a": _8845A,
    "fluke-8846a": _8846A,
    "tektronix-dmm4050": replace(_8846A, identity="TEKTRONIX,DMM4050,3821015,08/02/10-11:53"),
}


class Fluke884x(HP34401A):
    gpib_address = 1
    headers = HEADERS | {"temperature": "TEMPerature:FRTD"}

    def __init__(self, model: MeterModel, converter: Converter, link: str) -> None:
        super().__init__(model, converter, link)
        self.remote, self.terminator = link == "gpib", "\r\n"

    @classmethod
    def declare(cls, commands: scpi.Commands, model: MeterModel) -> None:
        super().declare(commands, model)
        commands.setting("[SENSe:]VOLTage[:DC]:IMPedance:AUTO", "high impedance", False, scpi.boolean)
        commands.setting("[SENSe:]VOLTage:AC:BANDwidth", "band", 20.0, ac_band)
        commands.setting("UNIT:TEMPerature", "degrees", "C", scpi.one_of("C", "K"))
        for function in DC_FUNCTIONS:
            node = f"[SENSe:]{HEADERS[function]}:FILTer"
            commands.setting(f"{node}:DIGital[:STATe]", (function, "filter on"), True, scpi.boolean)
            commands.setting(f"{node}[:STATe]", (function, "analogue filter"), False, scpi.boolean)

    def choose_probe(self, arguments: Arguments) -> None:
        scpi.keyword(scpi.only(arguments), "PT100_385")
        self.values["R0"] = 100.0

    def set_remote(self, remote: bool) -> None:
        self.remote = remote

    def _read(self, arguments: Arguments) -> str | None:
        return super()._read(arguments) if self.remote else self.describe(IN_LOCAL)
