"""A set of sequence numbers, kept as spans."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator

from acquire.stream.messages import Span


class Spans:
    def __init__(self) -> None:
        self._firsts, self._lasts = [0], [0]  # the numbers start at 1, so there is always a first span
        self.count = 0

    @property
    def whole_until(self) -> int:
        return self._lasts[0]

    @property
    def highest(self) -> int:
        return self._lasts[-1]

    def holes(self, first: int, last: int) -> Iterator[Span]:
        """The parts of a span that are not in the set."""
        for index in range(bisect_left(self._lasts, first), len(self._lasts)):
            if self._firsts[index] > last:
                break
            if first < self._firsts[index]:
                yield first, self._firsts[index] - 1
            first = self._lasts[index] + 1
        if first <= last:
            yield first, last

    def add(self, first: int, last: int) -> list[Span]:
        """Add a span, and return the parts of it that are new."""
        if new := list(self.holes(first, last)):
            self.count += sum(end - start + 1 for start, end in new)
            low, high = bisect_left(self._lasts, first - 1), bisect_right(self._firsts, last + 1)
            if low < high:
                first, last = min(first, self._firsts[low]), max(last, self._lasts[high - 1])
            self._firsts[low:high], self._lasts[low:high] = [first], [last]
        return new
