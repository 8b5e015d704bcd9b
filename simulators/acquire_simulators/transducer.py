"""What stands between a source and a meter: a nominal transfer, and its errors."""

import bisect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from acquire_simulators.maths import Values
from acquire_simulators.meter import HIGH_IMPEDANCE, Deviation
from acquire_simulators.source import OutputStage


@dataclass(frozen=True)
class TransducerErrors:
    """All but `offset` are shares of the output's span. The bow is greatest in the middle, and none at the ends.

    With `hysteresis`, the output is higher by that much on the way down than on the way up.
    """

    gain_error: float = 0.0
    offset: float = 0.0
    nonlinearity: float = 0.0
    hysteresis: float = 0.0


class Transducer:
    """Each of the `transfers` has the quantities `input` and `output`, the `range` of the meter that reads it, and a
    table of rising `x` with their `y`, which goes on straight beyond its ends."""

    def __init__(self, source: OutputStage, transfers: Sequence[Mapping[str, Any]], errors: TransducerErrors) -> None:
        self._source, self._transfers, self._errors = source, transfers, errors
        self.deviation: Deviation | None = None
        self.after_readings = source.after_readings
        self._span = 0.0

    def before_reading(self, centre_ns: int, span: float) -> None:
        self._span = span
        self._source.before_reading(centre_ns, span)

    def mean(self, quantity: str, centre_ns: Values, width: float, load: float) -> Values:
        settings = [change for change in self._source.truth if change.live]
        driven = settings[-1].quantity if settings else None
        rows = [row for row in self._transfers if (row["input"], row["output"]) == (driven, quantity)]
        if not rows:
            return self._source.mean(quantity, centre_ns, width, load)
        row = min(
            rows, key=lambda row: (row["range"] != self._span, not row["x"][0] <= settings[-1].setting <= row["x"][-1])
        )
        x, xs, ys, errors = (
            self._source.mean(row["input"], centre_ns, width, HIGH_IMPEDANCE),
            row["x"],
            row["y"],
            self._errors,
        )
        right = min(max(bisect.bisect(xs, x), 1), len(xs) - 1)
        y = ys[right] + (x - xs[right]) * (ys[right] - ys[right - 1]) / (xs[right] - xs[right - 1])
        along, span = (x - xs[0]) / (xs[-1] - xs[0]), ys[-1] - ys[0]
        before = next((one.setting for one in reversed(settings) if one.setting != settings[-1].setting), -1e300)
        lag = errors.hysteresis / 2 * (1 if before > settings[-1].setting else -1)
        error = errors.offset + span * (errors.gain_error * along + 4 * errors.nonlinearity * along * (1 - along) + lag)
        return y + error + (self.deviation(quantity, y) if self.deviation else 0.0)
