"""An RFC 2217 serial server on loopback."""

import select
from contextlib import closing, contextmanager
from types import SimpleNamespace

import serial
import serial.rfc2217

from acquire_simulators.servers import Listener


@contextmanager
def rfc2217_server(port):
    """pyserial's own server, in front of a socket. Yields its port and the serial line that it sets up."""

    def serve(client):
        manager = serial.rfc2217.PortManager(line, SimpleNamespace(write=client.sendall))
        while True:
            if select.select([client], [], [], 0.005)[0]:
                if not (data := client.recv(999)):
                    return
                line.write(b"".join(manager.filter(data)))
            client.sendall(b"".join(manager.escape(line.read(999))))

    with serial.serial_for_url(f"socket://127.0.0.1:{port}", timeout=0) as line:
        with closing(Listener(serve, 0, one_client=True)) as server:
            yield server.port, line
