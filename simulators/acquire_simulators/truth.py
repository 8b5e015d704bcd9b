"""What really happened at a meter's terminals and a source's output."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from acquire_simulators.maths import Values

TRUTH_KEPT = 1_000_000


@dataclass(frozen=True)
class Truth:
    """One reading: the centre of its aperture, the input's true mean over it, and what was shown."""

    instant_ns: int
    input: float
    reading: float


@dataclass(frozen=True)
class Change:
    """The output from one instant on: what was set, and the true value that it settles to."""

    instant_ns: int
    live: bool
    quantity: str
    setting: float
    output: float
    frequency: float = 0.0


class ReadingLog:
    """The latest readings. Those of a timed run stay in arrays until somebody asks for them."""

    def __init__(self) -> None:
        self._entries: deque[tuple[int, Values, Values, Values]] = deque()
        self._length = 0

    def add(self, count: int, instant_ns: Values, true: Values, shown: Values) -> None:
        self._entries.append((count, instant_ns, true, shown))
        self._length += count
        while self._length - self._entries[0][0] >= TRUTH_KEPT:
            self._length -= self._entries.popleft()[0]

    def __iter__(self) -> Iterator[Truth]:
        for _, instant_ns, true, shown in self._entries.copy():
            if isinstance(instant_ns, int):
                yield Truth(instant_ns, true, shown)
            else:
                yield from map(Truth, instant_ns.tolist(), true.tolist(), shown.tolist())
