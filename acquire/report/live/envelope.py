"""A channel's readings, of any number, as a few hundred buckets that keep every extreme and every lost slot."""

import math
from collections import Counter

import numpy as np

from acquire.metrology.arrays import Floats
from acquire.runfile.slots import Slots

MOST_BUCKETS = 800

_COLUMNS = {
    "t_first": np.fmin,
    "t_last": np.fmax,
    "low": np.fmin,
    "high": np.fmax,
    "early": np.fmin,
    "late": np.fmax,
    "lost": np.add,
}
"""How each is merged: the slots' instants, the value, the timing error, and the count of slots without a value."""


class Envelope:
    """Each bucket holds `width` consecutive slots. The width doubles as the run grows."""

    def __init__(self) -> None:
        self.slots, self.width = 0, 1
        self.counts: Counter[str] = Counter()
        self._columns: dict[str, Floats] = {name: np.empty(0) for name in _COLUMNS}

    def add(self, slots: Slots) -> None:
        if not len(slots):
            return
        t, value, error = slots["scheduled_ns"] / 1e9, slots["value"], (slots["t_ns"] - slots["scheduled_ns"]) / 1e9
        lost = slots["status"] != b"ok"
        self.counts["ok"] += len(slots) - int(lost.sum())
        for status, count in zip(*np.unique(slots["status"][lost], return_counts=True), strict=True):
            self.counts[status.decode()] += int(count)
        starts = np.concatenate([np.arange(0, self.slots, self.width), self.slots + np.arange(len(slots))])
        self.slots += len(slots)
        while self.slots > self.width * MOST_BUCKETS:
            self.width *= 2
        edges = np.flatnonzero(np.diff(starts // self.width, prepend=-1))
        for (name, merge), new in zip(_COLUMNS.items(), (t, t, value, value, error, error, lost), strict=True):
            self._columns[name] = merge.reduceat(np.concatenate([self._columns[name], new]), edges)

    def to_dict(self) -> dict[str, object]:
        """None stands where a bucket has no value."""
        columns = {name: [x if math.isfinite(x) else None for x in c.tolist()] for name, c in self._columns.items()}
        return {"slots": self.slots, "width": self.width, **columns}
