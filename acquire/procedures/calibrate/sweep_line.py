"""The line through a sweep's points."""

from dataclasses import replace

import numpy as np

from acquire.analysis.fit_result import FitResult, Linearity, identify
from acquire.metrology.arrays import Floats
from acquire.procedures.calibrate.points import PointResult


def fit_line(points: list[PointResult], cov_x: Floats, skipped: int, span: float) -> FitResult | None:
    levels = len({point.nominal for point in points})
    if levels < 2:
        return None
    x, y = np.array([(point.reference, point.reading) for point in points]).T
    repeatability, resolution = np.array([(point.budget[0].u, point.budget[1].u) for point in points]).T ** 2
    # A few readings that agree by chance would give their point a weight that fakes a nonlinearity.
    repeatability = np.maximum(repeatability, repeatability.mean())
    pooled = repeatability, sum(point.budget[0].dof for point in points)
    line = identify(x, y, 1, cov_x, np.diag(repeatability + resolution), skipped, pooled, span=span)
    # Two levels lie on a line whatever the meter does between them.
    return line if levels > 2 else replace(line, linearity=Linearity())
