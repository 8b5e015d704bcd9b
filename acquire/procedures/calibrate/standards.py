"""What a sweep's standard says: the source by its setting, or a reference meter by its readings."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from acquire.limits import UNKNOWN, Limit, Specification
from acquire.metrology.arrays import Floats
from acquire.metrology.estimates.components import Component, source_covariance
from acquire.metrology.fitting.allowed_errors import AllowedErrors, simultaneous_k
from acquire.notes import Note
from acquire.procedures.calibrate.meter_budget import is_display
from acquire.runfile import schema
from acquire.runfile.calibration import Calibration

SOURCE, REFERENCE, OUTPUT_METER, SHORT = "source", "reference", "output meter", "short"


class ReferenceValues(NamedTuple):
    """What a standard says for each reading of a point, and its part of the budget. Its own accuracy comes first."""

    values: Floats
    components: list[Component]


def specified_errors(limits: Sequence[Specification], levels: Floats, common_share: float) -> AllowedErrors:
    """What these specifications allow at these levels. What a high voltage adds is a point's own."""
    relative, divisors, sizes = np.array(
        [(s.relative, s.divisor, s.at(x)) for s, x in zip(limits, levels, strict=True)]
    ).T
    absolute, ranges = (sizes - relative * abs(levels)) / divisors, [limit.range for limit in limits]
    covariance = source_covariance(levels, relative / divisors, absolute, ranges, common_share)
    # A limit with a coverage factor is not sharp, so it is widened until all the points keep to it together.
    widened = (
        np.where([bool(s.k) for s in limits], np.maximum(simultaneous_k(len(levels)) / divisors, 1.0), 1.0) * sizes
    )
    lines = [(limit.linear_over or limit.range) if limit.linearity else "" for limit in limits]
    bends = np.array([Limit(*(limit.linearity or ())).at(x) for limit, x in zip(limits, levels, strict=True)])
    return AllowedErrors.within(covariance, widened, levels, lines, bends)


class SweepStandard:
    """`channel` has its readings or its changing settings, if there are any. `notes` gathers what is to be said of it.

    The resolution and noise of the meter on a transducer's output are not its part: they count as the item's.
    """

    def __init__(self, name: str, channel: schema.Channel | None, common_share: float) -> None:
        self.name, self._channel, self._common_share = name, channel, common_share
        self._calibration = Calibration.from_record(channel.calibration) if channel and channel.calibration else None
        self._readings: dict[int, float] = {}
        self.notes: list[Note] = []
        if channel and (stored := self._calibration):
            text = f"{channel.instrument} is corrected by the calibration {stored.id} of {stored.date[:10]}"
            self.notes.append(Note("corrected-reference", text))
            self.notes += [note.prefixed(f"{channel.instrument}: ") for note in stored.notes]

    def at(self, point: schema.Point, readings: Floats) -> ReferenceValues | None:
        """`readings` are the reference channel's at this point."""
        if point.status != "done" or point.reference is None or (self._channel and not len(readings)):
            return None
        values = readings if self._channel else np.array([point.reference])
        level = self._readings[point.id] = float(values.mean())
        if self._calibration and not math.isnan(level):
            corrected = self._calibration.apply([level])
            correction, u, dof = float(corrected.values[0]) - level, float(corrected.u[0]), float(corrected.dof[0])
            own = Component(self.name, "B", "normal" if math.isinf(dof) else "t", u, dof, 3 * u)
            if corrected.extrapolated[0]:
                text = f"the {self.name}'s calibration is extrapolated to {point.nominal:.10g}"
                self.notes.append(Note("extrapolated", text))
        else:
            correction, accuracy = point.correction, point.accuracy or UNKNOWN
            own = Component.from_limit(self.name, accuracy.at(level), accuracy.k)
            self.notes += accuracy.notes
        limits = {}
        if self._channel and self.name == REFERENCE:
            limits = {
                "reference resolution": self._channel.resolution / 2,
                "reference noise": self._unseen_noise(point, len(values)),
            }
        rest = [Component.from_limit(name, limit) for name, limit in limits.items() if limit]
        return ReferenceValues(values + correction, [own, *rest])

    def _unseen_noise(self, point: schema.Point, readings: int) -> float:
        """One reading shows no scatter. A certificate, unlike the meter's specification, does not allow for any."""
        channel = self._channel
        if channel is None or readings > 1 or is_display(channel):
            return 0.0
        certified = self._calibration or point.accuracy != channel.accuracy
        return channel.noise + (channel.accuracy.absolute if channel.accuracy and certified else 0.0)

    def errors(self, points: Sequence[schema.Point]) -> AllowedErrors:
        """At points for which `at` gave an uncertainty. They are without a reference meter's resolution and noise."""
        levels = np.array([self._readings[point.id] for point in points])
        if not self._calibration:
            return specified_errors([point.accuracy or UNKNOWN for point in points], levels, self._common_share)
        covariance = self._calibration.apply(levels).covariance()
        limits = simultaneous_k(len(levels)) * np.sqrt(np.diag(covariance))
        return AllowedErrors.within(covariance, limits, levels, [""] * len(levels), limits)
