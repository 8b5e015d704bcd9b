"""Bench files, the command line, reference data and scripted instruments for the tests."""

import csv
import json
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT.parent / "shared" / "reference"
ACQUIRE = [sys.executable, "-m", "acquire"]
METER_IDENTITY = "HEWLETT-PACKARD,34401A,0,11-5-2"

# No instrument is behind these: a test either simulates, or replaces them with the simulators' addresses.
CAL, DUT = "/no/such/cal", "/no/such/dut"

CALIBRATION = f"""
[instruments.cal]
model = "fluke-5522a"
address = "{CAL}"
max_output = "12 V"

[instruments.dut]
model = "hp-34401a"
address = "{DUT}"
nplc = 10

[calibrate]
source = "cal"
meters = ["dut"]
[[calibrate.sweep]]
function = "dcv"
range = "10 V"
points = [-10, -5, 0, 5, 10]
readings = 5
settle = 0

[simulate.cal]
settling = "5 ms"

[simulate.dut]
aperture = 0
gain_error = 20e-6
offset = "5 uV"
"""

SAMPLING = f"""
[instruments.dut]
model = "hp-34401a"
address = "{DUT}"
nplc = 0.02

[sample]
period = "20 ms"
count = 25
[sample.channels.v]
instrument = "dut"
function = "dcv"
range = "10 V"
"""


def edited(text, *changes):
    """The text with each (old, new) pair replaced; a change that finds nothing is a mistake in the test."""
    for old, new in changes:
        assert old in text, old
        text = text.replace(old, new)
    return text


def write(path, text):
    path.write_text(text, encoding="utf-8")
    return path


def pointed_at(text, addresses):
    return edited(text, *((f"/no/such/{name}", address) for name, address in addresses.items()))


def cli(*arguments, **options):
    done = subprocess.run([*ACQUIRE, *map(str, arguments)], capture_output=True, encoding="utf-8", **options)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def cli_json(*arguments, status=0):
    done = cli(*arguments, "--json")
    assert done.returncode == status, done.stderr
    return json.loads(done.stdout, parse_constant=pytest.fail)


@contextmanager
def started(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    with subprocess.Popen([*ACQUIRE, *map(str, arguments)], **pipes, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition, timeout=30):
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition was never met"
        time.sleep(0.01)
    return value


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def reference(case):
    """The folder of a published case, and its expected.json."""
    folder = REFERENCE / case
    if not folder.is_dir():
        pytest.skip(f"the reference case {case} is not beside the checkout")
    return folder, json.loads((folder / "expected.json").read_text())


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@contextmanager
def scripted(answer):
    """An instrument on loopback. `answer(line, connection)` sends what it likes. Yields its port and what it heard."""
    heard = []

    def serve(connection):
        with connection, suppress(OSError), connection.makefile("rb") as lines:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            for line in lines:
                heard.append(line.decode().strip())
                answer(heard[-1], connection)

    def accept():
        with suppress(OSError):
            while True:
                threading.Thread(target=serve, args=(server.accept()[0],), daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=accept, daemon=True).start()
        yield server.getsockname()[1], heard
        with suppress(OSError):
            server.shutdown(socket.SHUT_RDWR)
