"""A line with errors in both variables through 100,000 points, beside odrpack. Each round has new points."""

import statistics
import sys
import time

import numpy as np
from odrpack import odr_fit

import acquire

TARGET, ROUNDS = 10, 15


def line(x, beta):
    return beta[0] + beta[1] * x


def one_round(seed, count):
    """Our seconds and the peer's, which is handed the ordinary least-squares line to start from."""
    rng = np.random.default_rng(seed)
    truth, u_x, u_y = rng.uniform(0, 10, count), rng.uniform(0.05, 0.2, count), rng.uniform(0.05, 0.2, count)
    x, y = rng.normal(truth, u_x), rng.normal(line(truth, [1, 2]), u_y)
    start, weights = np.polyfit(x, y, 1)[::-1].copy(), {"weight_x": u_x**-2, "weight_y": u_y**-2}
    first = time.perf_counter()
    ours = acquire.fit(x=x, y=y, ux=u_x, uy=u_y)
    second = time.perf_counter()
    peer = odr_fit(line, x, y, start, **weights)
    third = time.perf_counter()
    for parameter, value in zip(ours.parameters.values(), peer.beta, strict=True):
        assert abs(parameter.value - value) < 0.05 * parameter.u, "the two fits disagree"
    return second - first, third - second


def main(count=100_000):
    own, other = map(statistics.median, zip(*(one_round(seed, count) for seed in range(ROUNDS)), strict=True))
    print(
        f"line with errors in both variables, {count:,} points, with all its tests: {1e3 * own:.1f} ms; "
        f"odrpack {1e3 * other:.0f} ms; {other / own:.1f} times faster; target {TARGET}: "
        f"{'met' if other / own >= TARGET else 'MISSED'}"
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
