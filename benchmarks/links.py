"""A write and then a query on loopback, beside plain pyvisa-py. The simulator has a process of its own."""

import statistics
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict

import pyvisa

from acquire.process import helper
from acquire_drivers import Dialect, Link
from acquire_drivers.links import Connection, transport_for
from acquire_simulators.rig import Part

OURS, THEIRS, TARGET = 2000, 40, 1e-3
COMMAND, QUERY = "VOLT:DC:RANG 10", "VOLT:DC:RANG?"


def median_time(write: Callable[[str], object], ask: Callable[[str], float], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        write(COMMAND)
        answer = ask(QUERY)
        times.append(time.perf_counter() - start)
        assert answer == 10
    return statistics.median(times)


def ours(address: str) -> float:
    with closing(Link("dmm", transport_for(Connection(address)), Dialect())) as link:
        return median_time(link.write, lambda query: link.ask(query, float), OURS)


def main() -> None:
    with helper("acquire_simulators", {"parts": {"dmm": asdict(Part("keysight-34461a"))}, "seed": 0}) as process:
        address = process.receive()["dmm"]
        manager = pyvisa.ResourceManager("@py")
        with manager.open_resource(address, read_termination="\n", write_termination="\n") as resource:
            peer = median_time(resource.write, lambda query: float(resource.query(query)), THEIRS)
        routes = {"tcp://": "tcp://{}:{}".format(*Connection(address).endpoint()), "pyvisa-py": address}
        for name, route in routes.items():
            seconds = ours(route)
            verdict = "met" if seconds < TARGET else "MISSED"
            print(
                f"write then query through {name}: {seconds * 1e3:.3f} ms; plain pyvisa-py: {peer * 1e3:.1f} ms; "
                f"ratio {seconds / peer:.4f}; target under {TARGET * 1e3:g} ms: {verdict}"
            )


if __name__ == "__main__":
    main()
