"""How much of a source's specification is common to the points of a sweep."""

from collections.abc import Sequence

import numpy as np

from acquire.metrology.arrays import Floats


def source_covariance(
    values: Floats, relative: Floats, absolute: Floats, ranges: Sequence[str], common_share: float
) -> Floats:
    """The covariance of a source's errors, where each value's u is relative·|value| + absolute.

    A specification does not say how errors are related, so this is an assumption. On each range,
    `common_share` of the variance that a gain and an offset can explain is put down to them, and the rest
    is independent from point to point. The same share of the smallest gain variance is common to all
    ranges. Every common part is a straight line, so a fit cannot mistake it for curvature or average it away.
    """
    size = np.abs(values)
    labels = np.array(ranges)
    gain, offset = np.zeros(len(values)), np.zeros(len(values))
    for label in set(ranges):
        member = labels == label
        g, f = relative[member].min(), absolute[member].min()
        low, high = size[member].min(), size[member].max()
        # (g·|x| + f)² is concave in x², so its chord never exceeds it, and meets it at both ends.
        cross = 2 * g * f / (low + high) if high else 0.0
        gain[member] = common_share * (g**2 + cross) if high else np.inf
        offset[member] = common_share * (f**2 + cross * low * high)
    shared = common_share * gain.min() if size.any() else 0.0
    gain[np.isinf(gain)] = shared
    same_range = labels[:, None] == labels
    covariance: Floats = np.outer(values, values) * np.where(same_range, gain, shared) + same_range * offset
    np.fill_diagonal(covariance, (relative * size + absolute) ** 2)
    return covariance
