"""What the instruments that time their own samples do alike. NumPy is imported only once samples are decoded."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from acquire_drivers.datasheet import Datasheet, Multimeter, integration_time
from acquire_drivers.errors import GarbledReplyError, NoReplyError, SettingError
from acquire_drivers.links import Link
from acquire_drivers.roles import Burst, BurstProfile, MeterProfile, MeterSetup, Sampler, Timing

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    Samples = NDArray[np.float64]

TIMEBASE_MARGIN = 1e-3
"""Far more than any instrument's clock differs from the computer's. It decides only when to wait or give up."""

# Neither maker states how soon a triggered burst begins, so this much is added to the time that the reply took.
_TRIGGER_LATENCY = 1e-3
_SAMPLES_IN_FETCH = {"socket": 1 << 16, "bus": 1 << 14, "serial": 1 << 5}
# A converter reads somewhat beyond its stated full scale before it reports an overload.
_BEYOND_FULL_SCALE = 1.5


@dataclass(frozen=True)
class SamplingMultimeter(Multimeter):
    """A SamplerModel. `plan` works out the profile of a burst."""

    driver: Callable[[Link, Datasheet], Sampler]
    plan: Callable[[Datasheet, Burst], BurstProfile]

    def burst_profile(self, burst: Burst) -> BurstProfile:
        return self.plan(self.sheet, burst)

    def sampler(self, link: Link) -> Sampler:
        return self.driver(link, self.sheet)


def check_burst(name: str, burst: Burst, functions: tuple[str, ...], periods: tuple[float, float], most: int) -> None:
    if burst.setup.function not in functions:
        raise SettingError(f"the {name} times its own samples only for {', '.join(functions)}")
    if not periods[0] * (1 - 1e-9) <= burst.period <= periods[1] * (1 + 1e-9):
        raise SettingError(
            f"the {name} times its own samples at periods from {periods[0]:g} to {periods[1]:g} s, "
            f"not {burst.period:g} s"
        )
    if not 1 <= burst.count <= most:
        raise SettingError(f"the {name} takes 1 to {most} samples in one burst, not {burst.count}")


def fitted(sheet: Datasheet, burst: Burst, least_period: Callable[[float], float], aperture: float) -> MeterSetup:
    """The set-up for an integrating converter's burst. `least_period` says what an integration time needs.

    The default integration is shortened to fit: to one mains cycle if that will do, or else to `aperture`.
    """
    setup = replace(sheet.resolve(burst.setup), autozero=False, trigger_delay=burst.setup.trigger_delay or 0.0)
    if setup.aperture is None and setup.nplc == MeterSetup.nplc:
        choices = setup, replace(setup, nplc=1)
        roomy = (one for one in choices if 1.1 * least_period(integration_time(one)[1]) <= burst.period)
        setup = next(roomy, replace(setup, aperture=aperture))
    longest = integration_time(setup)[1]
    if burst.period < least_period(longest) * (1 - 1e-9):
        raise SettingError(
            f"with an integration time of {longest:g} s, the shortest period of the {sheet.name} is "
            f"{least_period(longest):g} s; give a lower nplc or a shorter aperture"
        )
    return setup


def integrating_profile(sheet: Datasheet, burst: Burst, setup: MeterSetup) -> MeterProfile:
    profile = sheet.profile(setup)
    caveats = profile.caveats
    if (setup.nplc, setup.aperture) != (burst.setup.nplc, burst.setup.aperture):
        used = f"nplc = {setup.nplc:g}" if setup.aperture is None else f"an aperture of {setup.aperture:g} s"
        caveats += (f"its integration is shortened to {used}, to fit the period",)
    return replace(profile, caveats=caveats)


def no_samples() -> "Samples":
    import numpy as np

    return np.empty(0)


class BurstState:
    """How far a burst has come. It is made when the burst is armed."""

    def __init__(self, link: Link, profile: MeterProfile, period: float, count: int) -> None:
        self._link = link
        self._largest = _BEYOND_FULL_SCALE * profile.full_scale
        self.timing: Timing = profile.timing
        self.period = period
        self.count = count
        self.taken = 0
        self.started_ns = 0

    @property
    def portion(self) -> int:
        """The most samples that the next fetch may ask for."""
        return min(self.count - self.taken, _SAMPLES_IN_FETCH[self._link.kind])

    def start(self, earliest_ns: int, latest_ns: int) -> tuple[int, int]:
        """Given two instants that enclose the trigger, return two that enclose the centre of the first aperture."""
        timing, self.started_ns = self.timing, latest_ns
        return (
            earliest_ns + math.floor((timing.delay + timing.aperture / 2) * 1e9),
            latest_ns + math.ceil((_TRIGGER_LATENCY + (timing.delay + timing.longest) / 2) * 1e9),
        )

    def check_alive(self, asked_ns: int) -> None:
        """Raise if the instrument, which had no sample when asked at this instant, is long overdue."""
        due = (self.timing.longest + self.taken * self.period) * (1 + TIMEBASE_MARGIN)
        if (asked_ns - self.started_ns) / 1e9 > due + self._link.timeout:
            raise NoReplyError(f"{self._link.label} stopped sampling after {self.taken} of {self.count} samples")

    def from_doubles(self, data: bytes) -> "Samples":
        """Big-endian doubles. Binary data has no checksum, but damage seldom leaves a value that could be read."""
        import numpy as np

        values = np.frombuffer(data, ">f8").astype(np.float64)
        size = np.abs(values)
        overload = (size > 9.89e37) & (size < 9.92e37)
        if not (overload | (size == 0) | ((size > 1e-30) & (size <= self._largest))).all():
            raise GarbledReplyError(f"{self._link.label} sent a sample that its range cannot give")
        values[overload] = np.nan
        return values
