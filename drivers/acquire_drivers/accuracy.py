"""Accuracy specifications, with where each figure comes from."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Accuracy:
    """A limit of ±(relative·|x| + absolute), which holds from `lowest` up.

    `k` turns the limit into a standard uncertainty; None means that no confidence level is stated, so
    the limit is rectangular. Values with the same `range` share one gain and offset error. `checked`
    is False for a figure that was not confirmed against a document.
    """

    relative: float
    absolute: float
    k: float | None
    range: str
    source: str
    checked: bool
    lowest: float = 0.0
