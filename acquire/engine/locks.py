"""Locks that keep two programs on this computer from one instrument. The system lets go when a process dies."""

import hashlib
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from acquire.errors import RunError
from acquire_drivers.links import Connection, is_serial

_GUARD_WAIT = 35.0
_PROLOGIX_PORT = "1234"


def place(connection: Connection) -> str:
    """The same text for the usual spellings of one address."""
    address = connection.address
    if "|" in address:
        adapter, device = (part.strip() for part in address.split("|", 1))
        link = re.sub(r"(?i)^PRLGX-(ASRL)\d*::|^PRLGX-|::INTFC$", lambda match: match[1] or "", adapter)
        if not is_serial(link):
            link = "::".join([*link.split("::"), _PROLOGIX_PORT][:3]) + "::SOCKET"
        return f"{place(Connection(link))}|{re.sub(r'(?i)^GPIB[0-9]*::0?|::INSTR$', '', device)}"
    if endpoint := connection.endpoint():
        return f"{endpoint[0].lower().replace('localhost', '127.0.0.1')}:{endpoint[1]}"
    if is_serial(address):
        device = re.sub(r"(?i)^ASRL|::INSTR$|^\\\\\.\\", "", address)
        return os.path.realpath(device) if device.startswith("/") else re.sub(r"^(COM)?", "COM", device.upper())
    return re.sub(r"^([A-Z]+)::", r"\g<1>0::", address.upper()).removesuffix("::INSTR").removesuffix("::INST0")


def gateway(connection: Connection) -> str:
    """What a run must have to itself: the instrument, or its Prologix adapter, which serves one program at a time."""
    return place(connection).partition("|")[0]


@contextmanager
def _held(connection: Connection, holder: str, timeout: float, refusal: str) -> Iterator[None]:
    from filelock import FileLock, Timeout

    digest = hashlib.sha256(gateway(connection).encode(errors="replace")).hexdigest()[:24]
    lock = FileLock(Path(tempfile.gettempdir(), f"acquire-{digest}.{holder}"), mode=0o666, thread_local=False)
    try:
        lock.acquire(timeout=timeout)
    except Timeout:
        raise RunError(refusal) from None
    except OSError as error:
        raise RunError(f"{connection.address} cannot be locked: {error}") from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def claimed(name: str, connection: Connection) -> Iterator[None]:
    """Hold an instrument. If the guard of a run that has just died is still at work on it, wait for that."""
    with _held(connection, "lock", 0.2, f"{name} at {connection.address} is in use by another run"):
        with watched_over(connection):
            pass
        yield


@contextmanager
def watched_over(connection: Connection) -> Iterator[None]:
    """Held by a guard for as long as it might still switch the source off."""
    with _held(connection, "guard", _GUARD_WAIT, f"an earlier run is still switching {connection.address} off"):
        yield
