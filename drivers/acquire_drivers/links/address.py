"""From an address to the transport that reaches it."""

import re
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from acquire_drivers.errors import SettingError
from acquire_drivers.links.tcp import TcpTransport
from acquire_drivers.links.transport import SerialSettings, Transport, serial_device

_SERIAL_SERVER = re.compile(r"(rfc2217|socket)://\S*", re.IGNORECASE)
_DEVICE = re.compile(r"(\\\\\.\\)?COM\d+|/\S+|" + _SERIAL_SERVER.pattern, re.IGNORECASE)
_VISA_SOCKET = re.compile(r"TCPIP\d*::(.+)::([^:]*)::SOCKET", re.IGNORECASE)
_VISA_SERIAL = re.compile(r"ASRL((?:(?!::).)+)(?:::INSTR)?", re.IGNORECASE)
_PROLOGIX = re.compile(r"(PRLGX-[^|]+?)\s*\|\s*GPIB\d*::(\d{1,2})(?:::(\d{1,3}))?(?:::INSTR)?", re.IGNORECASE)
_FORMS = (
    'a VISA resource such as "GPIB0::22::INSTR", "tcp://host:port", "COM3", "/dev/ttyUSB0" or "rfc2217://host:port"'
)


@dataclass(frozen=True)
class Connection:
    """Where an instrument is. `visa_library` is "@py" for pyvisa-py, "@ivi" or a path for a vendor's.

    Without `exclusive`, a serial port is opened even though another process has locked it, where the system allows.
    """

    address: str
    serial: SerialSettings = field(default_factory=SerialSettings)
    visa_library: str = "@py"
    exclusive: bool = True

    def endpoint(self) -> tuple[str, int] | None:
        """The host and port, if the address is that of a raw socket."""
        if match := _VISA_SOCKET.fullmatch(self.address):
            url = f"tcp://{match[1]}:{match[2]}"
        elif self.address.lower().startswith("tcp://"):
            url = self.address
        else:
            return None
        return _host_and_port(url, self.address)


def _host_and_port(url: str, address: str) -> tuple[str, int]:
    try:
        parts = urlsplit(url)
        if parts.hostname and parts.port and not (parts.path.strip("/") or parts.query or parts.username):
            return parts.hostname, parts.port
    except ValueError:
        pass
    raise SettingError(f"{address!r} needs a host, and a port from 1 to 65535")


def is_serial(address: str) -> bool:
    return bool(_DEVICE.fullmatch(address)) or address.upper().startswith("ASRL")


def transport_for(connection: Connection) -> Transport:
    """An unopened transport. pyvisa and pyserial are imported only if the address needs them."""
    address = connection.address
    endpoint = connection.endpoint()
    # Sockets and serial ports go through VISA only if a library is named. pyvisa-py's reads drop what they have
    # when they time out, and its serial ports have one time-out for both reading and writing.
    direct = connection.visa_library == "@py"
    if endpoint and (direct or address.lower().startswith("tcp://")):
        return TcpTransport(*endpoint)
    if address.upper().startswith("PRLGX"):
        return _behind_adapter(address)
    port = _VISA_SERIAL.fullmatch(address)
    if device := serial_device(port[1]) if port and direct else address if _DEVICE.fullmatch(address) else "":
        from acquire_drivers.links.serial_port import SerialTransport

        if _SERIAL_SERVER.match(device):
            _host_and_port(device.partition("?")[0], address)
        return SerialTransport(device, connection.serial, connection.exclusive)
    if "::" in address or address.upper().startswith("ASRL"):
        from pyvisa import rname

        from acquire_drivers.links.visa import VisaTransport

        try:
            rname.parse_resource_name(address)
        except rname.InvalidResourceName:
            raise SettingError(f"{address!r} is not a valid VISA resource; give {_FORMS}") from None
        return VisaTransport(address, connection.visa_library, connection.serial)
    raise SettingError(f"{address!r} is not an address; give {_FORMS}")


def _behind_adapter(address: str) -> Transport:
    from acquire_drivers.links.prologix import PrologixTransport

    try:
        if match := _PROLOGIX.fullmatch(address):
            return PrologixTransport(match[1], int(match[2]), int(match[3]) if match[3] else None)
    except ValueError:
        pass
    raise SettingError(
        f"{address!r} is not an instrument behind a Prologix adapter. Give the adapter, a bar and a GPIB address "
        'from 0 to 30: "PRLGX-TCPIP0::host::1234::INTFC|GPIB0::22::INSTR" or '
        '"PRLGX-ASRL0::/dev/ttyUSB0::INTFC|GPIB0::22::INSTR"'
    )
