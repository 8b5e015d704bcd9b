"""Simulated 34970A, 34972A and DAQ970A scanners, with a 20-channel multiplexer in slot 1."""

import re
from collections import defaultdict, deque
from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

from acquire_simulators import scpi
from acquire_simulators.device import Arguments, RejectedError
from acquire_simulators.hp34401a import HP34401A, ac_band
from acquire_simulators.meter import Converter
from acquire_simulators.scpi_meter import MeterModel, decades
from acquire_simulators.truth import TRUTH_KEPT

_34970A = MeterModel(
    "HEWLETT-PACKARD,34970A,0,13-2-2",
    dcv=decades(-1, 2, 300), acv=decades(-1, 2, 300), dci=decades(-2, 0), ohm2=decades(2, 8), memory=50_000,
    steps={0.02: 1e-4, 0.2: 1e-5, 1: 3e-6, 2: 2.2e-6, 10: 1e-6, 20: 8e-7, 100: 3e-7, 200: 2.2e-7},
    rangeless=("frequency", "temperature"),
)  # fmt: skip
MODELS = {
    "keysight-34970a": _34970A,
    "keysight-34972a": replace(_34970A, identity="Agilent Technologies,34972A,MY49000001,1.16-1.12-02-02"),
    "keysight-daq970a": replace(
        _34970A, identity="Keysight Technologies,DAQ970A,MY58000001,A.02.04-00.16-11.29-00.02-02-01",
        steps={0.02: 3e-6, 0.2: 7e-7, 1: 3e-7, 2: 2e-7, 10: 1e-7, 20: 6e-8, 100: 3.5e-8, 200: 3e-8},
    ),
}  # fmt: skip
_LIST = re.compile(r"(?:^|,)\(@((?:\d{3}(?::\d{3})?,?)*)\)$")
_CHANNELS, _CURRENT_CHANNELS, _BANK = range(101, 123), (121, 122), 10
_NO_CHANNEL = RejectedError(112, "Channel list: channel number out of range")
_EMPTY_SCAN = RejectedError(113, "Channel list: empty scan list")
_SCANNING = RejectedError(301, "Module currently committed to scan")
_UNABLE = RejectedError(308, "Channel not able to perform requested operation")
_RELAY_TIME = 6e-3


class Scanner(HP34401A):
    """Each channel has `values` of its own."""

    gpib_address = 9
    mishaps = ("null", "range", "power")

    def __init__(self, model: MeterModel, converter: Converter, link: str) -> None:
        super().__init__(model, converter, link)
        self.remote = True
        self.switched: deque[frozenset[int]] = deque([frozenset[int]()], maxlen=TRUTH_KEPT)
        self._channels = defaultdict[int, dict[Hashable, Any]](partial(dict, self.defaults))
        self._scan: list[int] = []
        self._listed: list[int] = []

    @classmethod
    def declare(cls, commands: scpi.Commands, model: MeterModel) -> None:
        super().declare(commands, model)
        card = f"{model.identity.split(',')[0]},{'DAQM901A' if 'DAQ' in model.identity else '34901A'},0,1.0"
        commands["SYSTem:CTYPe?"] = lambda _, slot: card if scpi.only(slot) == "100" else "HEWLETT-PACKARD,0,0,0"
        commands["ABORt"] = lambda meter, _: meter.abort()
        commands["ROUTe:SCAN"] = cls._set_scan
        commands["ROUTe:SCAN?"] = cls._scan_list
        commands["ROUTe:CLOSe"] = partial(cls._move, closing=True)
        commands["ROUTe:OPEN"] = partial(cls._move, closing=False)
        commands["ROUTe:CLOSe?"] = lambda meter, _: ",".join(f"{c in meter.switched[-1]:d}" for c in meter._listed)
        commands.setting("ROUTe:CHANnel:DELay", "delay", 0.0, scpi.between(0, 60), {"auto delay": False})
        commands.setting("ROUTe:CHANnel:DELay:AUTO", "auto delay", True, scpi.boolean)
        commands.setting("CALCulate:SCALe:STATe", "math on", False, scpi.boolean)
        commands.setting("[SENSe:]TEMPerature:TRANsducer:FRTD:RESistance", "R0", 100.0, scpi.between(49, 2100))
        commands.setting("UNIT:TEMPerature", "degrees", "C", scpi.one_of("C", "K"))
        for node in ("VOLTage", "CURRent"):
            commands.setting(f"[SENSe:]{node}:AC:BANDwidth", "band", 20.0, ac_band)
        for field in ("TIME", "UNIT", "CHANnel", "ALARm"):
            commands.setting(f"FORMat:READing:{field}", field, "OFF", scpi.one_of("OFF"))

    def execute(self, header: str, arguments: Arguments) -> str | None:
        text, self._listed = ",".join(arguments), []
        if match := _LIST.search(text):
            for ends in re.findall(r"(\d+)(?::(\d+))?", match[1]):
                self._listed += range(int(ends[0]), int(ends[1] or ends[0]) + 1)
            if not all(channel in _CHANNELS for channel in self._listed):
                raise _NO_CHANNEL
            arguments = tuple(filter(None, text[: match.start()].split(",")))
        for channel in (self._listed or self._scan)[:1]:
            self.values = self._channels[channel]
        return super().execute(header, arguments)

    def configure(self, arguments: Arguments, function: str) -> None:
        if len(self._listed) != 1:
            raise _NO_CHANNEL
        is_current, is_second_bank = self._listed[0] in _CURRENT_CHANNELS, self._listed[0] > _CHANNELS[_BANK - 1]
        if is_current != (function in ("dci", "aci")) or (is_second_bank and function in ("ohm4", "temperature")):
            raise _UNABLE
        super().configure(arguments, function)
        self._set_scan(())

    def _set_scan(self, _: Arguments) -> None:
        self._scan = sorted(self._listed)

    def _scan_list(self, _: Arguments) -> str:
        return scpi.block(f"(@{','.join(map(str, self._scan))})")

    def _move(self, _: Arguments, closing: bool) -> None:
        if self._scan:
            raise _SCANNING
        closed = self.switched[-1]
        self._switch_to(closed.union(self._listed) if closing else closed.difference(self._listed))

    def _switch_to(self, closed: frozenset[int]) -> None:
        self.clock.pause(_RELAY_TIME)
        self.switched.append(closed)

    def _read(self, arguments: Arguments) -> str | None:
        if not self._scan:
            raise _EMPTY_SCAN
        readings = []
        for channel in self._scan:
            self.values = self._channels[channel]
            self._switch_to(frozenset([channel]))
            readings.append(self.convert())
        self._switch_to(frozenset())
        return self.report(readings)

    def reset(self) -> None:
        super().reset()
        self._channels.clear()
        self._scan = []
        self.switched.append(frozenset())

    def soil(self) -> None:
        super().soil()
        self._channels[101].update(self.values)
        self._scan = [101, 102]
        self.switched.append(frozenset([105]))
