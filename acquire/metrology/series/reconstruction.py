"""A signal between its samples, from a polynomial through the nearest ones, with what that leaves uncertain.

Windows are columns: row j holds the j-th sample of each. Times are in sample spacings.
"""

import math
from math import factorial
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from acquire.metrology.arrays import Floats

WIDE, NARROW = 17, 9
_SIGNIFICANT = 3.0
_NOISE_ALLOWANCE = 6.0
"""The power in the two highest differences, in variances of one sample, that is put down to noise."""
_SLOWEST_DECAY = 0.93
_CHUNK = 1 << 14
_DELAYS = math.sqrt(3) * np.cos(np.linspace(0, np.pi, 24))[:, None]
"""Across a bracket of unit u, unevenly, so that no periodic signal looks the same at all of them."""


class Local(NamedTuple):
    """`change` takes the nearest sample to the instant, and `remainder` is the variance that the polynomial adds.

    `power` is the square size of the highest differences. `decay` is sin²(π·f/fs) of the signal in them, so it is
    near 1 for noise and for a step.
    """

    weights: Floats
    change: Floats
    remainder: Floats
    power: Floats
    decay: Floats


def column_sums(*factors: Floats) -> Floats:
    return np.asarray(np.einsum(",".join(["ij"] * len(factors)) + "->j", *factors))


def divided_difference_weights(t: Floats, size: int) -> Floats:
    """1/Π(tj − ti) for every run of `size` samples, in time proportional to `size` rather than to its square."""
    count = len(t) - size + 1
    before, after = np.ones((size, len(t))), np.ones((size, len(t)))
    for step in range(1, size):
        span = t[step:] - t[:-step]
        np.multiply(before[step - 1, step:], span, out=before[step, step:])
        np.multiply(after[step - 1, :-step], -span, out=after[step, :-step])
    weights = np.empty((size, count))
    for j in range(size):
        np.multiply(before[j, j : j + count], after[size - 1 - j, j : j + count], out=weights[j])
    return np.reciprocal(weights, out=weights)


def windows(values: Floats, first: NDArray[np.intp] | slice, size: int) -> Floats:
    return sliding_window_view(values, size).T[:, first]


def interpolate(nodes: Floats, x: Floats, barycentric: Floats, noise: Floats) -> Local:
    """The polynomial through all the samples. `nodes` are measured from the instant, and `x` from the nearest."""
    nodes = np.where(nodes == 0, 1e-30, nodes) if not nodes[len(nodes) // 2].all() else nodes
    product = nodes.prod(axis=0)
    weights = barycentric / nodes
    weights *= product * (-1) ** (len(nodes) - 1)
    # Each factor drops one more of the outer samples, which leaves the difference of the next lower order.
    differences, gains, kernel = [], [], barycentric
    for dropped in (None, -1, 0, -2):
        kernel = kernel if dropped is None else kernel * (nodes - nodes[dropped])
        differences.append(column_sums(kernel, x))
        gains.append(np.sqrt(column_sums(kernel, kernel)))
    remainder = _remainder(np.array(differences), np.array(gains), product, noise, len(nodes))
    return Local(weights, column_sums(weights, x), *remainder)


def smooth(nodes: Floats, x: Floats, nearest: NDArray[np.intp], noise: Floats) -> Local:
    """The slope of a least-squares polynomial of no higher degree than the samples show to be needed.

    Beside an end or a gap, each further degree multiplies the noise.
    """
    size, columns = len(nodes), np.arange(nodes.shape[1])
    # Polynomials orthonormal on the samples, with their values at the instant in one more row.
    places = np.vstack([nodes, np.zeros(len(columns))])
    basis, leading = np.empty((size, *places.shape)), np.empty(nodes.shape)
    basis[0] = leading[0] = size**-0.5
    norm = np.zeros(len(columns))
    for k in range(1, size):
        following = places * basis[k - 1]
        following -= column_sums(following[:-1], basis[k - 1, :-1]) * basis[k - 1]
        if k > 1:
            following -= norm * basis[k - 2]
        norm = np.sqrt(column_sums(following[:-1], following[:-1]))
        basis[k], leading[k] = following / norm, leading[k - 1] / norm
    coefficients = np.einsum("kij,ij->kj", basis[:, :-1], x)
    steps = basis[:, -1] - basis[:, nearest, columns]

    order = np.arange(size)[:, None]
    degree = (order * (coefficients**2 > _SIGNIFICANT**2 * noise)).max(axis=0) + 1
    weights = np.einsum("kij,kj->ij", basis[:, :-1], steps * (order <= degree))
    change = column_sums(weights, x)
    weights[nearest, columns] += 1
    # The first term that was left out may hold as much signal as noise.
    hidden = noise * column_sums(steps, steps * (order == degree + 1))
    top = slice(None, max(size - 5, 0), -1)
    remainder, power, decay = _remainder((coefficients * leading)[top], leading[top], nodes.prod(axis=0), noise, size)
    return Local(weights, change, remainder + hidden, power, decay)


def _remainder(
    differences: Floats, gains: Floats, product: Floats, noise: Floats, size: int
) -> tuple[Floats, Floats, Floats]:
    """The terms beyond the last, from how quickly the highest divided differences fall off.

    A difference passes through zero with the signal's phase, so two neighbouring orders are taken together.
    """
    power = ((differences[:2] / gains[:2]) ** 2).sum(axis=0)
    decay = np.ones(len(product))
    if len(differences) == 4:
        scaled = (differences * np.array([[factorial(size - k) / 2 ** (size - k)] for k in range(1, 5)])) ** 2
        upper, lower = scaled[0] + scaled[1], scaled[2] + scaled[3]
        decay = np.sqrt(np.divide(upper, lower, out=decay, where=upper < lower))
    next_term = (product * gains[0] * 2 / size) ** 2 * decay * np.maximum(power - _NOISE_ALLOWANCE * noise, 0)
    return next_term / (1 - np.minimum(decay, _SLOWEST_DECAY)) ** 2, power, decay


def slopes(nodes: Floats, x: Floats) -> Floats:
    """The polynomial's slope at a sample, from which the others in `nodes` and `x` are measured."""
    slope = np.zeros(nodes.shape[1])
    for j, node in enumerate(nodes):
        term = x[j] / node
        for other in (*nodes[:j], *nodes[j + 1 :]):
            term *= other / (other - node)
        slope += term
    return slope


def delay_effect(t: Floats, x: Floats, slope: Floats, u_delay: Floats | float, spacing: float) -> Floats:
    """The largest change within ±√3·u, over √3: that is |G|·u for a straight signal.

    At a peak G is zero, and the curvature counts. Beyond half a spacing, the signal itself is shifted.
    """
    effect, u_delay, span = np.empty(len(t)), np.broadcast_to(u_delay, len(t)), np.ptp(x)
    for start in range(0, len(t), _CHUNK):
        index = np.arange(start, min(start + _CHUNK, len(t)))
        u, sides = u_delay[index], np.clip(index + np.array([[-1], [1]]), 0, len(t) - 1)
        curvature = (np.abs(slope[sides] - slope[index]) / np.maximum(np.abs(t[sides] - t[index]), spacing / 2)).max(0)
        effect[index] = u * (np.abs(slope[index]) + curvature * u * math.sqrt(3) / 2)
        if len(far := index[u > spacing / 2]):
            change = np.abs(np.interp(t[far] + _DELAYS * u_delay[far], t, x, np.nan, np.nan) - x[far])
            largest = np.nan_to_num(change).max(axis=0) + curvature[far - start] * spacing**2 / 2  # between samples
            # Past an end of the record, the signal is taken to stay within the range that it has shown.
            beyond = np.isnan(change).any(axis=0) * np.minimum(math.sqrt(3) * effect[far], span)
            effect[far] = np.maximum(largest, beyond) / math.sqrt(3)
    return effect
