"""Simulated instruments, wired together and served."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pkgutil import resolve_name
from typing import Any, Self, TypeVar

from acquire_simulators.catalogue import DESCRIBED, HAND_SET, HANDHELD, METERS, SOURCE_METERS, SOURCES, TRANSDUCER
from acquire_simulators.clock import Clock, InstrumentClock, RealClock
from acquire_simulators.conversation import Conversation
from acquire_simulators.described import Described
from acquire_simulators.device import Device
from acquire_simulators.faults import REPLY_FAULTS, Fault, Faults
from acquire_simulators.hislip import HislipServer
from acquire_simulators.lan import LanServer
from acquire_simulators.meter import Conversion, Converter, Deviation, MeterErrors, SignalTerminals, Terminals, sensed
from acquire_simulators.plug_in import PlugIn
from acquire_simulators.prologix import Prologix
from acquire_simulators.servers import SerialServer, TcpServer
from acquire_simulators.signals import signal_of
from acquire_simulators.source import OutputStage, SourceErrors
from acquire_simulators.transducer import Transducer, TransducerErrors
from acquire_simulators.truth import Change, Truth
from acquire_simulators.vxi11 import Vxi11Server

LINKS = {"tcp": "tcp", "serial": "serial", "gpib": "gpib", "vxi11": "gpib", "hislip": "gpib"}
"""Each link, and the port of the instrument that it behaves as."""
_SERVERS: dict[str, type[TcpServer | LanServer]] = {"tcp": TcpServer, "vxi11": Vxi11Server, "hislip": HislipServer}
_T = TypeVar("_T")


@dataclass(frozen=True)
class Part:
    """One instrument of a rig, as plain data.

    `errors` holds fields of MeterErrors or SourceErrors. A meter reads the source named by `wired_to`, or
    else the sum of `signals`, each a `kind` with that signal's fields, of the sources in `reads`, each times its gain,
    and of a `level` that is a share of its range. Each of `faults` holds arguments of `Rig.inject`.
    A signal with a `channel` comes through that relay of the part, or of its `switch`.
    `commands` is the description of a described instrument. That, and a plug-in's "module:Class", also have `roles`.
    `transfers` stand between the source and this meter or transducer. `source_errors` are for a part that is both.
    """

    model: str
    errors: Mapping[str, float] = field(default_factory=dict)
    wired_to: str | None = None
    signals: Sequence[Mapping[str, Any]] | None = None
    port: int = 0
    link: str = "tcp"
    dirty: bool = False
    faults: Sequence[Mapping[str, Any]] = ()
    commands: Mapping[str, Any] = field(default_factory=dict)
    reads: Mapping[str, float] = field(default_factory=dict)
    level: float = 0.0
    roles: Sequence[str] = ()
    transfers: Sequence[Mapping[str, Any]] = ()
    source_errors: Mapping[str, float] = field(default_factory=dict)
    switch: str | None = None

    @property
    def is_source(self) -> bool:
        return self.model in (*SOURCES, *SOURCE_METERS, HAND_SET) or "source" in self.roles

    @property
    def is_meter(self) -> bool:
        return self.model in (*METERS, *SOURCE_METERS, HANDHELD) or "meter" in self.roles


def _named(things: Mapping[str, _T], name: str, what: str) -> _T:
    if name not in things:
        raise ValueError(f"{name!r} is not {what}; choose from: {', '.join(things) or 'none'}")
    return things[name]


def _device(part: Part, stage: OutputStage | None, converter: Converter | None, link: str) -> Device:
    if part.model == DESCRIBED:
        return Described(part.commands, stage, converter, link)
    if part.roles:
        try:
            return PlugIn(resolve_name(part.model), stage, converter, link)
        except (ImportError, AttributeError) as error:
            raise ValueError(f"the simulator {part.model} cannot be loaded: {error}") from None
    if part.model in SOURCE_METERS:
        both, data = SOURCE_METERS[part.model]
        return both(data, stage, converter, link)
    family, model = _named(METERS | SOURCES, part.model, "a simulated model")
    return family(model, stage or converter, link)


class Rig:
    """Serves its instruments from the moment it is made until it is closed.

    With `serve=False` it has no ports and no threads, and is reached through `exchange`.
    """

    def __init__(
        self, parts: Mapping[str, Part], seed: int = 0, clock: Clock | None = None, serve: bool = True
    ) -> None:
        self.addresses: dict[str, str] = {}
        """The VISA address of each instrument that has a port."""
        self._parts = dict(parts)
        self._faults = {name: Faults(any_reply=not part.is_meter) for name, part in parts.items()}
        self._stages: dict[str, OutputStage] = {}
        self._transducers: dict[str, Transducer] = {}
        self._converters: dict[str, Converter] = {}
        self._devices: dict[str, Device] = {}
        self._servers: list[TcpServer | SerialServer | LanServer] = []
        self._adapter: Prologix | None = None
        self._conversations: dict[str, tuple[Conversation, list[bytes]]] = {}
        clocks = {name: InstrumentClock(clock or RealClock()) for name in parts}
        for name, part in ((name, part) for name, part in parts.items() if part.is_source):
            errors = SourceErrors(**(part.source_errors if part.is_meter else part.errors))
            self._stages[name] = OutputStage(errors, clocks[name], self._faults[name], f"{seed}:{name}")
        for name in sorted(parts, key=lambda name: parts[name].model != TRANSDUCER):
            self._build(name, clocks[name], f"{seed}:{name}")
        try:
            for name in parts:
                if serve and name in self._devices:
                    self.addresses[name] = self._serve(name)
        except BaseException:
            self.close()
            raise

    def _build(self, name: str, clock: InstrumentClock, seed: str) -> None:
        part, faults = self._parts[name], self._faults[name]
        link = _named(LINKS, part.link, "a link")
        if part.model == TRANSDUCER and part.wired_to:
            self._transducers[name] = Transducer(
                self._stages[part.wired_to], part.transfers, TransducerErrors(**part.errors)
            )
        elif part.is_meter:
            self._converters[name] = Converter(MeterErrors(**part.errors), self._terminals(name), clock, faults, seed)
        if part.model not in (HANDHELD, HAND_SET, TRANSDUCER):
            self._devices[name] = _device(part, self._stages.get(name), self._converters.get(name), link)
            if part.dirty:
                self._devices[name].soil()
        faults.befall = partial(self._befall, name, clock)
        for fault in part.faults:
            self.inject(name, **fault)

    def _terminals(self, name: str) -> Terminals:
        part = self._parts[name]
        if part.wired_to in self._transducers:
            return self._transducers[part.wired_to]
        if part.wired_to:
            source = _named(self._stages, part.wired_to, "a source")
            return Transducer(source, part.transfers, TransducerErrors()) if part.transfers else source
        signals = [(signal_of(signal), signal.get("channel")) for signal in part.signals or ()]
        gains = [(_named(self._stages, source, "a source"), gain) for source, gain in part.reads.items()]
        return SignalTerminals(signals, gains, part.level, partial(self._closed, part.switch or name))

    def _serve(self, name: str) -> str:
        device, faults, port = self._devices[name], self._faults[name], self._parts[name].port
        if (link := self._parts[name].link) == "gpib":
            self._adapter = self._adapter or Prologix(port)
            return self._adapter.attach(device, faults)
        server = SerialServer(device, faults) if link == "serial" else _SERVERS[link](device, faults, port)
        self._servers.append(server)
        return server.address

    def inject(
        self, name: str, kind: str, after: int = 0, count: int = 1, on: str | None = None, delay: float | None = None
    ) -> None:
        """Let `after` events pass, then spoil `count` of them.

        For "late", "split", "garbled", "missing" and "drop", the events are a meter's replies with readings, any
        reply of a source, or the replies to commands that contain `on`. For "overrun" they are timed samples.
        For any other they are a meter's readings, or those of the meters that are wired to a source.
        """
        fault, model = Fault(kind, after, count, on, delay), _named(self._parts, name, "an instrument").model
        possible = {
            **dict.fromkeys(REPLY_FAULTS, name in self._devices),
            "trip": name in self._stages,
            "standby": name in self._stages,
            **dict.fromkeys(("overload", "off-scale", "open", "reversed"), name in self._converters),
            **dict.fromkeys(("unplug", "idle", "echo", "prompt"), name in self._devices),
            **dict.fromkeys(self._devices[name].mishaps if name in self._devices else (), True),
            "overrun": model in METERS and getattr(METERS[model].model, "timed", False),
        }
        if not possible.get(kind):
            raise ValueError(f"{name} is a {model}, which cannot have the fault {kind!r}")
        self._faults[name].add(fault)
        if kind == "trip":
            self._stages[name].trip_if_due()
        self._faults[name].count_readings(0)

    def _befall(self, name: str, clock: InstrumentClock, fault: Fault) -> None:
        match fault.kind:
            case "standby":
                self._stages[name].switch_off()
            case "open" | "reversed":
                self._converters[name].leads = 0.0 if fault.kind == "open" else -1.0
            case "unplug":
                self._faults[name].unplugged_until_ns = clock.now() + round(fault.seconds * 1e9)
            case "idle":
                self._faults[name].longest_idle = fault.seconds
            case "echo":
                self._devices[name].echo = True
            case "prompt":
                self._devices[name].prompt = "SCPI> "
            case _:
                self._devices[name].suffer(fault.kind)

    def exchange(self, name: str, data: bytes) -> bytes:
        """Hand bytes to an instrument, and return what it says. A dropped link raises ConnectionResetError.

        With no data, it waits for the next readings of a 3458A's timed run, if one is under way.
        """
        device = _named(self._devices, name, "an instrument with a port")
        if name not in self._conversations:
            said: list[bytes] = []
            self._conversations[name] = Conversation(device, self._faults[name], said.append), said
        conversation, said = self._conversations[name]
        said.clear()
        if data:
            conversation.volunteer()
            conversation.hear(data)
        else:
            conversation.await_more()
        return b"".join(said)

    def indication(self, name: str, function: str, range: float, resolution: float) -> float:
        """What a handheld meter shows. An overload is infinite. With a range of 0, there is no limit."""
        conversion = Conversion(
            sensed(function), range or 2.0, 1.2 * range or math.inf, resolution, load=1e7, delay=0.0, aperture=0.0
        )
        return self._meter(name).convert(conversion)

    def drive(self, name: str, live: bool, function: str, level: float) -> None:
        """Set a source that has no port, and wait until it has settled."""
        stage = _named(self._stages, name, "a source")
        stage.drive(live, sensed(function), level)
        stage.clock.wait_until(stage.settled_ns)

    def short(self, name: str, fitted: bool) -> None:
        """Fit a short across a meter's input in place of its leads, or take it off."""
        self._meter(name).shorted = fitted

    def deviate(self, name: str, function: Deviation, as_source: bool = False) -> None:
        """Add `function(quantity, value)` to the true output of a source or transducer, or to a meter's reading."""
        analogue: dict[str, OutputStage | Transducer | Converter] = {**self._stages, **self._transducers}
        _named(analogue | ({} if as_source else self._converters), name, "an instrument").deviation = function

    def true_input(self, meter: str, instant_ns: Any, width: float = 0.0, channel: int | None = None) -> Any:
        """The mean of a meter's signals over `width` seconds about an instant, or about each of an array of them."""
        terminals = self._meter(meter).terminals
        if not isinstance(terminals, SignalTerminals) or terminals.origin_ns is None:
            raise ValueError(f"{meter} has not read a signal, and a signal's time begins with the first reading")
        return terminals.mean_through(lambda: [channel], instant_ns, width)

    def readings(self, meter: str) -> list[Truth]:
        """The truth behind a meter's readings and samples, oldest first."""
        return list(self._meter(meter).truth)

    def outputs(self, source: str) -> list[Change]:
        """Every change of a source's output, oldest first."""
        return list(_named(self._stages, source, "a source").truth)

    def relays(self, switch: str) -> list[frozenset[int]]:
        """The closed relays of a scanner after every change, oldest first."""
        return list(_named(self._devices, switch, "an instrument with a port").switched)

    def _closed(self, name: str) -> frozenset[int]:
        return self._devices[name].switched[-1] if name in self._devices else frozenset()

    def _meter(self, name: str) -> Converter:
        return _named(self._converters, name, "a meter")

    def close(self) -> None:
        for device in self._devices.values():
            device.clock.cleared.set()
        for server in self._servers:
            server.close()
        if self._adapter:
            self._adapter.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
