"""What the mathematics works on, and how it refuses."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]


class DataError(ValueError):
    """The numbers do not allow what was asked of them."""
