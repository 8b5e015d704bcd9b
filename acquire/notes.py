"""What a reader of a result should know."""

from collections.abc import Iterable
from typing import Self


class Note(str):
    """A sentence with a `code`, which stays the same when the wording changes.

    `subject` names the instrument, if the note is about one alone.
    """

    code: str
    subject: str

    def __new__(cls, code: str, text: str, subject: str = "") -> Self:
        note = super().__new__(cls, text)
        note.code, note.subject = code, subject
        return note

    def __getnewargs__(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.code, str(self), self.subject

    def prefixed(self, start: str) -> "Note":
        return Note(self.code, start + self, self.subject)


def merged(notes: Iterable[Note]) -> list[str]:
    """Notes of the form "place: finding" that share their finding become one line, which lists the places."""
    places: dict[tuple[str, str], list[str]] = {}
    for note in notes:
        place, colon, finding = note.partition(": ")
        places.setdefault((note.code, colon + finding) if colon else (note, ""), []).append(place)
    return ["; ".join(own) + finding for (_, finding), own in places.items()]
