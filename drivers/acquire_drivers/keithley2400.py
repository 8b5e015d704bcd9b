"""The Keithley 2400, which is a source and a meter. Its meter reads the quantity that its source does not set."""

from collections.abc import Iterator
from dataclasses import dataclass

from acquire_drivers import replies, sources
from acquire_drivers.accuracy import Accuracy
from acquire_drivers.datasheet import Datasheet
from acquire_drivers.errors import InstrumentError
from acquire_drivers.keithley2000 import DIALECT
from acquire_drivers.links import Dialect, Link
from acquire_drivers.model_files import ModelData
from acquire_drivers.roles import MeterProfile, MeterSetup, Output, Reading, Reference
from acquire_drivers.scpi_meter import ERRORS, on_off
from acquire_drivers.settings import WatchedSettings

NODES = {"dcv": "VOLT", "dci": "CURR"}
OTHER = {"VOLT": "CURR", "CURR": "VOLT"}
# How coarsely the lowest ranges may round a level.
_COARSEST = {"dcv": 5e-6, "dci": 50e-12}


class Commands:
    """What differs between the models. `node` is VOLT or CURR."""

    read = ":READ?"
    parse = staticmethod(replies.reading_parser(r"[+-]\d\.\d{6}E[+-]\d\d"))

    def prepare(self, link: Link) -> None:
        """What must come before any command."""

    def sourcing(self, node: str) -> Iterator[str]:
        yield from (f":SOUR:{node}:MODE FIX", f":SOUR:{node}:RANG:AUTO ON", ":SOUR:CLE:AUTO OFF", ":SYST:RSEN OFF")

    def measuring(self, node: str, setup: MeterSetup) -> Iterator[str]:
        yield from (":SENS:FUNC:CONC OFF", f":SENS:FUNC '{node}'", f":FORM:ELEM {node}", ":TRIG:COUN 1", ":ARM:COUN 1")
        yield from (":SENS:AVER:STAT OFF", ":CALC2:NULL:STAT OFF", f":SYST:AZER:STAT {on_off(setup.autozero)}")

    def in_compliance(self, node: str) -> str:
        return f":SENS:{OTHER[node]}:PROT:TRIP?"


@dataclass(frozen=True)
class SourceMeter:
    """A MeterModel and a SourceModel."""

    sheet: Datasheet
    outputs: sources.SourceSheet
    dialect: Dialect
    commands: Commands

    def profile(self, setup: MeterSetup) -> MeterProfile:
        return self.sheet.profile(setup)

    def validate(self, output: Output) -> None:
        self.outputs.validate(output)

    def accuracy(self, output: Output) -> Accuracy | None:
        return self.outputs.accuracy(output)

    def meter(self, link: Link) -> "MeterSide":
        return MeterSide(link, self)

    def source(self, link: Link) -> "SourceSide":
        return SourceSide(link, self)


def _node(text: str) -> str:
    if text not in (*OTHER, "MEM"):
        raise ValueError(text)
    return text


class _Side:
    """It is never reset, since that would also reset the compliance limits that protect the load."""

    def __init__(self, link: Link, model: SourceMeter) -> None:
        self._link, self._model, self._commands, self._settings = link, model, model.commands, WatchedSettings(link)

    def connect(self) -> str:
        identity = replies.identify(self._link, self._model.sheet.name)
        self._commands.prepare(self._link)
        return identity

    def queued_errors(self) -> list[str]:
        return replies.drain_errors(self._link, ERRORS)

    def _sourced(self) -> str:
        return self._link.ask(":SOUR:FUNC?", _node)

    def _apply(self, commands: list[str], *queries: str) -> None:
        """Send the commands, and watch what they set. Each has a query of the same name."""
        for command in commands:
            replies.command(self._link, command, ERRORS)
        self._settings.remember([*(f"{command.split()[0]}?" for command in commands), ":SOUR:FUNC?", *queries])

    def is_live(self) -> bool:
        return self._link.ask(":OUTP?", replies.state)

    def close(self) -> None:
        self._link.close()


class SourceSide(_Side):
    _node = "VOLT"

    def apply(self, output: Output) -> Reference:
        link = self._link
        node = self._node = NODES[output.function]
        self.queued_errors()
        if self._sourced() != node:
            self.standby()
            replies.command(link, f":SOUR:FUNC {node}", ERRORS)
        self._apply([*self._commands.sourcing(node), f":SOUR:{node}:LEV {output.value:.11E}"], ":ROUT:TERM?")
        shown = replies.ask_twice(link, f":SOUR:{node}:LEV?", replies.digits)
        sources.level_set(link, output, shown, 3e-4 * abs(output.value) + _COARSEST[output.function])
        replies.command(link, ":OUTP ON", ERRORS)
        link.ask("*OPC?", replies.whole)
        self.check()
        return Reference(float(shown), self._model.accuracy(output))

    def check(self) -> None:
        if not self.is_live():
            raise sources.tripped(self._link, self.queued_errors())
        self._settings.confirm()
        # In compliance, the query for the level still gives what was set.
        if self._link.ask(self._commands.in_compliance(self._node), replies.state):
            raise sources.limited(self._link)
        replies.check_errors(self._link, ERRORS, "the readings")

    def standby(self) -> None:
        sources.switch_off(self._link, (":OUTP OFF",), self.is_live)


class MeterSide(_Side):
    _duration = 0.0

    def configure(self, setup: MeterSetup) -> None:
        link, setup = self._link, self._model.sheet.resolve(setup)
        node = NODES[setup.function]
        self.queued_errors()
        if self._sourced() != OTHER[node]:
            if self.is_live():
                raise InstrumentError(f"{link.label} cannot measure {setup.function} while it puts that out")
            replies.command(link, f":SOUR:FUNC {OTHER[node]}", ERRORS)
        sense = f":SENS:{node}"
        own = f"{sense}:RANG:AUTO OFF", f"{sense}:RANG {setup.range:.10g}", f"{sense}:NPLC {setup.nplc:.10g}"
        self._apply([*self._commands.measuring(node, setup), *own], ":ROUT:TERM?")
        replies.confirm(link, f"{sense}:RANG?", setup.range, 1.05 * setup.range)
        replies.confirm(link, f"{sense}:NPLC?", setup.nplc, setup.nplc)
        self._duration = 1.5 * self._model.profile(setup).timing.longest

    def read(self) -> Reading:
        if not self.is_live():  # it would never answer
            raise InstrumentError(f"{self._link.label} measures only while its output is on")
        return Reading(*self._link.exchange(self._commands.read, self._commands.parse, self._duration))

    def confirm(self) -> None:
        self._settings.confirm()

    def check(self) -> None:
        replies.check_errors(self._link, ERRORS, "its readings")


def model(data: ModelData) -> SourceMeter:
    return SourceMeter(Datasheet.of(data), sources.SourceSheet.of(data), DIALECT, Commands())
