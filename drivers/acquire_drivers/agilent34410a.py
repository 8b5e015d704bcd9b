"""The Agilent (Keysight) 34410A and 34411A multimeters, from which the Truevolt meters have their commands."""

from acquire_drivers.datasheet import Datasheet, Multimeter
from acquire_drivers.links import Dialect
from acquire_drivers.model_files import ModelData
from acquire_drivers.truevolt import FILTERS, Truevolt


class Agilent34410A(Truevolt):
    must_be_off = ("{}:NULL:STAT?", "CALC:STAT?")


def model(data: ModelData) -> Multimeter:
    return Multimeter(Datasheet.of(data, FILTERS), Dialect(), Agilent34410A)
