"""Numbers that a logger writes in place of a reading."""

import re
from collections.abc import Mapping

import numpy as np

from acquire.metrology.arrays import Floats
from acquire.notes import Note

_USUAL = re.compile(r"-?(9{2,}\.9+|9{3,}|[67]999)|-32768|32767|65535|-127")


def without_codes(values: Floats, scale: float, declared: Mapping[float, float]) -> tuple[Floats, list[Note]]:
    """A code that the file has `declared` is replaced. A usual one that lies far from all readings gets a note.

    The values have been multiplied by `scale`, and the codes have not.
    """
    notes = []
    for code, meaning in declared.items():
        if (found := np.abs(values / scale - code) < 1e-9).any():
            values, what = np.where(found, meaning, values), "an overload" if meaning > 0 else "no value"
            notes.append(Note("logger-code", f"in this file {code:g} stands for {what}"))
    known = values[np.isfinite(values)]
    for end in (known.min(), known.max()) if len(known) else ():
        if _USUAL.fullmatch(text := f"{end / scale:.10g}"):
            others = known[known != end]
            if len(others) > 2 and np.abs(others - end).min() > 2 * np.ptp(others):
                notes.append(Note("suspect-code", f"{text} is taken as a reading, but may be a code for no value"))
    return values, notes
