"""The line through a sweep's points, and whether the item is straight."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from acquire.analysis.calibration_result import Criteria, Hysteresis, PointResult
from acquire.analysis.fit_result import FitResult, Linearity, characterise
from acquire.metrology.arrays import Floats
from acquire.metrology.estimates.coverage import student_k
from acquire.metrology.fitting.allowed_errors import straightness
from acquire.metrology.fitting.checks import SIGNIFICANCE
from acquire.metrology.fitting.least_squares import solve_polynomial
from acquire.metrology.fitting.models import Points, Weights
from acquire.procedures.calibrate.comparison import SharedError
from acquire.procedures.calibrate.curves import visits
from acquire.procedures.calibrate.points import SETTLING


class SweepErrors:
    """The errors of a sweep's usable points: those that they share, and each point's own."""

    def __init__(self, points: list[PointResult], shared: Sequence[SharedError]) -> None:
        self._points, self._shared = points, shared
        slopes, names = np.array([point.slope for point in points]), {one.name for one in shared}
        self._allowed = [one.errors if one.at_output else one.errors.times(slopes) for one in shared]
        others = [[line for line in point.budget if line.name not in (*names, "repeatability")] for point in points]
        self._own = np.array([math.fsum(line.u**2 for line in own) for own in others])
        self._own_limits = np.array([math.fsum(line.limit for line in own) for own in others])
        self._repeatability = [point.line("repeatability") for point in points]

    @property
    def covariance(self) -> Floats:
        """Of the points' errors."""
        own = self._own + [line.u**2 for line in self._repeatability]
        return sum((errors.covariance for errors in self._allowed), np.diag(own))

    def as_points(self, criteria: Criteria) -> Points:
        """To be fitted. A further error in the shape of a line leaves the fit as it is, and raises its uncertainty:

        to the most that any relation among a standard's errors gives, and to the laboratory's capability.
        """
        x, y = np.array([(point.reference, point.reading) for point in self._points]).T
        cov_x, cov_y = (
            sum((one.errors.covariance for one in self._shared if one.at_output == side), np.zeros((len(x),) * 2))
            for side in (False, True)
        )
        # A few readings that agree by chance would give their point a weight that fakes a nonlinearity.
        scatter = np.array([line.u**2 for line in self._repeatability])
        scatter = np.maximum(scatter, scatter.mean())
        estimated = (
            scatter,
            min(sum(line.dof for line in self._repeatability), sum(p.n - 1 for p in self._points) or math.inf),
        )
        points = Points(x[None], y, [cov_x], cov_y + np.diag(scatter + self._own), estimated)
        line = solve_polynomial(points, 1)
        root = line.reported[1]
        weights = root @ line.weights.whiten(line.q, transposed=True).T
        excess = sum((errors.worst_case_excess(weights) for errors in self._allowed), np.zeros((2, 2)))
        top = max((point.nominal for point in self._points), key=abs)
        least = np.nan_to_num([criteria.least_U(0.0), criteria.least_U(top) / abs(top)]) / student_k(math.inf)
        excess += np.diag(np.maximum(least**2 - np.diag(root @ root.T + excess), 0.0))
        design = np.column_stack([x**0, x])
        return replace(points, cov_y=points.cov_y + design @ excess @ design.T)

    def line(self, points: Points, skipped: int, span: float, hysteresis: Hysteresis | None) -> FitResult:
        line = characterise(solve_polynomial(points, 1), ["reference"], "reading", skipped, span)
        # Two levels lie on a line whatever the item does between them.
        is_tested = len({point.nominal for point in self._points}) > 2 and line.parameters["a1"].value
        return replace(line, linearity=self._linearity(line, hysteresis) if is_tested else Linearity())

    def _linearity(self, line: FitResult, hysteresis: Hysteresis | None) -> Linearity:
        """Hysteresis is stated apart. So the way up and the way down are averaged, and a level that has only one of
        them may be off by half the hysteresis."""
        test, mean, lag = line.linearity, np.eye(len(self._points)), np.zeros(len(self._points))
        if hysteresis:
            levels = visits(self._points)
            mean = np.array([mean[list(both.values())].mean(axis=0) for both in levels.values()])
            lag = np.array([abs(hysteresis.value) / 2 * (len(both) == 1) for both in levels.values()])
        x, residuals = mean @ line.solution.points.x[0], mean @ line.residuals
        if hysteresis:
            weights = Weights(mean @ line.solution.weights.covariance @ mean.T + np.diag(lag**2))
            design, misfit = weights.whiten(np.column_stack([x**0, x - x.mean()])), weights.whiten(residuals)
            chi2 = float(np.sum((misfit - design @ np.linalg.lstsq(design, misfit)[0]) ** 2))
            test = replace(test, chi2=chi2, dof=len(x) - 2, p=float(special.chdtrc(len(x) - 2, chi2)))
            test = replace(test, lack_of_fit=None, next_term=None)  # these would see the hysteresis
        u, dof, bounds = np.array(
            [(r.u, r.dof, 0.0) if r.type == "A" else (0.0, math.inf, r.limit) for r in self._repeatability]
        ).T
        free = mean @ sum((errors.free for errors in self._allowed), self._own_limits + bounds) + lag
        shapes = mean @ np.hstack([errors.shapes for errors in self._allowed])
        found = straightness(x, residuals, shapes, free, np.sqrt(mean**2 @ u**2), dof[mean.argmax(axis=1)])
        test = test.with_bow(found.largest_bow / abs(line.parameters["a1"].value))
        if any(line.name == SETTLING for point in self._points for line in point.budget):
            return replace(test, verdict="inconclusive")  # nobody knows where such a point would have ended
        if found.is_excluded:
            return replace(test, verdict="nonlinear").with_bow(math.nan)
        return replace(test, verdict="linear" if test.p >= SIGNIFICANCE else "inconclusive")
