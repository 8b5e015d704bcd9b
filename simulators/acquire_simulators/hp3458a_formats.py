"""How a 3458A stores and sends its readings."""

import math
import struct
from collections.abc import Sequence

from acquire_simulators.maths import Values

SIZES = {"ASCII": 16, "SINT": 2, "DINT": 4, "SREAL": 4, "DREAL": 8}
"""Bytes of memory for each reading, in the order of the formats' numbers."""
INTEGER_STEPS = {"SINT": 1e-4, "DINT": 1e-9}
"""One count, as a share of the range."""
_CODES = {"SINT": "h", "DINT": "i", "SREAL": "f", "DREAL": "d"}
_OVERLOAD = 1e38


def scale(form: str, span: float) -> float:
    return INTEGER_STEPS[form] * span if form in INTEGER_STEPS else 1.0


def stored(values: Values, form: str, span: float) -> Values:
    """What is left of an array of readings after a stay in memory."""
    if form in INTEGER_STEPS:
        return (values / scale(form, span)).round() * scale(form, span)
    return values.astype("f4").astype("f8") if form == "SREAL" else values


def encode(values: Sequence[float], form: str, span: float) -> bytes:
    if form == "ASCII":
        return "".join(f"{math.copysign(_OVERLOAD, v) if math.isinf(v) else v: .9E}\r\n" for v in values).encode()
    import numpy as np

    numbers = np.asarray(values) / scale(form, span)
    if form in INTEGER_STEPS:
        top = 2 ** (8 * struct.calcsize(f">{_CODES[form]}") - 1)
        numbers = numbers.round().clip(-top, top - 1)
    return bytes(numbers.clip(-_OVERLOAD, _OVERLOAD).astype(f">{_CODES[form]}"))
