"""The uncertainty engine beside GTC and MetroloPy, on example H.2 of the GUM. `--quick` runs a tenth of the sizes."""

import statistics
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np

from acquire import metrology
from acquire.metrology.estimates.components import Component, combine

VALUES = np.array([4.999, 19.661e-3, 1.04446])
U = np.array([3.2e-3, 9.5e-6, 7.5e-4])
CORRELATION = np.array([[1, -0.36, 0.86], [-0.36, 1, -0.65], [0.86, -0.65, 1]])
PAIRS = [(0, 1), (0, 2), (1, 2)]


def impedance(v, i, phi, library=np):
    z = v / i
    return z * library.cos(phi), z * library.sin(phi), z


def inputs(values):
    return metrology.correlated(values, u=U, correlation=CORRELATION, names=["v", "i", "phi"])


def our_rows(rows):
    y = metrology.propagate(impedance, inputs(rows))
    return np.column_stack([y.value, y.u, *(y.correlation[:, a, b] for a, b in PAIRS)])


def gtc_rows(rows):
    import GTC

    results = []
    for row in rows.tolist():
        x = [GTC.ureal(value, u, independent=False) for value, u in zip(row, U.tolist(), strict=True)]
        for a, b in PAIRS:
            GTC.set_correlation(CORRELATION[a, b], x[a], x[b])
        y = impedance(*x, library=GTC)
        results.append([*(z.x for z in y), *(z.u for z in y), *(GTC.get_correlation(y[a], y[b]) for a, b in PAIRS)])
    return np.array(results)


def our_trials(trials):
    outputs = metrology.monte_carlo(impedance, inputs(VALUES), trials).outputs.values()
    return np.array([[y.u, y.shortest[1] - y.shortest[0]] for y in outputs])


def metrolopy_trials(trials):
    import metrolopy

    # Given a correlation matrix instead of a distribution, MetroloPy 1.1.1 draws the inputs independently.
    joint = metrolopy.MultiNormalDist(VALUES, CORRELATION * np.outer(U, U))
    y = impedance(*metrolopy.gummy.create(joint), library=metrolopy)
    for z in y:
        z.p, z.cimethod = 0.95, "shortest"
    metrolopy.gummy.simulate(y, n=trials)
    return np.array([[z.usim, z.cisim[1] - z.cisim[0]] for z in y])


def side_by_side(ours, theirs, argument, tolerance):
    """The median seconds of each, taken in turns, once both are seen to give the same answer."""
    np.testing.assert_allclose(ours(argument), theirs(argument), rtol=tolerance)
    seconds = {ours: [], theirs: []}
    for _ in range(5):
        for function, taken in seconds.items():
            start = time.perf_counter()
            function(argument)
            taken.append(time.perf_counter() - start)
    return map(statistics.median, seconds.values())


def peak_megabytes(who, trials):
    """Of a process of its own: all that is resident on Linux, and elsewhere what Python and NumPy allocate."""
    done = subprocess.run([sys.executable, __file__, who, str(trials)], capture_output=True, text=True, check=True)
    return float(done.stdout)


def own_peak():
    if sys.platform == "linux":
        status = Path("/proc/self/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    return tracemalloc.get_traced_memory()[1] / 1e6


def point_seconds():
    readings, start = np.array([1.0, 1.2, 0.9, 1.1, 1.0]), time.perf_counter()
    for _ in range(1000):
        limits = Component.from_limit("resolution", 0.5), Component.from_limit("source", 0.3, 2.58)
        combine([Component.from_readings("repeatability", readings), *limits])
    return (time.perf_counter() - start) / 1000


def verdict(met):
    return "met" if met else "MISSED"


def main():
    part = 10 if "--quick" in sys.argv else 1
    rows = VALUES * np.random.default_rng(0).uniform(0.9, 1.1, (10_000 // part, 3))
    ours, theirs = side_by_side(our_rows, gtc_rows, rows, 1e-8)
    print(
        f"GUM H.2, {len(rows):,} rows: {ours * 1e3:.2f} ms; GTC {theirs * 1e3:.0f} ms; "
        f"{theirs / ours:.0f} times faster; target 100: {verdict(theirs / ours >= 100)}"
    )
    trials = 1_000_000 // part
    ours, theirs = side_by_side(our_trials, metrolopy_trials, trials, 0.02)
    print(
        f"Monte Carlo, {trials:,} trials and their intervals: {ours * 1e3:.0f} ms; MetroloPy {theirs * 1e3:.0f} ms; "
        f"{theirs / ours:.2f} times faster; target 1: {verdict(theirs >= ours)}"
    )
    ours, theirs = peak_megabytes("ours", 100 * trials), peak_megabytes("metrolopy", 5 * trials)
    print(
        f"Monte Carlo, {100 * trials:,} trials: {ours:.0f} MB; MetroloPy {theirs:.0f} MB for a twentieth of them; "
        f"ratio {ours / theirs:.2f}; target 500 MB: {verdict(ours < 500)}"
    )
    print(f"A calibration point's budget: {statistics.median(point_seconds() for _ in range(5)) * 1e6:.0f} µs")


if __name__ == "__main__":
    if len(sys.argv) == 3:
        if sys.platform != "linux":
            tracemalloc.start()
        {"ours": our_trials, "metrolopy": metrolopy_trials}[sys.argv[1]](int(sys.argv[2]))
        print(own_peak())
    else:
        main()
