"""A Keithley reading buffer: readings with their times, in a ring."""

from array import array


class ReadingBuffer:
    """Once it is full, the fill mode "CONT" overwrites the oldest entry, and "ONCE" stores no more."""

    def __init__(self, capacity: int, fill_mode: str) -> None:
        self.fill_mode = fill_mode
        self.resize(capacity)

    def resize(self, capacity: int) -> None:
        self.capacity = capacity
        self.clear()

    def clear(self) -> None:
        self.values, self.times = array("d"), array("d")
        self.end = 0
        """The index of the newest entry, counted from 1."""
        self._origin_ns: int | None = None

    @property
    def start(self) -> int:
        """The index of the oldest entry."""
        return self.end % len(self.values) + 1 if self.values else 0

    def elapsed(self, instant_ns: int) -> float:
        """Seconds since the first entry."""
        if self._origin_ns is None:
            self._origin_ns = instant_ns
        return (instant_ns - self._origin_ns) / 1e9

    def add(self, values: "array[float]", times: "array[float]") -> None:
        done = 0
        while done < len(values) and (self.end < self.capacity or self.fill_mode == "CONT"):
            at = self.end % self.capacity
            count = min(len(values) - done, self.capacity - at)
            self.values[at : at + count] = values[done : done + count]
            self.times[at : at + count] = times[done : done + count]
            self.end, done = at + count, done + count
