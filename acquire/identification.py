"""Asks what is at an address, and writes its table for a bench file. Nothing but identity queries is sent."""

import re
import time
from collections.abc import Sequence
from contextlib import closing, suppress
from typing import Any

import tomli_w

from acquire.engine.locks import claimed
from acquire.errors import InputError, RunError
from acquire_drivers import MeterModel, SettingError
from acquire_drivers.catalogue import find_model, model_names
from acquire_drivers.links import Connection, SerialSettings, Transport, is_serial, transport_for

_WAIT = 1.5
# An instrument that expects one stop bit also takes two.
_LIKELY = [
    *(SerialSettings(9600, framing) for framing in ("8N2", "7E2", "7O2")),
    *(SerialSettings(baud, "8N2") for baud in (19200, 38400, 57600, 115200, 4800, 2400, 1200)),
]
_IDENTITIES = {
    b"*IDN?": re.compile(rb"[A-Za-z][ -+\--~]{0,80},(?P<model>[ -+\--~]{1,64}),[ -+\--~]{0,80},[ -~]{0,200}(?=[\r\n])"),
    b"ID?": re.compile(rb"(?:HP|Agilent|Keysight) ?(?P<model>3458A)"),
}
_LONGEST_REPLY = 4096
_SOLD_AS = {"gs210": "gs200", "gs211": "gs200", "dp832a": "dp832"}
_NO_DRIVER = """\
# There is no driver for it. Check these commands against its manual, or describe a source as an "scpi-source".
# See docs/reference/instrument-files.md.
"""


def instrument_tables(addresses: Sequence[str], visa_library: str) -> str:
    """Raises InputError for a malformed address before any is opened, and RunError if one gives no identity."""
    connections = [Connection(address.strip(), visa_library=visa_library) for address in addresses]
    try:
        for connection in connections:
            transport_for(connection)
    except SettingError as error:
        raise InputError(str(error)) from None
    tables: dict[str, str] = {}
    for connection in connections:
        with claimed("the instrument", connection):
            identity, settings = _identify(connection)
        role, keys = _keys(connection, identity["model"].decode().strip(), settings)
        name = next(name for n in range(len(tables) + 1) if (name := f"{role}{n + 1 if n else ''}") not in tables)
        advice = _NO_DRIVER if "scpi" in keys else ""
        tables[name] = f"# {identity[0].decode().strip()}\n{advice}{tomli_w.dumps({'instruments': {name: keys}})}"
    return "\n".join(tables.values())


def _identify(connection: Connection) -> tuple[re.Match[bytes], SerialSettings | None]:
    """The identity, and the serial settings at which it came, if those are ours to set."""
    address = connection.address
    is_settable = is_serial(address) and "socket://" not in address.lower()
    for attempt, settings in enumerate(_LIKELY if is_settable else _LIKELY[:1]):
        transport = transport_for(Connection(address, settings, connection.visa_library))
        try:
            transport.open()
            with closing(transport):
                # The 3458A has no serial port. After wrong settings, the first query only ends a line of noise.
                for query in (b"*IDN?",) if transport.kind == "serial" else _IDENTITIES:
                    if identity := _ask(transport, query, repeats=2 if attempt else 1):
                        return identity, settings if is_settable else None
        except Exception as error:  # A transport may raise anything. Not every port takes every setting.
            if not attempt:
                raise RunError(f"{address} cannot be used: {error}") from None
    advice = "the cable (many need a null modem) and that its serial port is selected" if is_settable else "the address"
    raise RunError(
        f"nothing at {address} gave an identity{' at any likely baud rate' if is_settable else ''}. "
        f"Check that the instrument is switched on, and check {advice}."
    )


def _ask(transport: Transport, query: bytes, repeats: int) -> re.Match[bytes] | None:
    """The identity, wherever it stands among echoes, prompts and banners."""
    transport.write((query + (b"\r\n" if transport.kind == "serial" else b"\n")) * repeats)
    heard, deadline = b"", time.monotonic() + _WAIT
    with suppress(TimeoutError):
        while (left := deadline - time.monotonic()) > 0:
            heard = (heard + transport.read(left))[-_LONGEST_REPLY:]
            if found := _IDENTITIES[query].search(heard.replace(query, b"\n")):
                return found
    return None


def _keys(connection: Connection, model_field: str, settings: SerialSettings | None) -> tuple[str, dict[str, Any]]:
    """The instrument's role, and the keys that differ from its model's defaults."""
    number = model_field.lower().removeprefix("model ")
    name = next((name for name in model_names() if name.partition("-")[2] == _SOLD_AS.get(number, number)), None)
    model = find_model(name) if name else None
    keys: dict[str, Any] = {"model": name or "scpi-meter", "address": connection.address}
    if connection.visa_library != "@py":
        keys["visa_library"] = connection.visa_library
    usual = model.dialect.serial if model else SerialSettings()
    if settings and settings.baud != usual.baud:
        keys["baud"] = settings.baud
    if settings and (settings.data_bits, settings.parity) != (usual.data_bits, usual.parity):
        keys["framing"] = settings.framing
    if not model:
        keys["scpi"] = {"identity": model_field, "dcv": {"configure": "CONF:VOLT:DC {range}", "resolution": "1 ppm"}}
    return "meter" if not model or isinstance(model, MeterModel) else "source", keys
