"""The HP (Agilent, Keysight) 34970A, 34972A and DAQ970A: scanners, which can also be the switch of another meter."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

from acquire_drivers import replies
from acquire_drivers.datasheet import FOUR_WIRE, AcFilters, Datasheet, integrates
from acquire_drivers.errors import ChangedError, SettingError
from acquire_drivers.functions import FUNCTIONS
from acquire_drivers.links import Dialect, Link, SerialSettings
from acquire_drivers.model_files import ModelData
from acquire_drivers.roles import MeterProfile, MeterSetup, Reading
from acquire_drivers.scpi_meter import ERRORS, HEADERS, conf_command, integration_command, on_off, parse_reading
from acquire_drivers.settings import WatchedSettings

_FILTERS = AcFilters((3, 20))
_SLOTS = (100, 200, 300)
_SWITCHING_TIME = 1.0
_ONE_BARE_READING = "TRIG:SOUR IMM;COUN 1", "FORM:READ:TIME OFF;UNIT OFF;CHAN OFF;ALAR OFF"


@dataclass(frozen=True)
class Card:
    channels: int
    four_wire: bool = False
    current_channels: Sequence[int] = ()

    def channels_for(self, function: str) -> Sequence[int]:
        if FUNCTIONS[function].unit == "A":
            return self.current_channels
        return range(1, 1 + (self.channels // 2 * self.four_wire if function in FOUR_WIRE else self.channels))


@dataclass(frozen=True)
class Mainframe:
    """A MeterModel and a SwitchModel."""

    sheet: Datasheet
    cards: Mapping[str, Card]
    dialect = Dialect(SerialSettings(57600, "8N1", "xonxoff"), serial_clear=b"\x03")

    def profile(self, setup: MeterSetup) -> MeterProfile:
        return self.sheet.profile(setup)

    def validate_channel(self, channel: int) -> None:
        most = max(max([card.channels, *card.current_channels]) for card in self.cards.values())
        if not any(slot < channel <= slot + most for slot in _SLOTS):
            raise SettingError(
                f"the {self.sheet.name} has no channel {channel}; a channel is a slot from 1 to 3, "
                f"and then two digits from 01 to {most}, such as 101"
            )

    def meter(self, link: Link) -> "Scanner":
        return Scanner(link, self)

    def switch(self, link: Link) -> "Relays":
        return Relays(link, self)


def _listed(channels: Collection[int]) -> str:
    return f"(@{','.join(map(str, sorted(channels)))})"


class _Driver:
    """It is never reset, since that would move the relays of every card."""

    def __init__(self, link: Link, model: Mainframe) -> None:
        self._link, self._model = link, model
        self._fitted: dict[int, str] = {}

    def connect(self) -> str:
        identity = replies.identify(self._link, self._model.sheet.name)
        for slot in _SLOTS:
            name = replies.ask_twice(self._link, f"SYST:CTYP? {slot}", lambda text: "".join(text.split(",")[1:2]))
            if name.strip() in self._model.cards:
                self._fitted[slot] = name.strip()
        return identity

    def relays(self, setup: MeterSetup) -> frozenset[int]:
        channel, label = setup.channel or 0, self._link.label
        if (slot := channel - channel % 100) not in self._fitted:
            raise SettingError(f"{label} has no channel {channel}: slot {slot // 100} holds no known multiplexer card")
        card = self._model.cards[self._fitted[slot]]
        if channel - slot not in (own := card.channels_for(setup.function)):
            has = f"the channels {slot + own[0]} to {slot + own[-1]}" if own else "no channel"
            raise SettingError(
                f"{label} has no channel {channel} for {setup.function}: its {self._fitted[slot]} has {has} for that"
            )
        return frozenset([channel, channel + card.channels // 2] if setup.function in FOUR_WIRE else [channel])

    def queued_errors(self) -> list[str]:
        return replies.drain_errors(self._link, ERRORS)

    def _send(self, *commands: str) -> None:
        self.queued_errors()
        for command in commands:
            replies.command(self._link, command, ERRORS)

    def close(self) -> None:
        self._link.close()


def _settings(setup: MeterSetup) -> Iterator[str]:
    if setup.function == "temperature":
        yield from ("TEMP:TRAN:FRTD:RES 100", "UNIT:TEMP C")
    if FUNCTIONS[setup.function].alternating:
        yield f"{HEADERS[setup.function]}:BAND {_FILTERS.chosen(setup):g}"
    else:
        yield integration_command(setup)
    if integrates(setup) and setup.function not in FOUR_WIRE:
        yield f"ZERO:AUTO {on_off(setup.autozero)}"
    if setup.function == "dcv":
        yield "INP:IMP:AUTO ON"
    yield "ROUT:CHAN:DEL:AUTO ON" if setup.trigger_delay is None else f"ROUT:CHAN:DEL {setup.trigger_delay:.10g}"


class Scanner(_Driver):
    """Each reading is a scan of one channel, so that it has an instant of its own."""

    def __init__(self, link: Link, model: Mainframe) -> None:
        super().__init__(link, model)
        self._watched, self._duration = WatchedSettings(link), 0.0

    def configure(self, setup: MeterSetup) -> None:
        link, setup, channel = self._link, self._model.sheet.resolve(setup), f"(@{setup.channel})"
        self.relays(setup)
        header, settings = HEADERS[setup.function], list(_settings(setup))
        # CONF makes this channel the whole scan list, and resets its settings. DEF stands for the resolution.
        conf = conf_command(setup) + (",DEF," if setup.range else "," if setup.function == "temperature" else " ")
        self._send("ABOR", conf + channel, *(f"{setting},{channel}" for setting in settings), *_ONE_BARE_READING)
        names = ["FUNC", *(setting.split()[0] for setting in settings), *[f"{header}:RANG"] * bool(setup.range)]
        off = ["CALC:SCAL:STAT", *[f"{header}:RANG:AUTO"] * bool(setup.range)]
        self._watched.remember(
            ["ROUT:SCAN?", *(f"{name}? {channel}" for name in names)], [f"{name}? {channel}" for name in off]
        )
        if not (scanned := link.ask("ROUT:SCAN?", str)).endswith(channel):
            raise ChangedError(f"{link.label} is to scan {channel}, but answers ROUT:SCAN? with {scanned[:40]}")
        if setup.range:
            replies.confirm(link, f"{header}:RANG? {channel}", setup.range, setup.range)
        if integrates(setup):
            replies.confirm(link, f"{header}:NPLC? {channel}", setup.nplc, setup.nplc)
        self._duration = 1.5 * self._model.profile(setup).timing.longest

    def read(self) -> Reading:
        return Reading(*self._link.exchange("READ?", parse_reading, self._duration))

    def confirm(self) -> None:
        self._watched.confirm()

    def check(self) -> None:
        replies.check_errors(self._link, ERRORS, "its readings")


class Relays(_Driver):
    """The multiplexer cards alone, with another meter on their common terminals."""

    def closed_relays(self) -> frozenset[int]:
        return frozenset(relay for slot in self._fitted for relay in self._closed_in(slot))

    def _closed_in(self, slot: int) -> list[int]:
        relays = range(slot + 1, slot + 1 + self._model.cards[self._fitted[slot]].channels)

        def parse(text: str) -> list[int]:
            return [relay for relay, state in zip(relays, text.split(","), strict=True) if replies.state(state)]

        return self._link.ask(f"ROUT:CLOS? (@{relays[0]}:{relays[-1]})", parse)

    def move(self, relays: Collection[int], closed: bool) -> None:
        # A card that has a channel in the scan list takes no other order.
        self._send("ABOR", "ROUT:SCAN (@)", f"ROUT:{'CLOS' if closed else 'OPEN'} {_listed(relays)}")
        self._link.ask("*OPC?", replies.whole, _SWITCHING_TIME)


def model(data: ModelData) -> Mainframe:
    return Mainframe(Datasheet.of(data, _FILTERS), {name: Card(**card) for name, card in data["cards"].items()})
