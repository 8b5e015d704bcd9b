"""Guesses the encoding of a table."""

import codecs
from collections.abc import Iterable
from contextlib import suppress

from acquire.files import marked_encoding

_CODE_PAGES = "cp1252", "cp1250", "cp1251", "mac_roman", "cp850", "cp852", "cp1253", "cp932", "gb18030", "cp949", "big5"


def guess_encoding(start: bytes, expected: Iterable[str]) -> tuple[str, bool]:
    """The encoding of a table that begins so, and whether that is certain.

    No file marks its code page, so the first is taken in which the `expected` words appear.
    """
    if marked := marked_encoding(start):
        return marked, True
    if start.count(0) > len(start) // 4:
        order = "le" if start[1::2].count(0) > start[::2].count(0) else "be"
        return f"utf-{32 if start.count(0) > 0.7 * len(start) else 16}-{order}", True
    with suppress(UnicodeDecodeError):
        codecs.getincrementaldecoder("utf-8")().decode(start)
        return "utf-8-sig", True
    if words := [word.casefold() for word in expected if not word.isascii()]:
        for page in _CODE_PAGES:
            if any(word in start.decode(page, "replace").casefold() for word in words):
                return page, False
    # Statistics cannot tell code pages apart by a few signs such as µ and °, but can tell a script by its words.
    wordy = [line for line in start.splitlines()[:1000] if sum(byte > 127 for byte in line[:500]) > 5]
    if wordy:
        from charset_normalizer import from_bytes

        if best := from_bytes(b"\n".join(wordy), cp_isolation=list(_CODE_PAGES)).best():
            return best.encoding, False
    return "cp1252", False
