"""Users' files: reading text, and writing whole or not at all, never over a run or an input."""

import codecs
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from acquire.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def marked_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, if a byte-order mark says so."""
    return next((name for mark, name in _MARKS if start.startswith(mark)), None)


def read_text(path: Path, limit: int) -> str:
    """UTF-8, or what a byte-order mark says, with every line end as LF. `limit` is in bytes."""
    try:
        with path.open("rb") as file:
            data = b"" if (size := path.stat().st_size) > limit else file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    if max(size, len(data)) > limit:
        raise InputError(f"{path} is larger than the limit of {limit:,} bytes")
    encoding = marked_encoding(data) or "utf-8-sig"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8 text. Save the file as UTF-8.") from None
    if "\0" in text:
        raise InputError(f"{path} is not UTF-8 text: it holds NUL bytes. Save the file as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


_SQLITE = b"SQLite format 3\0"


def is_database(path: Path) -> bool:
    try:
        if Path(f"{path}-shm").exists() and path.is_file():
            return True  # it may be open in this process, which would lose SQLite's locks on closing it here
        with path.open("rb") as file:
            return file.read(len(_SQLITE)) == _SQLITE
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None


def database_uri(path: Path) -> str:
    """SQLite takes no host in a URI, so the server of a UNC path goes into the path."""
    uri = path.absolute().as_uri()
    return uri if uri.startswith("file:///") else uri.replace("file://", "file:////", 1)


TABLE_SUFFIXES = (".csv", ".parquet")
PAGE_SUFFIXES = (".html", ".htm")


def check_output(out: Path, source: Path | None, suffixes: Sequence[str]) -> None:
    if out.suffix.lower() not in suffixes:
        raise InputError(f"{out}: the name must end in {' or '.join(suffixes)}")
    if out.exists() and (is_database(out) or (source and source.exists() and out.samefile(source))):
        raise InputError(f"{out} holds measurements, so it is not overwritten. Choose another name.")


@contextmanager
def replacing(out: Path) -> Iterator[Path]:
    """A scratch path that becomes `out` if the block succeeds."""
    scratch = out.with_name(f".{uuid.uuid4().hex}.part")
    try:
        scratch.touch()
        try:
            yield scratch
            scratch.replace(out)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{out} cannot be written: {error.strerror or error}") from None
