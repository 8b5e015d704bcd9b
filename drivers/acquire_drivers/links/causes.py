"""Why a connection could not be opened, in words that say what to do next."""

import errno
import re
import socket
from collections.abc import Iterator
from contextlib import contextmanager

ONE_CLIENT = "Many instruments take one client at a time, so close any other program that is connected to it"
_HELD = "another program has opened or locked {place}. Close that program, such as a terminal or a vendor's tool"
_SILENT = "the connection to {place} timed out. Is it switched on? Check the address, the network and any firewall"
_REFUSED = "the connection to {place} was refused. Check the port, and that remote control is enabled. " + ONE_CLIENT
_CLOSED = "{place} closed the connection at once. " + ONE_CLIENT
_MISSING = "there is no port {place}. Check its name, and that the adapter is plugged in"

_BY_TYPE = {
    socket.gaierror: "the host name in {place} is not known. Check its spelling, or give the IP address",
    TimeoutError: _SILENT,
    ConnectionRefusedError: _REFUSED,
    ConnectionError: _CLOSED,
    BlockingIOError: _HELD,
    FileNotFoundError: _MISSING,
}
# pyserial on Windows, pyvisa-py and VISA libraries give the cause only as text. The numbers are VXI-11's.
_BY_TEXT = {
    r"could not open port .*PermissionError|VI_ERROR_RSRC_(BUSY|LOCKED)|creating link: 11$": _HELD,
    r"could not open port .*FileNotFoundError": _MISSING,
    r"could not open port .*Permission denied": "no permission for {place}. Join its user group, often dialout",
    r"VI_ERROR_TMO|-1073807339": _SILENT,
    # On Windows, pyvisa-py's VXI-11 cannot tell a refusal from silence.
    r"can't connect to server": f"{_SILENT}. It may also have been refused. {ONE_CLIENT}",
    r"creating link: (3|21)$": "{place} gave no link. Check the device's name, such as inst0. " + ONE_CLIENT,
    r"creating link: 9$|received 'FatalError": "{place} takes no further connection. " + ONE_CLIENT,
    r"dropped by server": _CLOSED,
}


def _words_for(error: BaseException | None) -> str | None:
    """The words for the first known error in the chain of causes."""
    while error:
        for kind, words in _BY_TYPE.items():
            if isinstance(error, kind):
                return words
        for pattern, words in _BY_TEXT.items():
            if re.search(pattern, str(error)):
                return words
        if getattr(error, "errno", None) == errno.EBUSY:
            return _HELD
        error = error.__cause__ or error.__context__
    return None


@contextmanager
def explained(place: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if words := _words_for(error):
            raise ConnectionError(words.format(place=place)) from error
        raise
