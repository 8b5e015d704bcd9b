"""Locks that keep two programs on this computer from one instrument. The system lets go when a process dies."""

import hashlib
import ipaddress
import os
import re
import socket
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from acquire.errors import RunError
from acquire_drivers.links import Connection, is_serial

_GUARD_WAIT = 35.0
_PROLOGIX_PORT = "1234"
_NUMBER = re.compile(r"0X[0-9A-F]{1,8}|\d{1,9}")


def place(connection: Connection, look_up: bool = True) -> str:
    """The same text for all spellings of one address. To `look_up` a host's name may ask the network."""
    address, host_of = connection.address, _host if look_up else str.lower
    if "|" in address:
        adapter, device = (part.strip() for part in address.split("|", 1))
        link = re.sub(r"(?i)^PRLGX-(ASRL)\d*::|^PRLGX-|::INTFC$", lambda match: match[1] or "", adapter)
        if not is_serial(link):
            link = "::".join([*link.split("::"), _PROLOGIX_PORT][:3]) + "::SOCKET"
        return f"{place(Connection(link), look_up)}|{re.sub(r'(?i)^GPIB[0-9]*::0?|::INSTR$', '', device)}"
    if endpoint := connection.endpoint():
        return f"{host_of(endpoint[0])}:{endpoint[1]}"
    if server := re.search(r"(?i)(?:socket|rfc2217)://(.+?:\d+)", address):
        return place(Connection(f"tcp://{server[1]}"), look_up)
    if is_serial(address):
        device = re.sub(r"(?i)^ASRL|::INSTR$|^\\\\\.\\", "", address)
        return os.path.realpath(device) if device.startswith("/") else re.sub(r"^(COM)?", "COM", device.upper())
    kind, *fields = re.sub(r"^([A-Z]+)::", r"\g<1>0::", address.upper()).removesuffix("::INSTR").split("::")
    if kind.startswith("TCPIP"):  # its board does not matter
        host, comma, port = fields[0].partition(",")
        kind, fields[0] = "TCPIP", host_of(host) + comma + port
    elif kind.startswith("USB"):
        kind, fields = "USB", fields[:3]
    numbers = (str(int(field, 16 if "X" in field else 10)) if _NUMBER.fullmatch(field) else field for field in fields)
    return "::".join([kind, *numbers]).removesuffix("::INST0")


def _host(name: str) -> str:
    """Its address, so that a name and a number for one host are the same."""
    try:
        found = {ipaddress.ip_address(entry[4][0]) for entry in socket.getaddrinfo(name, None)}
    except (OSError, ValueError):
        return name.lower()
    address = min((getattr(one, "ipv4_mapped", None) or one for one in found), key=lambda one: (one.version, one))
    return "127.0.0.1" if address.is_unspecified or str(address) == "::1" else str(address)


def _folder() -> Path:
    """The same for every user and every value of TMPDIR."""
    return Path(os.environ.get("PROGRAMDATA") or tempfile.gettempdir() if sys.platform == "win32" else "/tmp")


def gateway(connection: Connection) -> str:
    """What a run must have to itself: the instrument, or its Prologix adapter, which serves one program at a time."""
    return place(connection).partition("|")[0]


@contextmanager
def _held(connection: Connection, holder: str, timeout: float, refusal: str) -> Iterator[None]:
    from filelock import FileLock, Timeout

    digest = hashlib.sha256(gateway(connection).encode(errors="replace")).hexdigest()[:24]
    lock = FileLock(_folder() / f"acquire-{digest}.{holder}", mode=0o666, thread_local=False)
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
    refusal = f"{name} at {connection.address} is in use by another run. Stop that run, or wait until it ends."
    with _held(connection, "lock", 0.2, refusal):
        with watched_over(connection):
            pass
        yield


@contextmanager
def watched_over(connection: Connection) -> Iterator[None]:
    """Held by a guard for as long as it might still switch the source off."""
    with _held(connection, "guard", _GUARD_WAIT, f"an earlier run is still switching {connection.address} off"):
        yield
