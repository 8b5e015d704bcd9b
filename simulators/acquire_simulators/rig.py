"""Simulated instruments, wired together and served."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from acquire_simulators.clock import Clock, RealClock
from acquire_simulators.device import Device
from acquire_simulators.fluke5522a import Fluke5522A
from acquire_simulators.hp34401a import HP34401A
from acquire_simulators.meter import Converter, MeterErrors, SignalTerminals, Truth
from acquire_simulators.servers import SerialServer, TcpServer
from acquire_simulators.signals import SIGNALS
from acquire_simulators.source import Change, OutputStage, SourceErrors

METERS = {"hp-34401a": HP34401A}
SOURCES = {"fluke-5522a": Fluke5522A}


@dataclass(frozen=True)
class Part:
    """One instrument of a rig, as plain data.

    `errors` holds fields of MeterErrors or SourceErrors. A meter reads the source named by `wired_to`, or
    else the sum of `signals`, each a `kind` with that signal's fields.
    """

    model: str
    errors: Mapping[str, float] = field(default_factory=dict)
    wired_to: str | None = None
    signals: Sequence[Mapping[str, Any]] = ()
    serial: bool = False
    port: int = 0


class Rig:
    """Serves its instruments from the moment it is made until it is closed."""

    def __init__(self, parts: Mapping[str, Part], seed: int = 0, clock: Clock | None = None) -> None:
        clock = clock or RealClock()
        self._stages = {
            name: OutputStage(SourceErrors(**part.errors), clock)
            for name, part in parts.items()
            if part.model in SOURCES
        }
        self._converters: dict[str, Converter] = {}
        self._servers: dict[str, TcpServer | SerialServer] = {}
        try:
            for name, part in parts.items():
                device = self._device(name, part, clock, seed)
                self._servers[name] = SerialServer(device) if part.serial else TcpServer(device, part.port)
        except BaseException:
            self.close()
            raise

    def _device(self, name: str, part: Part, clock: Clock, seed: int) -> Device:
        if name in self._stages:
            return SOURCES[part.model](self._stages[name], part.serial)
        signals = [
            SIGNALS[signal["kind"]](**{key: value for key, value in signal.items() if key != "kind"})
            for signal in part.signals
        ]
        terminals = self._stages[part.wired_to] if part.wired_to else SignalTerminals(signals)
        self._converters[name] = Converter(MeterErrors(**part.errors), terminals, clock, f"{seed}:{name}")
        return METERS[part.model](self._converters[name], part.serial)

    @property
    def addresses(self) -> dict[str, str]:
        """The VISA address of each instrument."""
        return {name: server.address for name, server in self._servers.items()}

    def readings(self, meter: str) -> list[Truth]:
        """The truth behind a meter's readings, oldest first."""
        return list(self._converters[meter].truth)

    def outputs(self, source: str) -> list[Change]:
        """Every change of a source's output, oldest first."""
        return list(self._stages[source].truth)

    def close(self) -> None:
        for server in self._servers.values():
            server.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
