"""The models that have a driver, by the name that a bench file uses."""

from acquire_drivers.fluke55xx import Model5522A
from acquire_drivers.hp34401a import Model34401A
from acquire_drivers.roles import MeterModel, SourceModel

METERS: dict[str, MeterModel] = {"hp-34401a": Model34401A()}
SOURCES: dict[str, SourceModel] = {"fluke-5522a": Model5522A()}
