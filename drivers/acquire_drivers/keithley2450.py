"""The Keithley 2450, in its native SCPI language: a 2400 with some other commands."""

from collections.abc import Iterator

from acquire_drivers import dmm6500
from acquire_drivers.datasheet import Datasheet
from acquire_drivers.keithley2400 import OTHER, Commands, SourceMeter
from acquire_drivers.links import Dialect, Link
from acquire_drivers.model_files import ModelData
from acquire_drivers.roles import MeterSetup
from acquire_drivers.scpi_meter import on_off
from acquire_drivers.sources import SourceSheet


class _Commands(Commands):
    read = dmm6500.DMM6500.read_query
    parse = staticmethod(dmm6500.parse_reading)

    def prepare(self, link: Link) -> None:
        dmm6500.require_scpi(link)

    def sourcing(self, node: str) -> Iterator[str]:
        yield from (f":SOUR:{node}:RANG:AUTO ON", f":SENS:{OTHER[node]}:RSEN OFF")

    def measuring(self, node: str, setup: MeterSetup) -> Iterator[str]:
        yield from (
            f':SENS:FUNC "{node}"',
            ":FORM:ASC:PREC 10",
            f":SENS:{node}:UNIT {'VOLT' if node == 'VOLT' else 'AMP'}",
        )
        yield from (f":SENS:{node}:AVER OFF", f":SENS:{node}:REL:STAT OFF", f":CALC:{node}:MATH:STAT OFF")
        yield f":SENS:{node}:AZER {on_off(setup.autozero)}"

    def in_compliance(self, node: str) -> str:
        return f":SOUR:{node}:{'ILIM' if node == 'VOLT' else 'VLIM'}:TRIP?"


def model(data: ModelData) -> SourceMeter:
    return SourceMeter(Datasheet.of(data), SourceSheet.of(data), Dialect(), _Commands())
