"""Lets one formula serve a single instant and an array of them. NumPy is imported only for arrays."""

import math
from types import SimpleNamespace
from typing import Any

Values = Any
"""A number, or a NumPy array of them."""

_SCALAR = SimpleNamespace(sin=math.sin, exp=math.exp, clip=lambda x, low, high: min(max(x, low), high))


def maths_for(values: Values) -> Any:
    """A namespace with `sin`, `exp` and `clip`."""
    if isinstance(values, int | float):
        return _SCALAR
    import numpy

    return numpy
