"""What can be measured or put out. A new function is a row here, and its commands in the models that have it."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Function:
    """`title` is for a certificate, and `wiring` for the operator. An `alternating` one has a frequency.

    A level above `hazardous` needs a `max_output`. The source of a `passive` one drives nothing: the meter does, so
    only one meter can read it.
    """

    name: str
    unit: str
    title: str = ""
    wiring: str = ""
    alternating: bool = False
    hazardous: float = math.inf
    passive: bool = False


FUNCTIONS = {
    function.name: function
    for function in (
        Function("dcv", "V", "DC voltage", "DC volts", hazardous=33.0),
        Function("acv", "V", "AC voltage", "AC volts", alternating=True, hazardous=33.0),
        Function("dci", "A", "DC current", hazardous=0.1),
        Function("aci", "A", "AC current", alternating=True, hazardous=0.1),
        Function("ohm2", "Ω", "Resistance, two-wire", "two-wire resistance", passive=True),
        Function("ohm4", "Ω", "Resistance, four-wire", "four-wire resistance", passive=True),
        Function("frequency", "Hz", "Frequency", "frequency"),
        Function("temperature", "°C", "Temperature", "temperature"),
    )
}
RANGELESS = ("frequency", "temperature")
"""No built-in meter has ranges for these."""
