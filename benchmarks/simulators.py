"""How fast the simulators serve, beside a loopback server that sends the same bytes and simulates nothing."""

import socket
import statistics
import threading
import time
from collections.abc import Callable
from dataclasses import asdict

from acquire.process import helper
from acquire_simulators.rig import Part, Rig

QUERIES, SAMPLES, REPEATS = 5000, 2_000_000, 3
SINE = [{"kind": "sine", "amplitude": 5, "frequency": 50}]
PARTS = {
    "plain": Part("hp-34401a", {"aperture": 0}, signals=SINE),
    # Its clock runs a thousand times too fast, so that the simulator is what limits the rate.
    "timed": Part("keithley-dmm6500", {"timebase_error": -0.999, "sample_jitter": 1e-9}, signals=SINE),
}
DIGITIZE = (
    f':DIG:FUNC "VOLT";COUN {SAMPLES};:TRAC:POIN {SAMPLES};:FORM REAL;:TRAC:TRIG:DIG;*WAI;:TRAC:DATA? 1,{SAMPLES}\n'
)


def median_time(work: Callable[[], object]) -> float:
    times = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def canned(size: int) -> int:
    """The port of a server that answers each line with so many bytes."""
    server, reply = socket.create_server(("127.0.0.1", 0)), bytes(size)

    def serve() -> None:
        with server, server.accept()[0] as connection:
            while connection.recv(4096):
                connection.sendall(reply)

    threading.Thread(target=serve, daemon=True).start()
    return server.getsockname()[1]


def seconds(port: int, line: str, size: int, times: int) -> float:
    with socket.create_connection(("127.0.0.1", port)) as connection, connection.makefile("rb") as replies:

        def work() -> None:
            for _ in range(times):
                connection.sendall(line.encode())
                assert len(replies.read(size)) == size

        return median_time(work)


def main() -> None:
    with helper("acquire_simulators", {"parts": {n: asdict(p) for n, p in PARTS.items()}, "seed": 0}) as process:
        ports = {name: int(address.split("::")[2]) for name, address in process.receive().items()}
        seconds(ports["plain"], "CONF:VOLT 10;:TRIG:DEL 0;*OPC?\n", 2, 1)
        for name, what, line, size, times, count, target in (
            ("plain", "READ? a second", "READ?\n", 16, QUERIES, QUERIES, None),
            ("timed", "burst samples a second", DIGITIZE, 8 * SAMPLES + 3, 1, SAMPLES, 1_000_000),
        ):
            ours, peer = (count / seconds(port, line, size, times) for port in (ports[name], canned(size)))
            verdict = f"; target {target:,}: {'met' if ours >= target else 'MISSED'}" if target else ""
            print(f"{what}: {ours:,.0f}; canned {peer:,.0f}; ratio {ours / peer:.3f}{verdict}")
    making = median_time(lambda: [Rig(PARTS, serve=False) for _ in range(1000)])
    print(f"making a rig with no ports: {making:.3f} ms; target 1 ms: {'met' if making < 1 else 'MISSED'}")


if __name__ == "__main__":
    main()
