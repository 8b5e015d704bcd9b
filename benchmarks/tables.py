"""Export, retiming and fitting of a million rows, beside pandas. An argument scales the sizes, such as 0.1.

Each figure is the processor time of a whole process on one core, except that of `to_csv`, which is the call alone.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from series import NOISE, PERIOD, samples
from speed import ACQUIRE, one_core, verdict

REPEATS = 3
PYTHON = [sys.executable, "-c"]
MAKE_RUN = """
import sys
from pathlib import Path
from made_runs import being_written, reading, records

with being_written(Path("in.run"), records(1_000_000)) as writer:
    for n in range(int(sys.argv[1])):
        writer.add(reading(n, 1_000_000))
    writer.finish("complete", "", n * 1_000_000)
"""
TO_CSV = """
import time, pandas
frame = pandas.read_parquet("out.parquet")
started = time.process_time()
frame.to_csv("peer.csv", index=False)
print(time.process_time() - started)
"""
TO_PANDAS = "import acquire; acquire.open_run('in.run').to_pandas()"
SPLINE = f"""
import sys, numpy, pandas
from scipy.interpolate import CubicSpline
frame = pandas.read_csv("in.csv")
t = numpy.arange(len(frame)) * {PERIOD}
frame = pandas.DataFrame({{"t": t, "value": CubicSpline(frame["t"], frame["v"])(t)}})
if sys.argv[1:]:
    u = {NOISE} * numpy.random.default_rng(0).uniform(1, 1.1, len(t))
    frame = frame.assign(u=u, status="ok", U=1.96 * u)
frame.to_csv("peer.csv", index=False)
"""
POLYFIT = """
import numpy, pandas
frame = pandas.read_csv("in.csv")
print(numpy.polyfit(frame["t"], frame["v"], 1, cov=True))
"""


def measured(folder, command):
    """The processor time, the peak memory in MB, and all that was printed."""
    paths = os.pathsep.join([str(Path(__file__).parents[1] / "tests"), *sys.path])
    # Every side runs from bytecode, as an installed package does.
    settings = {"PYTHONPATH": paths, "PYTHONPYCACHEPREFIX": str(folder / "bytecode"), "PYTHONDONTWRITEBYTECODE": ""}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(list(map(str, command)), cwd=folder, env=os.environ | settings, **pipes) as process:
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(printed)
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3), printed


def medians(folder, *commands):
    """The commands take turns, and the first round only fills the caches."""

    def seconds(command):
        whole, _, printed = measured(folder, command)
        return float(printed) if TO_CSV in command else whole

    return np.median([[seconds(command) for command in commands] for _ in range(REPEATS + 1)][1:], axis=0)


def export(suffix):
    return [*ACQUIRE, "export", "in.run", "--out", f"out.{suffix}"]


def exports(folder, count):
    measured(folder, [*PYTHON, MAKE_RUN, count])
    csv, parquet, frame, peer = medians(
        folder, export("csv"), export("parquet"), [*PYTHON, TO_PANDAS], [*PYTHON, TO_CSV]
    )
    verdict(f"export of {count:,} readings to CSV: {csv:.2f} s; pandas' to_csv alone {peer:.2f} s", csv / peer, 0.5)
    verdict(f"the same to Parquet: {parquet:.2f} s", parquet / peer, 0.3)
    verdict(f"the same with open_run(...).to_pandas(): {frame:.2f} s", frame / peer, 0.3)


def memory(folder, count):
    """It replaces the run that `exports` made by one of ten times the length."""
    small = {suffix: measured(folder, export(suffix))[1] for suffix in ("csv", "parquet")}
    (folder / "in.run").unlink()
    measured(folder, [*PYTHON, MAKE_RUN, 10 * count])
    for suffix, before in small.items():
        _, peak, printed = measured(folder, export(suffix))
        (folder / f"out.{suffix}").unlink()
        figures = f"memory of export to {suffix}: {before:.0f} MB, and {peak:.0f} MB for {10 * count:,} readings"
        verdict(figures, peak / before, 1.2)
        print(f"its lines of progress: {printed.count('%')}; target some: {'met' if '%' in printed else 'MISSED'}")


def analyses(folder, count):
    with (folder / "in.csv").open("w") as file:
        file.write("t,v\n")
        file.writelines(f"{t!r},{v!r}\n" for t, v in np.column_stack(samples(0, count)).tolist())
    retime = [*ACQUIRE, "retime", "in.csv", "--time", "t", "--value", "v", "--out", "out.csv"]
    retime += ["--period", PERIOD, "--u-value", NOISE]
    ours, peer, wide = medians(folder, retime, [*PYTHON, SPLINE], [*PYTHON, SPLINE, "five columns"])
    verdict(f"retime of {count:,} rows, CSV to CSV: {ours:.2f} s; pandas with a spline {peer:.2f} s", ours / peer, 0.5)
    print(f"if pandas writes five columns as we do, and not two: {wide:.2f} s; ratio {ours / wide:.2f}")
    ours, peer = medians(folder, [*ACQUIRE, "fit", "in.csv", "--x", "t", "--y", "v"], [*PYTHON, POLYFIT])
    verdict(f"fit of that CSV: {ours:.2f} s; pandas with polyfit {peer:.2f} s", ours / peer, 2)


def main():
    if not hasattr(os, "wait4"):
        print("not measured, since this system does not tell a child's processor time and memory")
        return
    count = round(1e6 * float(sys.argv[1] if len(sys.argv) > 1 else 1))
    with tempfile.TemporaryDirectory() as name, one_core():
        # The exports come first: a child's peak memory counts from what its parent holds.
        for part in (exports, memory, analyses):
            part(Path(name), count)


if __name__ == "__main__":
    main()
