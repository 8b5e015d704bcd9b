"""What a reader of a result should know."""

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
