"""What follows from a fit's parameters: relative coefficients, and the figures of a sine."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from acquire.metrology.errors import DataError
from acquire.metrology.estimates.coverage import COVERAGE
from acquire.metrology.estimates.estimate import Estimate
from acquire.metrology.estimates.inputs import type_b
from acquire.metrology.fitting import sine
from acquire.metrology.fitting.models import Polynomial
from acquire.metrology.fitting.series import expanded
from acquire.metrology.fitting.solution import Fit
from acquire.metrology.units import CELSIUS, SECONDS_IN

_YEAR = 365.25 * 86400
_PER = {unit: ("ppm/year", _YEAR / seconds) for unit, seconds in SECONDS_IN.items()}
_PER |= dict.fromkeys((CELSIUS, "K"), ("ppm/K", 1.0))


@dataclass(frozen=True)
class Parameter:
    value: float
    u: float
    dof: float
    k: float
    U: float


def parameter(estimate: Estimate) -> Parameter:
    u, wide = float(estimate.u), float(expanded(estimate))
    return Parameter(
        float(estimate.value), u, float(estimate.dof), wide / u if u else float(estimate.coverage_factor()), wide
    )


@dataclass(frozen=True)
class Coefficient(Parameter):
    unit: str


def relative_coefficients(
    fit: Fit, inputs: Sequence[str], output: str, units: Mapping[str, str]
) -> dict[str, Coefficient]:
    """The slopes by time and by temperature, as shares of the mean of y, if y keeps away from zero."""
    model, y = fit.model, fit.points.y
    is_plane = isinstance(model, Polynomial) and model.degree == 1 and model.intercept
    rows = [row for row, name in enumerate(inputs) if units.get(name) in _PER]
    if not (is_plane and rows and units.get(output) not in (CELSIUS, "K") and np.ptp(y) < np.abs(y).min()):
        return {}
    level = (fit.estimate * np.append(1.0, fit.points.x.mean(axis=1))).sum()
    found = {}
    for row in rows:
        unit, factor = _PER[units[inputs[row]]]
        found[inputs[row]] = Coefficient(**vars(parameter(1e6 * factor * fit.estimate[row + 1] / level)), unit=unit)
    return found


@dataclass(frozen=True)
class Harmonic:
    """`ratio` is its amplitude over the sine's."""

    order: int
    amplitude: Parameter
    ratio: Parameter


@dataclass(frozen=True)
class Sine:
    """offset + amplitude·sin(2π·frequency·t + phase). `rms` is the sine's own, and `total_rms` that of all of y.

    `effective_bits` are of `span`. `gain` and `phase_shift` are from a reference channel to this one.
    """

    amplitude: Parameter
    frequency: Parameter
    phase: Parameter
    offset: Parameter
    rms: Parameter
    total_rms: Parameter
    harmonics: list[Harmonic]
    thd: Parameter | None
    effective_bits: Parameter | None
    span: float
    reference: str | None = None
    gain: Parameter | None = None
    phase_shift: Parameter | None = None


def sine_figures(fit: Fit, span: float | None, aperture: float = 0.0) -> Sine:
    """Without a `span`, the effective bits are of the sine's own."""
    amplitude, frequency, phase, offset = fit.estimate
    span, squares = span or 2 * float(amplitude.value), fit.residuals**2
    # The spread of the squares allows for residuals that are not normal.
    variance = type_b(fit.residual_sd**2, float(squares.std() * math.sqrt(len(squares))) / fit.dof, dof=fit.dof)
    sizes, u, dof = sine.harmonics(fit)
    orders = np.arange(len(sizes)) + 2
    kept = np.sinc(orders * frequency.value * aperture)
    sizes, u = sizes / kept, u / kept
    ratios = [
        _length(size / amplitude.value, own / amplitude.value, 2, dof) for size, own in zip(sizes, u, strict=True)
    ]
    return Sine(
        amplitude=parameter(amplitude),
        frequency=parameter(frequency),
        phase=parameter(phase),
        offset=parameter(offset),
        rms=parameter(amplitude / math.sqrt(2)),
        total_rms=parameter(np.sqrt(offset**2 + amplitude**2 / 2 + variance + np.sum(sizes**2 * (1 - kept**2)) / 2)),
        harmonics=[Harmonic(int(n), _times(ratio, amplitude), ratio) for n, ratio in zip(orders, ratios, strict=True)],
        thd=_length(math.hypot(*(r.value for r in ratios)), max(r.u for r in ratios), 2 * len(u), dof)
        if ratios
        else None,
        effective_bits=parameter(np.log(span / np.sqrt(12 * variance)) / math.log(2)) if fit.rss else None,
        span=span,
    )


def _length(value: float, u: float, dimensions: int, dof: int) -> Parameter:
    """Of a vector, which noise can only lengthen where it is short. So U is the radius of the vector's own region."""
    k = math.sqrt(dimensions * special.fdtri(dimensions, dof, COVERAGE))
    return Parameter(float(value), float(u), float(dof), k, k * float(u))


def _times(ratio: Parameter, amplitude: Estimate) -> Parameter:
    size = float(amplitude.value)
    u = math.hypot(ratio.u * size, ratio.value * amplitude.u)
    return replace(ratio, value=ratio.value * size, u=u, U=ratio.k * u)


def with_reference(figures: Sine, fit: Fit, reference: Fit, name: str) -> Sine:
    """The phases are compared in the middle of the time that both records cover, where they are known best."""
    times = [one.points.x[0] for one in (fit, reference)]
    start, end = max(t.min() for t in times), min(t.max() for t in times)
    apart = fit.estimate[1] - reference.estimate[1]
    if abs(apart.value) > max(0.01 / np.ptp(times[0]), 2 * expanded(apart)):
        both = " and ".join(f"{one.parameters[1]:.7g} Hz" for one in (fit, reference))
        raise DataError(f"the two sines have different frequencies, {both}, so they have no gain and phase")
    own, other = (
        one.estimate[2] + math.tau * one.estimate[1] * ((start + end) / 2 - sine.origin_of(t))
        for one, t in zip((fit, reference), times, strict=True)
    )
    shift = parameter(own - other)
    return replace(
        figures,
        reference=name,
        gain=parameter(fit.estimate[0] / reference.estimate[0]),
        phase_shift=replace(shift, value=math.remainder(shift.value, math.tau)),
    )
