"""How well a 100 Hz grid is kept, against the simulator's truth and beside a loop that sleeps between readings."""

import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import acquire
from acquire.runfile.reader import read_run

COUNT, PERIOD = 1000, 0.01
BENCH = f"""
[instruments.dmm]
model = "hp-34401a"
address = "{{address}}"
nplc = 0.02
[sample]
period = {PERIOD}
count = {COUNT}
[sample.channels.v]
instrument = "dmm"
range = 10
"""


def drift(offsets):
    """How far a line through the offsets from the grid moves over the run."""
    slots = np.flatnonzero(np.isfinite(offsets))
    return np.polyfit(slots, offsets[slots], 1)[0] * len(offsets)


def main():
    with tempfile.TemporaryDirectory() as folder:
        bench, out = Path(folder, "bench.toml"), Path(folder, "timing.run")
        bench.write_text(BENCH.format(address="COM1"))
        with acquire.simulate(bench) as rig:
            address = rig.addresses["dmm"]
            bench.write_text(BENCH.format(address=address))
            subprocess.run(
                [sys.executable, "-m", "acquire", "run", bench, "--out", out], check=True, capture_output=True
            )
            truth = np.array([reading.instant_ns for reading in rig.readings("dmm")])
            with socket.create_connection(("127.0.0.1", int(address.split("::")[2]))) as link:
                for _ in range(COUNT):
                    link.sendall(b"READ?\n")
                    link.recv(100)
                    time.sleep(PERIOD)
            peer = np.array([reading.instant_ns for reading in rig.readings("dmm")[len(truth) :]]) / 1e9
        trace = acquire.show(out).channels[0].trace
        with read_run(out) as run:
            start_ns = run.header.start_ns
    ok = trace.status == "ok"
    true = np.full(COUNT, np.nan)
    true[ok] = (truth - start_ns) / 1e9
    ours, theirs = drift(true - trace.t_nominal), drift(peer - PERIOD * np.arange(COUNT))
    held = np.mean(np.abs(trace.t - true)[ok] <= 2 * trace.u_t[ok])
    print(
        f"drift over {COUNT} slots at 100 Hz: {ours * 1e3:.3f} ms, {COUNT - ok.sum()} missed; a loop that sleeps "
        f"{theirs * 1e3:.0f} ms; ratio {abs(ours / theirs):.1e}; target 1 ms: {'met' if abs(ours) < 1e-3 else 'MISSED'}"
    )
    print(f"true instants within 2 u(t): {held:.1%}; target 95 %: {'met' if held >= 0.95 else 'MISSED'}")


if __name__ == "__main__":
    main()
