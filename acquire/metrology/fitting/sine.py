"""The four-parameter sine fit of IEEE 1057: its start, and the harmonics that it leaves."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from acquire.metrology.arrays import Floats
from acquire.metrology.errors import DataError
from acquire.metrology.fitting.least_squares import decompose, settle
from acquire.metrology.fitting.models import FitModel, FormulaModel, Points
from acquire.metrology.fitting.solution import Fit
from acquire.metrology.propagation.formula import Formula

NAMES = ["amplitude", "frequency", "phase", "offset"]
HIGHEST_HARMONIC = 10
_MOST_SLOTS = 1 << 22
_MOST_SEARCHED = 4096
_FARTHEST_ORIGIN = 1000
"""In lengths of the record. From farther away, as with dates, the phase at t = 0 would mean nothing."""


class Tone(NamedTuple):
    """`share` is the part of the variance that a sine of this frequency explains."""

    frequency: float
    share: float


def spacing(t: Floats) -> float:
    """The usual time between samples, in which gaps do not count."""
    steps = np.diff(np.unique(t))
    return float(steps[steps < 1.7 * np.median(steps)].mean())


def spectrum(t: Floats, y: Floats, taper: bool = False) -> tuple[Floats, Floats]:
    """Frequencies up to half the sampling rate, and amplitudes. The times may be uneven, and have gaps."""
    step = spacing(t)
    fine = 4 if np.ptp(t) < step * _MOST_SLOTS / 16 else 1
    slots = np.rint((t - t.min()) * (fine / step))
    slots, y = slots[slots < _MOST_SLOTS].astype(int), y[slots < _MOST_SLOTS]
    weights = np.sin(np.pi * (slots + 1) / (slots.max() + 2)) ** 2 if taper else np.ones(len(y))
    size = scipy.fft.next_fast_len(max(fine, 2) * int(slots.max() + 1), real=True)
    binned = np.bincount(slots, weights * (y - np.average(y, weights=weights)))
    lines = scipy.fft.rfft(binned, size)[: size // 2 // fine + 1]
    return np.arange(len(lines)) * (fine / size / step), 2 * np.abs(lines) / weights.sum()


def three_parameters(t: Floats, y: Floats, frequency: float) -> tuple[Floats, Floats]:
    """The factors of the sine, the cosine and 1, and the residuals."""
    angle = 2 * np.pi * frequency * t
    design = np.transpose([np.sin(angle), np.cos(angle), np.ones(len(t))])
    factors = np.linalg.lstsq(design, y)[0]
    return factors, y - design @ factors


def strongest_tone(t: Floats, y: Floats, near: float | None = None) -> Tone:
    """The spectrum's highest peaks are tried in turn, since gaps and jitter can put a false one on top."""
    if len(np.unique(t)) <= len(NAMES) or not np.ptp(y):
        return Tone(math.nan, 0.0)
    line, highest = 1 / float(np.ptp(t)), math.inf
    if near is None:
        frequencies, sizes = spectrum(t, y)
        peaks = np.flatnonzero((sizes >= np.roll(sizes, 1)) & (sizes >= np.roll(sizes, -1)))
        peaks = peaks[np.argsort(-sizes[peaks])[:8]]
        starts, highest = frequencies[peaks[sizes[peaks] > sizes.max() / 3]].tolist(), float(frequencies[-1])
    else:
        starts = [near]
    # Points at even steps would alias.
    some = np.random.default_rng(0).choice(len(t), min(len(t), _MOST_SEARCHED), replace=False)
    t, y = t[some] - t.mean(), y[some] - y[some].mean()

    def around(start: float) -> tuple[float, float]:
        ends = max(start - line / 2, line / 20) - start, min(start + line / 2, highest - line / 20) - start
        best = scipy.optimize.minimize_scalar(
            lambda shift: np.sum(three_parameters(t, y, start + shift)[1] ** 2),
            bounds=sorted(ends),
            options={"xatol": line / 1000},
        )
        return float(best.fun), start + float(best.x)

    squares, frequency = min(map(around, starts))
    return Tone(frequency, 1 - squares / total if (total := float(y @ y)) else 0.0)


def stands_out(share: float, n: int) -> bool:
    """Whether white noise has so strong a line less than once in a thousand records."""
    return bool(n > len(NAMES) and (1 - share) ** ((n - len(NAMES)) / 2) * 2 * n < 1e-3)


def origin_of(t: Floats) -> float:
    """The time at which the phase is stated."""
    return float(t.min()) if len(t) and np.abs(t).min() > _FARTHEST_ORIGIN * np.ptp(t) else 0.0


def sine_model(t: Floats) -> FormulaModel:
    time = f"(t - {origin!r})" if (origin := origin_of(t)) else "t"
    return FormulaModel(Formula(f"offset + amplitude*sin(2*pi*frequency*{time} + phase)"), NAMES, {"t": 0})


def solve_sine(points: Points, model: FitModel, near: float | None = None) -> Fit:
    """With a positive amplitude, and a phase from −π to π. `near` is a frequency to start from."""
    t, y = points.x[0], points.y
    if points.levels <= len(NAMES):
        raise DataError(f"a sine needs at least {len(NAMES) + 1} different times, and there are {points.levels}")
    if math.isnan(frequency := strongest_tone(t, y, near).frequency):
        raise DataError("y is constant, so it holds no sine")
    (sine, cosine, offset), _ = three_parameters(t - origin_of(t), y, frequency)
    start = np.array([math.hypot(sine, cosine), frequency, math.atan2(cosine, sine), offset])
    try:
        fit = settle(points, model, start)
        amplitude, frequency, phase, offset = fit.parameters
        if amplitude < 0 or frequency < 0:
            phase = math.copysign(1, frequency) * phase + math.pi * (amplitude * frequency < 0)
            fit = settle(points, model, np.array([abs(amplitude), abs(frequency), phase, offset]))
    except DataError as error:
        raise DataError(f"no sine was found: {error}") from None
    amplitude, frequency, phase, offset = fit.parameters
    return replace(fit, parameters=np.array([amplitude, frequency, math.remainder(phase, math.tau), offset]))


def harmonics(fit: Fit) -> tuple[Floats, Floats, int]:
    """The amplitudes of the harmonics from the second on that lie below half the sampling rate, their u, and its dof.

    The sine's own parameters are fitted again with them, since in a record of a few cycles they take up a part.
    """
    t, frequency = fit.points.x[0], float(fit.parameters[1])
    if frequency * np.ptp(t) < 1:
        return np.empty(0), np.empty(0), 0
    below = int((1 / spacing(t) - 1 / np.ptp(t)) / 2 / frequency)
    orders = np.arange(2, min(below, HIGHEST_HARMONIC, fit.dof // 4 + 1) + 1)
    some = np.random.default_rng(0).permutation(len(t))[: _MOST_SLOTS // 16]
    angles = 2 * np.pi * frequency * np.outer(t[some] - t.mean(), orders)
    design = np.column_stack([np.sin(angles), np.cos(angles), fit.model.evaluate(fit.parameters, t[None, some])[1]])
    try:
        q, root = decompose(design, [""] * design.shape[1])
    except DataError:
        return np.empty(0), np.empty(0), 0
    along, dof = q.T @ fit.residuals[some], len(q) - len(root)
    sd = math.sqrt(np.sum((fit.residuals[some] - q @ along) ** 2) / dof)
    parts, u = (values[: 2 * len(orders)].reshape(2, -1) for values in (root @ along, np.linalg.norm(root, axis=1)))
    return np.hypot(*parts), sd * u.max(axis=0), dof
