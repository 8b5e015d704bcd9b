"""Rate, lateness and start-up, beside PyMeasure and a bare loop, as one and the same instrument sees them."""

import os
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np

ACQUIRE = [sys.executable, "-m", "acquire"]
REPEATS = 5
BENCH = """
[instruments.dmm]
model = "hp-34401a"
address = "{address}"
nplc = 0.02
autozero = false
trigger_delay = 0
[sample]
period = {period}
count = {count}
[sample.channels.v]
instrument = "dmm"
range = 10
"""
PYMEASURE = """
import sys, time
from pymeasure.experiment import Procedure, Results, Worker
from pymeasure.instruments.hp import HP34401A

class Log(Procedure):
    DATA_COLUMNS = ["t", "value"]
    def execute(self):
        dmm = HP34401A(sys.argv[1], visa_library="@py", read_termination="\\n", write_termination="\\n")
        for _ in range(int(sys.argv[2])):
            self.emit("results", {"t": time.perf_counter(), "value": dmm.reading})

worker = Worker(Results(Log(), sys.argv[3]))
worker.start()
worker.join(600)
"""
BARE_LOOP = """
import socket, sys, time
link = socket.create_connection(("127.0.0.1", int(sys.argv[1])))
link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
start = time.perf_counter_ns() + 10**7
for n in range(int(sys.argv[2])):
    due = start + n * 10**6
    if (left := due - time.perf_counter_ns() - 200_000) > 0:
        time.sleep(left / 1e9)
    while time.perf_counter_ns() < due:
        pass
    link.sendall(b"READ?\\n")
    link.recv(100)
print(start)
"""


def verdict(figures, ratio, target, at_least=False):
    met = ratio >= target if at_least else ratio <= target
    bound = "at least" if at_least else "at most"
    print(f"{figures}; ratio {ratio:.2f}; target {bound} {target}: {'met' if met else 'MISSED'}", flush=True)


@contextmanager
def one_core():
    """Processes started in the block share one core, so that no side gains from the other core."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


class Stage:
    def __init__(self, folder, port):
        self.folder, self.port, self._runs = folder, port, 0
        self.tcp, self.visa = f"tcp://127.0.0.1:{port}", f"TCPIP0::127.0.0.1::{port}::SOCKET"

    def fresh(self, suffix):
        self._runs += 1
        return self.folder / f"{self._runs}{suffix}"

    def acquire(self, address, period, count):
        (bench := self.fresh(".toml")).write_text(BENCH.format(address=address, period=period, count=count))
        self.out = self.fresh(".run")
        return [*ACQUIRE, "run", bench, "--out", self.out, "--json"]

    def seen(self, command):
        """Run a command. Returns when it was started, what it printed, and when the instrument was read."""
        started = time.perf_counter_ns()
        output = subprocess.run(list(map(str, command)), check=True, capture_output=True, text=True).stdout
        with socket.create_connection(("127.0.0.1", self.port)) as link:
            link.sendall(b"TIMES?\n")
            return started, output, np.array(link.makefile().readline().split(), dtype=np.int64)


@contextmanager
def stage():
    command = [sys.executable, Path(__file__).with_name("responder.py")]
    with tempfile.TemporaryDirectory() as folder, subprocess.Popen(command, stdout=subprocess.PIPE) as responder:
        try:
            yield Stage(Path(folder), int(responder.stdout.readline()))
        finally:
            responder.kill()


def rates(count=30_000):
    with one_core(), stage() as on:
        commands = {
            "tcp": lambda: on.acquire(on.tcp, 0, count),
            "visa": lambda: on.acquire(on.visa, 0, count),
            "peer": lambda: [sys.executable, "-c", PYMEASURE, on.visa, count, on.fresh(".csv")],
        }
        spans = [[np.ptp(on.seen(command())[2]) for command in commands.values()] for _ in range(REPEATS)]
    tcp, visa, peer = count * 1e9 / np.median(spans, axis=0)
    verdict(f"readings stored a second, tcp://: {tcp:,.0f}; PyMeasure {peer:,.0f}", tcp / peer, 1.5, at_least=True)
    verdict(f"the same at a VISA socket address: {visa:,.0f}", visa / peer, 1.0, at_least=True)


def lateness(count=5000):
    from acquire.runfile.reader import read_run

    figures, missed = [], []
    with stage() as on:
        for _ in range(REPEATS):
            times = on.seen(on.acquire(on.tcp, 0.001, count))[2]
            with read_run(on.out) as run:
                due = [run.header.start_ns + r.scheduled_ns for _, r in run.readings() if r.status == "ok"]
            missed.append(1 - len(due) / count)
            _, start, bare = on.seen([sys.executable, "-c", BARE_LOOP, on.port, count])
            # A slot that we miss counts as late by half a period, the least that it was.
            ours = np.append(times - due, np.full(count - len(due), 500_000))
            figures.append(
                [np.percentile(x, [50, 99]) / 1e3 for x in (ours, bare - int(start) - 10**6 * np.arange(count))]
            )
    for name, (ours, bare) in zip(("median", "99th percentile"), np.median(figures, axis=0).T, strict=True):
        verdict(f"lateness at 1 kHz, {name}: {ours:.0f} µs; a bare deadline loop {bare:.0f} µs", ours / bare, 1.5)
    print(f"slots missed at 1 kHz: {statistics.median(missed):.2%}")


def start_up():
    def wall(command):
        started = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        return time.perf_counter() - started

    def first_reading(on):
        started, _, times = on.seen(on.acquire(on.tcp, 1, 1))
        return (times[0] - started) / 1e9

    peer_import = "import pymeasure.experiment, pymeasure.instruments.hp"
    with stage() as on:
        times = [
            (wall([*ACQUIRE, "--help"]), first_reading(on), wall([sys.executable, "-c", peer_import]))
            for _ in range(2 * REPEATS)
        ]
    usage, first, peer = 1e3 * np.median(times, axis=0)
    verdict(f"acquire --help: {usage:.0f} ms; importing PyMeasure {peer:.0f} ms", usage / peer, 0.25)
    verdict(f"start to first reading: {first:.0f} ms", first / peer, 1.0)


def main():
    rates()
    lateness()
    start_up()


if __name__ == "__main__":
    main()
