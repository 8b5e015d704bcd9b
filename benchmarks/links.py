"""A write and then a query on loopback, beside plain pyvisa-py; and the time from Ctrl-C to standby on each link."""

import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict
from pathlib import Path

import pyvisa

import acquire
from acquire.process import helper
from acquire_drivers import Dialect, Link
from acquire_drivers.links import Connection, transport_for
from acquire_simulators.rig import LINKS, Part

OURS, THEIRS, TARGET = 2000, 40, 1e-3
COMMAND, QUERY = "VOLT:DC:RANG 10", "VOLT:DC:RANG?"
STOPS, STOP_TARGET = 5, 2.0
# The source is switched on, and its answer to *OPC? never comes.
BENCH = """
[instruments.cal]
model = "fluke-5730a"
address = "/no/such/cal"
[instruments.dut]
model = "keysight-34465a"
address = "/no/such/dut"
[calibrate]
source = "cal"
meters = ["dut"]
[[calibrate.sweep]]
range = 10
points = [10]
[simulate.cal]
link = "{link}"
faults = {{ kind = "missing", on = "*OPC?", count = 9 }}
"""
# Like Ctrl-C on Windows, interrupt_main has its effect only once the main thread has left any blocking call.
DEFERRED = """
import _thread, os, threading
from acquire.cli import main
threading.Thread(target=lambda: os.read(0, 1) and _thread.interrupt_main(), daemon=True).start()
main()
"""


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


def write_then_query(link: str) -> None:
    """The simulator has a process of its own."""
    parts = {"dmm": asdict(Part("keysight-34461a", link=link))}
    with helper("acquire_simulators", {"parts": parts, "seed": 0}) as process:
        address = process.receive()["dmm"]
        manager = pyvisa.ResourceManager("@py")
        with manager.open_resource(address, read_termination="\n", write_termination="\n") as resource:
            peer = median_time(resource.write, lambda query: float(resource.query(query)), THEIRS)
        seconds = ours(address)
    print(
        f"write then query over {link}: {seconds * 1e3:.3f} ms; plain pyvisa-py: {peer * 1e3:.3f} ms; "
        f"ratio {seconds / peer:.4f}; target under {TARGET * 1e3:g} ms: {'met' if seconds < TARGET else 'MISSED'}"
    )


def time_to_standby(link: str, delay: float, deferred: bool) -> float:
    """From a Ctrl-C, `delay` after the output came on, to the simulator's own record of standby."""
    with tempfile.TemporaryDirectory() as folder:
        path, text = Path(folder, "bench.toml"), BENCH.format(link=link)
        path.write_text(text)
        with acquire.simulate(path) as bench:
            for name, address in bench.addresses.items():
                text = text.replace(f"/no/such/{name}", address)
            path.write_text(text)
            command = [sys.executable, "-c", DEFERRED, "run", path, "--out", path.with_suffix(".run")]
            with subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
            ) as run:
                while not any(change.live for change in bench.outputs("cal")):
                    assert run.poll() is None, run.stdout.read()
                    time.sleep(0.01)
                time.sleep(delay)
                assert bench.outputs("cal")[-1].live
                stopped_ns = time.perf_counter_ns()
                if not deferred:
                    run.send_signal(signal.SIGINT)
                run.communicate(b"\n" * deferred)
            off = [change for change in bench.outputs("cal") if change.instant_ns > stopped_ns and not change.live]
    return (off[0].instant_ns - stopped_ns) / 1e9


def main() -> None:
    for link in ("tcp", "vxi11", "hislip"):
        write_then_query(link)
    for link in LINKS:
        signalled, deferred = (
            max(time_to_standby(link, 0.3 + 0.13 * stop, mode) for stop in range(STOPS)) for mode in (False, True)
        )
        print(
            f"Ctrl-C to standby over {link}, worst of {STOPS}: {signalled:.3f} s, and {deferred:.3f} s if no call can "
            f"be broken into; target {STOP_TARGET:g} s: {'met' if max(signalled, deferred) < STOP_TARGET else 'MISSED'}"
        )


if __name__ == "__main__":
    main()
