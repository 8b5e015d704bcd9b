"""A simulated Prologix GPIB-ETHERNET adapter in controller mode."""

import re
import socket
import threading

from acquire_simulators.conversation import LONGEST_LINE
from acquire_simulators.device import MARK, Device
from acquire_simulators.faults import Faults
from acquire_simulators.gpib import Station
from acquire_simulators.servers import POLL, Listener, readable

_LINE = re.compile(rb"((?:\x1b.|[^\x1b\r\n])*+)[\r\n]", re.DOTALL)
_ESCAPED = re.compile(rb"\x1b(.)|\+", re.DOTALL)
_APPENDED = (b"\r\n", b"\r", b"\n", b"")
_ADDRESSES = range(1, 31)
# Each setting's first value, and the values that it takes.
_SETTINGS = {
    "addr": (0, range(31)),
    "auto": (0, range(2)),
    "eoi": (1, range(2)),
    "eos": (0, range(4)),
    "eot_char": (0, range(256)),
    "eot_enable": (0, range(2)),
    "mode": (1, range(2)),
    "read_tmo_ms": (500, range(1, 3001)),
    "savecfg": (0, range(2)),
}


class Prologix:
    """Serves one client at a time, as the adapter does: the newest."""

    def __init__(self, port: int = 0) -> None:
        self._stations: dict[int, Station] = {}
        self._settings = {name: first for name, (first, _) in _SETTINGS.items()}
        self._turn = threading.Lock()
        self._listener = Listener(self._serve, port, one_client=True)

    def attach(self, device: Device, faults: Faults) -> str:
        """Put an instrument on the bus, at its factory address if that is free. Returns its VISA address."""
        number = next((n for n in (device.gpib_address, *_ADDRESSES) if n not in self._stations), None)
        if number is None:
            raise ValueError(f"a GPIB bus has addresses for only {len(_ADDRESSES)} instruments")
        self._stations[number] = Station(device, faults)
        return f"PRLGX-TCPIP0::127.0.0.1::{self._listener.port}::INTFC|GPIB0::{number}::INSTR"

    def close(self) -> None:
        self._listener.close()
        for station in self._stations.values():
            station.close()

    def _serve(self, host: socket.socket) -> None:
        with self._turn:
            pending = b""
            while data := host.recv(4096):
                pending += data
                while match := _LINE.match(pending):
                    line, pending = match[1], pending[match.end() :]
                    if line.startswith(b"++"):
                        self._command(host, line[2:].decode("ascii", "replace").lower().split())
                    elif line:
                        self._write(host, _ESCAPED.sub(rb"\1", line))
                pending = pending[:LONGEST_LINE]

    def _command(self, host: socket.socket, words: list[str]) -> None:
        station = self._stations.get(self._settings["addr"])
        match words:
            case [name] if name in _SETTINGS:
                host.sendall(b"%d\r\n" % self._settings[name])
            case [name, value, *_] if name in _SETTINGS:
                if (number := _number(value)) in _SETTINGS[name][1]:
                    self._settings[name] = number
            case ["read", *until]:
                if station:
                    self._read(host, station, until[0] if until else "")
            case ["spoll", *address]:
                if station := self._stations.get(_number(address[0])) if address else station:
                    host.sendall(b"%d\r\n" % station.poll())
            case ["srq"]:
                host.sendall(b"%d\r\n" % any(other.poll() & 64 for other in self._stations.values()))
            case ["clr"] if station:
                station.clear()
            case ["trg"] if station:
                station.begin(station.device.trigger)
            case ["loc"] if station:
                station.device.remote = False
            case ["ver"]:
                host.sendall(f"Prologix GPIB-ETHERNET Controller version 01.06.06.00 {MARK}\r\n".encode())
            case ["clr" | "trg" | "loc" | "llo" | "ifc" | "rst"]:
                pass
            case _:
                host.sendall(b"Unrecognized command\r\n")

    def _write(self, host: socket.socket, data: bytes) -> None:
        if not (station := self._stations.get(self._settings["addr"])):
            return
        station.device.remote = True
        station.listen(data + _APPENDED[self._settings["eos"]], bool(self._settings["eoi"]))
        deadline = station.device.clock.now() + self._patience_ns
        while station.busy and station.device.holds_bus and station.device.clock.now() < deadline:
            station.wait(POLL, busy=True)
        if self._settings["auto"]:
            self._read(host, station, "eoi")

    @property
    def _patience_ns(self) -> int:
        return self._settings["read_tmo_ms"] * 1_000_000

    def _read(self, host: socket.socket, station: Station, until: str) -> None:
        """Pass bytes on until EOI or a given byte, or until the bus falls silent. Later commands wait."""
        clock, last_byte = station.device.clock, _number(until)
        deadline = clock.now() + self._patience_ns
        station.address_to_talk()
        while True:
            busy = station.busy
            if piece := station.take():
                if (data := piece.data) is None:
                    raise ConnectionResetError
                end = data.find(last_byte) + 1 if last_byte in range(256) else 0
                if 0 < end < len(data):
                    station.put_back(piece._replace(data=data[end:]))
                    host.sendall(data[:end])
                    return
                marked = piece.eoi and self._settings["eot_enable"]
                host.sendall(data + bytes([self._settings["eot_char"]]) if marked else data)
                if end or (piece.eoi and until == "eoi"):
                    return
                deadline = clock.now() + self._patience_ns
            # Only simulated work counts against the time-out: a busy computer must not look like a slow meter.
            elif clock.now() > deadline and (not busy or clock.awaited_ns > deadline):
                return
            else:
                station.wait(0.002, busy)
            if readable(host, 0) and not host.recv(1, socket.MSG_PEEK):
                return


def _number(word: str) -> int:
    return int(word) if word.isdecimal() and len(word) < 6 else -1
