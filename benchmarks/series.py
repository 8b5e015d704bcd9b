"""Retiming beside SciPy's quintic spline, and from file to file. An argument scales both sizes, such as 0.1."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.interpolate import make_interp_spline

import acquire

PERIOD, NOISE = 0.01, 1e-6


def samples(first: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    random = np.random.default_rng(first)
    slots = np.arange(first, first + count) + random.normal(0, 0.05, count)
    return slots * PERIOD, np.sin(2 * np.pi * 0.05 * slots) + random.normal(0, NOISE, count)


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def beside_a_spline(count: int) -> None:
    t, v = samples(0, count)
    ours, peer = [], []
    for _ in range(5):
        started = time.perf_counter()
        acquire.retime({"t": t, "v": v}, time="t", value="v", period=PERIOD, u_time=1e-8, u_value=NOISE)
        between = time.perf_counter()
        make_interp_spline(t, v, k=5)(np.arange(count) * PERIOD)
        ours.append(between - started)
        peer.append(time.perf_counter() - between)
    a, b = statistics.median(ours), statistics.median(peer)
    print(
        f"retiming {count:,} samples with u: {a:.2f} s; quintic spline, values alone: {b:.2f} s; "
        f"ratio {a / b:.2f}; target 5 or less: {verdict(a <= 5 * b)}"
    )


def file_to_file(folder: Path, count: int) -> tuple[float, float, int]:
    """The command's processor time, its peak memory in MB, and how many lines of progress it showed."""
    with (folder / "in.csv").open("w") as file:
        file.write("t,v\n")
        for first in range(0, count, 100_000):
            t, v = samples(first, min(100_000, count - first))
            file.writelines(f"{a!r},{b!r}\n" for a, b in zip(t.tolist(), v.tolist(), strict=True))
    command = [sys.executable, "-m", "acquire", "retime", "in.csv", "--time", "t", "--value", "v", "--out", "out.csv"]
    command += ["--period", str(PERIOD), "--u-time", "1e-8", "--u-value", str(NOISE)]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        shown = process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(shown)
    return (
        usage.ru_utime + usage.ru_stime,
        usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3),
        shown.count("%"),
    )


def main() -> None:
    scale = float(sys.argv[1]) if len(sys.argv) > 1 else 1.0
    # The files come first: a child's peak memory counts from what its parent holds.
    if hasattr(os, "wait4"):
        count = round(1e7 * scale)
        with tempfile.TemporaryDirectory() as folder:
            tenth, _, _ = file_to_file(Path(folder), count // 10)
            whole, memory, lines = file_to_file(Path(folder), count)
        print(
            f"{count:,} rows from file to file: {whole:.1f} s; a tenth of them: {tenth:.1f} s; "
            f"ratio {whole / tenth:.1f}; target 12 or less: {verdict(whole <= 12 * tenth)}"
        )
        print(
            f"its peak memory: {memory:.0f} MB, with {lines} lines of progress; "
            f"target under 1000 MB, with progress: {verdict(memory < 1000 and lines > 0)}"
        )
    else:
        print("from file to file: not measured, since this system does not tell a child's peak memory")
    beside_a_spline(round(1e6 * scale))


if __name__ == "__main__":
    main()
