"""How far a run has been sent, kept beside it so that a resumed run goes on from there."""

from contextlib import suppress
from pathlib import Path

from acquire.stream.broker import Broker


class Bookmark:
    """Losing it costs only a second sending, so no failure to keep it is an error."""

    def __init__(self, run: Path, run_id: str, broker: Broker) -> None:
        self._path = Path(f"{run}-sent")
        self._subject = f"{run_id} {broker.url}/{broker.prefix}"

    def read(self) -> int:
        """The last sequence number that the broker acknowledged."""
        with suppress(OSError, ValueError):
            subject, seq, _ = self._path.read_text(encoding="utf-8").split("\n")
            if subject == self._subject:
                return max(int(seq), 0)
        return 0

    def write(self, seq: int) -> None:
        with suppress(OSError):
            self._path.write_text(f"{self._subject}\n{seq}\n", encoding="utf-8")

    def remove(self) -> None:
        with suppress(OSError):
            self._path.unlink()
