"""What a publisher knows of the collectors that follow its run."""

import time
from contextlib import suppress
from dataclasses import dataclass

from acquire.stream.messages import BATCH, Receipt, Span

_MOST_COLLECTORS = 32
_LARGEST_RECEIPT = 100_000
_FORGOTTEN_AFTER = 60.0
_BATCHES_PER_RECEIPT = 100
"""A collector asks for more once it has stored these, so it is never sent more than it can take."""


@dataclass
class Request:
    """The readings that one collector wants again."""

    spans: list[Span]
    batches: int = _BATCHES_PER_RECEIPT

    def next_span(self) -> Span:
        """Spans that lie close go as one: the loss of one channel's message leaves many small holes."""
        first = self.spans[0][0]
        return first, max(last for start, last in self.spans if start < first + BATCH)

    def served(self, until: int) -> None:
        self.spans = [(max(first, until + 1), last) for first, last in self.spans if last > until]
        self.batches -= 1


class Receipts:
    def __init__(self, run_id: str) -> None:
        self._run_id = run_id
        self._latest: dict[str, tuple[float, Receipt]] = {}
        self._requests: dict[str, Request] = {}
        self.oldest_revision: list[int] | None = None
        """The oldest snapshot that was reported since the publisher last set this to None."""

    def take(self, payload: bytes, sent: int) -> None:
        """Anything but a receipt for this run is ignored. Only readings up to `sent` can be asked for again."""
        with suppress(ValueError):
            receipt = Receipt.model_validate_json(payload[:_LARGEST_RECEIPT])
            self._forget_the_silent()
            if receipt.run == self._run_id and len({*self._latest, receipt.collector}) <= _MOST_COLLECTORS:
                self._latest[receipt.collector] = time.monotonic(), receipt
                spans = [(first, min(last, sent)) for first, last in receipt.resend if 0 < first <= min(last, sent)]
                self._requests[receipt.collector] = Request(spans)
                if self.oldest_revision is None or receipt.revision < self.oldest_revision:
                    self.oldest_revision = receipt.revision

    def next_request(self) -> Request | None:
        """Collectors take turns."""
        for collector, request in self._requests.items():
            if request.spans and request.batches:
                self._requests[collector] = self._requests.pop(collector)
                return request
        return None

    def lacking(self, revision: list[int]) -> int:
        """How much the collectors lack of a run that ended at this revision: 0 once they all have it whole."""
        self._forget_the_silent()
        return sum(receipt.lacking + (receipt.revision < revision) for _, receipt in self._latest.values())

    def _forget_the_silent(self) -> None:
        for collector, (heard, _) in list(self._latest.items()):
            if time.monotonic() - heard > _FORGOTTEN_AFTER:
                del self._latest[collector], self._requests[collector]
