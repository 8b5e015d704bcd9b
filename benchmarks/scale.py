"""Long runs: memory and cost for each reading, and a burst's way to the run file. Linux only."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from speed import one_core, stage, verdict

MEASURED = """
import sys, time, acquire
from pathlib import Path

peak, first = 0, None

def watch(progress):
    global peak, first, last
    last = time.perf_counter(), progress.done
    first = first or last
    peak = max(peak, int(Path("/proc/self/statm").read_text().split()[1]) * 4096)

result = acquire.run(sys.argv[1], sys.argv[2], simulate=len(sys.argv) > 3, progress=watch)
print(peak, (last[1] - first[1]) / (last[0] - first[0]), result.channels[0].counts["ok"])
"""
BURST = """
[instruments.dmm]
model = "keithley-dmm6500"
address = "tcp://127.0.0.1:1"
[sample]
timing = "instrument"
period = "1 us"
count = {count}
[sample.channels.v]
instrument = "dmm"
range = 10
"""


def measured(*arguments):
    """The peak memory while acquiring, the readings a second, and how many of them have a value."""
    done = subprocess.run([sys.executable, "-c", MEASURED, *map(str, arguments)], check=True, capture_output=True)
    return [float(figure) for figure in done.stdout.split()]


def flatness(on):
    figures = []
    for count in (100_000, 1_000_000):
        *_, bench, _, out, _ = on.acquire(on.tcp, 0, count)
        figures.append(measured(bench, out))
    (small, fast, _), (large, slow, _) = figures
    verdict(
        f"memory while sampling: {small / 1e6:.0f} MB for 100,000 readings, {large / 1e6:.0f} MB for a million",
        large / small,
        1.2,
    )
    verdict(f"cost of a reading: {1e6 / fast:.0f} µs and {1e6 / slow:.0f} µs", fast / slow, 1.2)


def bursts(on):
    peaks = []
    for count in (2_000_000, 7_000_000):
        (bench := on.fresh(".toml")).write_text(BURST.format(count=count))
        peak, rate, good = measured(bench, out := on.fresh(".run"), "simulate")
        peaks.append(peak)
    started = time.perf_counter()
    np.zeros(count).tofile(Path(f"{out}.raw"))
    raw = count / (time.perf_counter() - started)
    print(
        f"a burst at the instrument's limit of a million samples a second: {good:,.0f} of {count:,} stored, "
        f"at {rate:,.0f} a second (a bare write to a file, {raw:,.0f}); "
        f"target all of them, in step: {'met' if good == count and rate > 0.99e6 else 'MISSED'}"
    )
    verdict(
        f"memory in a burst: {peaks[0] / 1e6:.0f} MB for 2 million, {peaks[1] / 1e6:.0f} MB for 7",
        peaks[1] / peaks[0],
        1.2,
    )


def main():
    with one_core(), stage() as on:
        flatness(on)
    with stage() as on:
        bursts(on)


if __name__ == "__main__":
    main()
