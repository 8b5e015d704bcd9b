"""Serves the live page: a few fixed files and the run's state. No request names a file or changes anything."""

import ipaddress
import json
import socket
import socketserver
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from pathlib import Path
from urllib.parse import urlsplit

from acquire.errors import InputError
from acquire.process import lower_priority
from acquire.report.live import LOOPBACK
from acquire.report.live.state import LiveState

_FILES = {
    "/": ("page.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
    "/chart.js": ("chart.js", "text/javascript"),
}
_POLICY = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:"
_FAREWELL = 1.5
"""Seconds that an open page is given to fetch the end of the run."""


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = True
    allow_reuse_address = sys.platform != "win32"  # there it would let two servers share a port

    def __init__(self, run: Path, host: str, port: int) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Handler)
        self._run, self._host = run, host.lower()
        self._state: LiveState | None = None
        self._lock = threading.Lock()
        self.is_followed = False

    @property
    def url(self) -> str:
        host = socket.gethostname() if self._host in ("0.0.0.0", "::") else self._host
        return f"http://{f'[{host}]' if ':' in host else host}:{self.server_address[1]}/"

    def answers_to(self, host_header: str) -> bool:
        """Another site can point its own name at this address, and so read the page through a visitor's browser."""
        with suppress(ValueError):
            name, machine = urlsplit(f"//{host_header}").hostname or "", socket.gethostname().lower()
            return name in ("localhost", self._host, machine, f"{machine}.local") or bool(ipaddress.ip_address(name))
        return False

    def state(self) -> tuple[HTTPStatus, object]:
        with self._lock:
            self._state = self._state or LiveState(self._run)
            try:
                document = self._state.document()
            except InputError as error:
                self._state = None
                return HTTPStatus.SERVICE_UNAVAILABLE, {"error": str(error).replace(str(self._run), self._run.name)}
            self.is_followed = document["status"] == "running"
            return HTTPStatus.OK, document

    def handle_error(self, request: object, client_address: object) -> None:
        if not isinstance(sys.exception(), OSError):  # a browser may leave at any time
            super().handle_error(request, client_address)  # type: ignore[arg-type]


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 30

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if not self.server.answers_to(self.headers.get("Host", "")):
            self._reply(HTTPStatus.FORBIDDEN, "text/plain", b"Open this page by its address, not by another name.\n")
        elif path == "/state":
            status, document = self.server.state()
            self._reply(status, "application/json", json.dumps(document, allow_nan=False).encode())
        elif path in _FILES:
            name, kind = _FILES[path]
            self._reply(HTTPStatus.OK, kind, files("acquire.report.live").joinpath(name).read_bytes())
        else:
            self._reply(HTTPStatus.NOT_FOUND, "text/plain", b"There is no such page.\n")

    def _reply(self, status: HTTPStatus, kind: str, body: bytes) -> None:
        self.send_response(status)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Content-Security-Policy", _POLICY)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: object) -> None:
        pass


@contextmanager
def serving(run: Path, host: str, port: int, farewell: float = 0.0) -> Iterator[str]:
    if not host.strip():
        raise InputError("host: this must be an address of this computer, such as 127.0.0.1")
    try:
        server = _Server(run, host, port)
    except (OSError, OverflowError, TypeError) as error:
        raise InputError(f"the page cannot be served on {host}, port {port}: {error}") from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.1,), name="live page", daemon=True).start()
        try:
            yield server.url
            deadline = time.monotonic() + farewell
            while server.is_followed and time.monotonic() < deadline:
                time.sleep(0.05)
        finally:
            server.shutdown()


def _main() -> None:
    lower_priority()
    with serving(Path(json.loads(sys.stdin.readline())), LOOPBACK, 0, _FAREWELL) as url:
        print(json.dumps(url), flush=True)
        sys.stdin.read()


if __name__ == "__main__":
    _main()
