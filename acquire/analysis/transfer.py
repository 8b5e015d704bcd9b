"""What an item should give for each input."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from acquire.metrology.propagation.formula import Formula


@dataclass(frozen=True)
class Stimulus:
    """What is put into the item. `frequency` is 0 unless it alternates."""

    function: str
    title: str
    unit: str
    frequency: float = 0.0


@dataclass(frozen=True)
class Transfer:
    """Straight between the pairs of `input` and `output`, and on beyond them; or a `formula` in x.

    With neither, the item shows its input. If it is not `known`, every output is NaN.
    """

    input: tuple[float, ...] = ()
    output: tuple[float, ...] = ()
    formula: str = ""
    known: bool = True

    @property
    def is_identity(self) -> bool:
        return self.known and not (self.input or self.formula)

    @cached_property
    def _formula(self) -> "Formula":
        from acquire.metrology.propagation.formula import Formula  # a run starts sooner without it

        return Formula(self.formula)

    def __call__(self, x: Any) -> Any:
        """For a number, or for each of an array."""
        if self.formula:
            return self._formula.evaluate({"x": x})[()]
        if not self.input:
            return x if self.known else x * math.nan
        left = self._segment(x)
        return np.take(self.output, left) + self.slope(x) * (x - np.take(self.input, left))

    def slope(self, x: Any) -> Any:
        if self.formula:
            return self._formula.gradient({"x": x}, ["x"])[1][..., 0][()]
        if not self.input:
            return x * 0 + (1.0 if self.known else math.nan)
        return (np.diff(self.output) / np.diff(self.input))[self._segment(x)]

    def _segment(self, x: Any) -> Any:
        return np.clip(np.searchsorted(self.input, x) - 1, 0, len(self.input) - 2)
