"""Instrument drivers and the links under them. The names here are what a third-party driver needs."""

from acquire_drivers.accuracy import Accuracy
from acquire_drivers.catalogue import find_model
from acquire_drivers.errors import ChangedError, InstrumentError, OverrunError, SettingError
from acquire_drivers.links import Dialect, Link, Replay, SerialSettings
from acquire_drivers.replies import check_errors, identify, reading_parser
from acquire_drivers.roles import (
    Burst,
    BurstProfile,
    Meter,
    MeterModel,
    MeterProfile,
    MeterSetup,
    Output,
    Reading,
    Reference,
    Sampler,
    SamplerModel,
    Source,
    SourceModel,
    Timing,
)

__all__ = [
    "Accuracy",
    "Burst",
    "BurstProfile",
    "ChangedError",
    "Dialect",
    "InstrumentError",
    "Link",
    "Meter",
    "MeterModel",
    "MeterProfile",
    "MeterSetup",
    "Output",
    "OverrunError",
    "Reading",
    "Reference",
    "Replay",
    "Sampler",
    "SamplerModel",
    "SerialSettings",
    "SettingError",
    "Source",
    "SourceModel",
    "Timing",
    "check_errors",
    "find_model",
    "identify",
    "reading_parser",
]
