"""Sorts messages into a folder of copies, and says which receipts are due. No message is trusted."""

import logging
import sqlite3
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from pydantic import ValidationError

from acquire.errors import InputError, RunError
from acquire.stream import messages
from acquire.stream.broker import is_prefix
from acquire.stream.copy import CollectedRun, Copy, copy_path, create_copy
from acquire.stream.messages import Heartbeat, Receipt
from acquire.stream.parts import Joiner
from acquire.stream.snapshot import Snapshot

LARGEST_PAYLOAD = 16_000_000
_STORED = messages.RUN, messages.FILE, messages.PARTS
_TOPICS = *_STORED, messages.STATUS, messages.RESULTS, messages.RECEIPT, messages.ALARMS
_MOST_OPEN = 100
_MOST_HELD = (5000, 32_000_000)
"""Messages and bytes that may wait for their run's snapshot."""
_MOST_REMEMBERED = 10_000
_SILENCE = 30.0
_LINGER = 1.0
_RECEIPT_INTERVAL = (0.5, 10.0)
"""Seconds between receipts: while something is missing, and at the most."""
_WARNING_INTERVAL = 10.0
_log = logging.getLogger("acquire")

_Key = tuple[str, str]
"""A prefix and a run's id."""


@dataclass
class _Followed:
    """`settled` is how far the run had been sent at the last receipt: a hole below it is no longer on its way."""

    copy: Copy
    heard: float = field(default_factory=time.monotonic)
    receipt_sent: float = 0.0
    receipt_owed: bool = True
    settled: int = 0


class Intake:
    def __init__(self, folder: Path, collector_id: str) -> None:
        self._folder, self._id = folder, collector_id
        self._open: dict[_Key, _Followed] = {}
        self._offline: set[str] = set()
        self._held: deque[tuple[_Key, str, bytes]] = deque()
        self._held_bytes = 0
        self._joiner = Joiner()
        self._unknown: set[_Key] = set()
        self._next_warning = self._next_question = 0.0
        self.closed: dict[_Key, CollectedRun] = {}
        self.rejected = 0

    def take(self, topic: str, payload: bytes) -> None:
        """What it keeps is committed on return. Raises RunError only if the disk fails."""
        try:
            self._sort(topic, payload)
        except ValidationError as error:
            first = error.errors(include_input=False)[0]
            self._reject(topic, f"{'.'.join(map(str, first['loc']))[:80]!r}: {first['msg']}")
        except (ValueError, OverflowError, InputError) as error:
            self._reject(topic, str(error))
        except sqlite3.Error as error:
            if getattr(error, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
                raise RunError(f"{self._folder} cannot be written: {error}. What was collected is kept.") from None
            self._reject(topic, str(error))  # one copy that is damaged or held by a reader must not stop the others

    def _sort(self, topic: str, payload: bytes) -> None:
        prefix, _, name = topic.rpartition("/")
        # A channel may be called "run" and a prefix may end in "readings": only readings come as an array.
        if prefix.endswith(f"/{messages.READINGS}") and (name not in _TOPICS or payload.lstrip().startswith(b"[")):
            prefix, _, name = prefix.rpartition("/")
        elif name == messages.READINGS or (prefix.endswith(f"/{messages.DERIVED}") and payload.startswith(b"[")):
            return
        if not (payload and is_prefix(prefix)):
            return
        if name == messages.STATUS:
            self._take_status(prefix, payload)
        elif name in (*_STORED, messages.READINGS) and len(payload) > LARGEST_PAYLOAD:
            raise ValueError(f"it is larger than the limit of {LARGEST_PAYLOAD:,} bytes")
        elif name == messages.PARTS:
            if whole := self._joiner.take(prefix, payload):
                self._sort(*whole)
        elif name == messages.FILE:
            self._take_snapshot(prefix, Snapshot.decode(payload))
        elif name == messages.RUN:
            beat = Heartbeat.model_validate_json(payload)
            with self._copy_for((prefix, beat.run), beat.sent, topic, payload) as copy:
                if copy:
                    copy.note_sent(beat.sent)
        elif name == messages.READINGS:
            rows = messages.ROWS.validate_json(payload)
            if len({row.run for row in rows}) > 1:
                raise ValueError("it mixes the readings of several runs")
            last = max(row.seq + row.slots - 1 for row in rows)
            with self._copy_for((prefix, rows[0].run), last, topic, payload) as copy:
                if copy:
                    copy.take_rows(rows)

    def _take_status(self, prefix: str, payload: bytes) -> None:
        if payload != messages.OFFLINE.encode():
            self._offline.discard(prefix)
        elif len(self._offline) < _MOST_REMEMBERED:
            self._offline.add(prefix)

    def _take_snapshot(self, prefix: str, snapshot: Snapshot) -> None:
        key = prefix, snapshot.header.id
        if not (path := copy_path(self._folder, *key)).exists():
            try:
                create_copy(path, snapshot)
            except InputError as error:
                raise RunError(str(error)) from None
        with self._copy_for(key) as copy:
            assert copy
            copy.take_snapshot(snapshot)
        self._open[key].receipt_owed = True
        self._unknown.discard(key)
        waiting = [held for held in self._held if held[0] == key]
        self._held = deque(held for held in self._held if held[0] != key)
        for _, topic, payload in waiting:
            self._held_bytes -= len(payload)
            self.take(topic, payload)

    @contextmanager
    def _copy_for(self, key: _Key, seq: int = 0, topic: str = "", payload: bytes = b"") -> Iterator[Copy | None]:
        """The run's copy; or None, with the message held back, if no snapshot yet vouches for that sequence number."""
        if key not in self._open and (path := copy_path(self._folder, *key)).exists():
            if len(self._open) >= _MOST_OPEN:
                self._close(min(self._open, key=lambda other: self._open[other].heard))
            self._open[key] = _Followed(Copy(path, key[0]))
        followed = self._open.get(key)
        if not (followed and followed.copy.expects(seq)):
            self._hold(key, topic, payload)
            yield None
            return
        followed.heard, missing = time.monotonic(), followed.copy.missing
        try:
            yield followed.copy
        except ValueError as error:
            if isinstance(error, UnicodeError):  # only this one can come once the copy has begun to change
                self._open.pop(key).copy.close()
            raise
        except BaseException:
            self._open.pop(key).copy.close()
            raise
        if missing and not followed.copy.missing and followed.copy.snapshot.status != "running":
            followed.receipt_owed = True

    def _hold(self, key: _Key, topic: str, payload: bytes) -> None:
        if len(self._unknown) < _MOST_OPEN:
            self._unknown.add(key)
        self._held.append((key, topic, payload))
        self._held_bytes += len(payload)
        while len(self._held) > _MOST_HELD[0] or self._held_bytes > _MOST_HELD[1]:
            self._held_bytes -= len(self._held.popleft()[2])

    def _reject(self, topic: str, reason: str) -> None:
        self.rejected += 1
        if time.monotonic() >= self._next_warning:
            self._next_warning = time.monotonic() + _WARNING_INTERVAL
            _log.warning(f"ignored a message on {topic[:300]!r} ({self.rejected:,} so far): {reason}")

    def receipts(self) -> Iterator[tuple[str, Receipt]]:
        """The receipts that are due, each with its rig's prefix."""
        now = time.monotonic()
        for (prefix, run_id), followed in self._open.items():
            copy = followed.copy
            if followed.receipt_owed or now - followed.receipt_sent > _RECEIPT_INTERVAL[not copy.missing]:
                resend, revision = copy.gaps(followed.settled), copy.snapshot.revision
                followed.receipt_owed, followed.receipt_sent, followed.settled = False, now, copy.sent
                owed = Receipt(run=run_id, collector=self._id, revision=revision, lacking=copy.missing, resend=resend)
                yield prefix, owed
        if now >= self._next_question:
            self._next_question, unknown, self._unknown = now + _RECEIPT_INTERVAL[0], self._unknown, set()
            yield from ((prefix, Receipt(run=run_id, collector=self._id)) for prefix, run_id in unknown)

    def close_idle(self) -> None:
        """Close the copies whose runs have gone quiet. One that is not whole then shows as interrupted."""
        for key, followed in list(self._open.items()):
            copy = followed.copy
            awaited = key[0] not in self._offline and (copy.missing or copy.snapshot.status == "running")
            if time.monotonic() - followed.heard > (_SILENCE if awaited else _LINGER):
                self._close(key)

    def close(self) -> None:
        for key in list(self._open):
            self._close(key)
        if unplaced := {run_id for (_, run_id), topic, _ in self._held if f"/{messages.READINGS}/" in topic}:
            _log.warning(
                f"some readings were not stored, as no description of their run covers them: "
                f"{', '.join(sorted(unplaced)[:5])}. Send such a run again with acquire publish."
            )

    def _close(self, key: _Key) -> None:
        copy = self._open.pop(key).copy
        copy.close()
        earlier, self.closed[key] = self.closed.pop(key, None), copy.summary()
        if copy.missing and earlier != self.closed[key]:
            _log.warning(f"{copy.path}: {copy.gaps_text()}. To fill it, send the run again with acquire publish.")
        if len(self.closed) > _MOST_REMEMBERED:
            del self.closed[next(iter(self.closed))]
