"""Where a run is published, and how to get in. A Broker says where its secrets are, and holds none."""

import os
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import NoReturn
from urllib.parse import urlsplit

from acquire.errors import InputError
from acquire.files import read_text

PASSWORD_VARIABLE = "ACQUIRE_MQTT_PASSWORD"
DEFAULT_PREFIX = "acquire"
DEFAULT_MESSAGE_BYTES = 100_000
UNANSWERED = (
    "it did not answer as an MQTT broker; it may want mqtts:// or a client certificate, or allow no retained messages"
)
_MESSAGE_BYTES = range(4000, 256_000_001)
"""From what holds the longest topics with room to spare, to about the most that MQTT allows."""
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_LONGEST_PASSWORD = 65_535

File = str | PathLike[str] | None


class BrokerSettingError(InputError):
    """One setting is wrong. Its value is never quoted: a password may have been put there by mistake."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(f"`{key}`: {problem}")
        self.key, self.problem = key, problem


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    prefix: str
    tls: bool = False
    username: str | None = None
    password_env: str | None = None
    max_message_bytes: int = DEFAULT_MESSAGE_BYTES
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None

    @property
    def address(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def url(self) -> str:
        return f"{'mqtts' if self.tls else 'mqtt'}://{self.address}"

    def password(self) -> str | None:
        if self.password_file:
            try:
                lines = read_text(Path(self.password_file), _LONGEST_PASSWORD).split("\n")
            except (InputError, ValueError) as error:
                raise BrokerSettingError("password_file", str(error).replace(self.password_file, "the file")) from None
            if len(lines := [line for line in lines if line.strip()]) != 1:
                raise BrokerSettingError("password_file", "the file must hold the password alone, on one line")
            return lines[0]
        if self.password_env and not os.environ.get(self.password_env):
            raise BrokerSettingError("password_env", "this must name an environment variable that is set")
        return (os.environ.get(self.password_env or PASSWORD_VARIABLE) or None) if self.username else None

    def tls_context(self) -> ssl.SSLContext | None:
        """It verifies the broker's certificate and name, against `ca_file` or else the system's authorities."""
        if not self.tls:
            return None
        with _loading("ca_file", "the file must hold certificates in PEM form"):
            context = ssl.create_default_context(cafile=self.ca_file)
        if self.cert_file:
            with _loading("cert_file", "this must be a certificate in PEM form, and key_file its key"):
                context.load_cert_chain(self.cert_file, self.key_file, _refuse_passphrase)
        return context


@contextmanager
def _loading(key: str, problem: str) -> Iterator[None]:
    try:
        yield
    except (ssl.SSLError, ValueError):
        raise BrokerSettingError(key, problem) from None
    except OSError as error:
        raise BrokerSettingError(key, f"the file cannot be read: {error.strerror}") from None


def _refuse_passphrase() -> NoReturn:
    raise BrokerSettingError("key_file", "the key must have no passphrase; protect the file by its permissions")


def is_prefix(text: str) -> bool:
    return 0 < len(text) <= 256 and text.isprintable() and text[0] != "$" and not set(text) & set("+#")


def _address(url: str) -> tuple[str, int, bool]:
    if "@" in url:
        raise BrokerSettingError(
            "url", f"this must hold no user or password: give a username, and set {PASSWORD_VARIABLE}"
        )
    try:
        parts = urlsplit(url.strip())
        host, port = parts.hostname or "", _PORTS[parts.scheme] if parts.port is None else parts.port
        named = host.encode("idna") and host.isprintable() and " " not in host
        if named and port and parts.scheme in _PORTS and not (parts.path.strip("/") or parts.query or parts.fragment):
            return host, port, parts.scheme == "mqtts"
    except (KeyError, ValueError):
        pass
    raise BrokerSettingError("url", 'this must look like "mqtt://localhost:1883", or "mqtts://localhost:8883" for TLS')


def make_broker(
    url: str,
    prefix: str | None,
    username: str | None = None,
    password_env: str | None = None,
    folder: Path = Path(),
    max_message_bytes: int = DEFAULT_MESSAGE_BYTES,
    **files: File,
) -> Broker:
    """Check the settings, and that the password and certificates load. Files are found from `folder`."""
    host, port, tls = _address(url)
    if prefix is not None and not is_prefix(prefix.rstrip("/")):
        raise BrokerSettingError("prefix", "this must be 1 to 256 characters, with no + or # and no leading $")
    if username is not None and not (0 < len(username) <= 1024 and username.isprintable()):
        raise BrokerSettingError("username", "this must be 1 to 1,024 printable characters")
    if max_message_bytes not in _MESSAGE_BYTES:
        raise BrokerSettingError("max_message_bytes", f"this must be from {_MESSAGE_BYTES[0]} to {_MESSAGE_BYTES[-1]}")
    paths = {key: str((folder / os.path.expanduser(file)).absolute()) for key, file in files.items() if file}  # noqa: PTH111
    for key, path in paths.items():
        if not os.path.isfile(path):  # noqa: PTH113 - unlike Path.is_file, it never raises
            raise BrokerSettingError(key, f"there is no such file; a relative name starts from {folder.absolute()}")
        if key != "password_file" and not tls:
            raise BrokerSettingError(key, "this is for TLS, so the url must start with mqtts://")
    if "key_file" in paths and "cert_file" not in paths:
        raise BrokerSettingError("key_file", "this needs a cert_file")
    if password_env and "password_file" in paths:
        raise BrokerSettingError("password_file", "give this or password_env, not both")
    if (password_env or "password_file" in paths) and not username:
        raise BrokerSettingError("username", "a password needs a username")
    broker = Broker(host, port, (prefix or "").rstrip("/"), tls, username, password_env, max_message_bytes, **paths)
    broker.password()
    broker.tls_context()
    return broker
