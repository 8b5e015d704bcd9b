"""A run of samples on the instrument's own clock. They are worked out in arrays, when somebody looks."""

import math
from collections.abc import Sequence

from acquire_simulators.maths import Values
from acquire_simulators.meter import Conversion, Converter

CHUNK = 1 << 16


class Burst:
    """The aperture of sample n opens at the trigger + delay + n × interval."""

    def __init__(self, converter: Converter, conversion: Conversion, interval: float, count: int) -> None:
        trigger_ns = converter.clock.now()
        self.conversion, self.interval, self.count = conversion, interval, count
        self.taken = 0
        self._converter = converter
        self._aperture = converter.aperture(conversion)
        self._start_ns = trigger_ns + round((converter.lag() + conversion.delay) * 1e9)
        self._step_ns = interval * (1 + converter.errors.timebase_error) * 1e9
        self._seeds = converter.random.getrandbits(64), converter.random.getrandbits(64)
        self._generators: list[Values] = []
        converter.terminals.before_reading(self._start_ns + round(self._aperture * 5e8), conversion.range)

    def ready_ns(self, count: int) -> int:
        """When so many samples are complete."""
        return self._start_ns + math.ceil((min(count, self.count) - 1) * self._step_ns + self._aperture * 1e9) + 1

    @property
    def end_ns(self) -> int:
        return self.ready_ns(self.count)

    @property
    def backlog(self) -> int:
        """Samples that are complete, but not yet taken."""
        elapsed = self._converter.clock.now() - self._start_ns - self._aperture * 1e9
        return max(min(math.floor(elapsed / self._step_ns) + 1, self.count) - self.taken, 0)

    @property
    def over(self) -> bool:
        return self.taken >= self.count

    def skip(self, count: int) -> None:
        """Pass over samples that nobody can ever see."""
        self.taken += count

    def postpone(self, seconds: float) -> None:
        self._start_ns += round(seconds * 1e9)

    def ranges_needed(self, count: int, ranges: Sequence[float], reach: float) -> Values:
        """For each of the next samples, the lowest range that holds the input."""
        import numpy as np

        levels = np.abs(self._inputs(self._start_ns + self._offsets_ns(count).astype(np.int64)))
        return np.take(ranges, np.searchsorted(np.multiply(ranges, reach), levels), mode="clip")

    def _offsets_ns(self, count: int) -> Values:
        import numpy as np

        return np.arange(self.taken, self.taken + count) * self._step_ns + self._aperture * 5e8

    def _inputs(self, centres_ns: Values) -> Values:
        import numpy as np

        quantity, load = self.conversion.quantity, self.conversion.load
        return np.broadcast_to(
            self._converter.terminals.mean(quantity, centres_ns, self._aperture, load), len(centres_ns)
        )

    def take(self, count: int) -> Values:
        """The next readings. An overload is infinite."""
        import numpy as np

        converter, conversion = self._converter, self.conversion
        # A stream each, so that the values do not depend on how the run is cut into pieces.
        noise, jitter = self._generators = self._generators or [np.random.default_rng(seed) for seed in self._seeds]
        offsets = self._offsets_ns(count)
        if converter.errors.sample_jitter:
            offsets += jitter.normal(0.0, converter.errors.sample_jitter * 1e9, count)
        centres = self._start_ns + np.rint(offsets).astype(np.int64)
        true = self._inputs(centres)
        converter.terminals.after_readings(count)
        held = np.clip(converter.through_leads(true, conversion), -2 * conversion.full_scale, 2 * conversion.full_scale)
        values = converter.distort(held, noise.standard_normal(count), conversion)
        if converter.deviation:
            values += [converter.deviation(conversion.quantity, value) for value in held.tolist()]
        overloaded = np.abs(values) > conversion.full_scale
        if step := converter.step(conversion):
            values = np.rint(values / step) * step
        values = np.where(overloaded, np.copysign(np.inf, values), values - conversion.null)
        for hit in converter.faults.strike("overload", count):
            values[hit.start : hit.stop] = np.inf
        self.taken += count
        converter.truth.add(count, centres, true, values)
        converter.faults.count_readings(count)
        return values

    def overrun(self, count: int) -> Values:
        """Which of the next samples an injected overrun strikes, as a mask."""
        import numpy as np

        lost = np.zeros(count, bool)
        for hit in self._converter.faults.strike("overrun", count):
            lost[hit.start : hit.stop] = True
        return lost
