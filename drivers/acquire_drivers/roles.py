"""What a bench asks of an instrument, whatever its make."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Protocol, runtime_checkable

from acquire_drivers.accuracy import Accuracy
from acquire_drivers.links import Dialect, Link

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


@dataclass(frozen=True)
class MeterSetup:
    """How a meter is to measure. An unknown mains frequency is None.

    `aperture`, in seconds, takes the place of `nplc` if given. `trigger_delay` replaces the automatic one.
    `resolution` is stated only for a meter whose model does not know it. `channel` is that of a scanner.
    """

    function: str
    range: float
    nplc: float = 10
    autozero: bool = True
    line_frequency: float | None = None
    frequency: float = 0.0
    aperture: float | None = None
    trigger_delay: float | None = None
    resolution: float = 0.0
    channel: int | None = None


@dataclass(frozen=True)
class Timing:
    """The parts of one reading in seconds, in the order in which they happen.

    The first three are the least that they can be, since they narrow down when the input was sampled.
    `longest` is the most that the whole reading should take.
    """

    delay: float
    aperture: float
    zeroing: float
    longest: float

    @property
    def shortest(self) -> float:
        return self.delay + self.aperture + self.zeroing


@dataclass(frozen=True)
class MeterProfile:
    """What is known of a meter in one set-up, without asking it.

    `noise` is the limit that a short integration adds to `accuracy`. `caveats` name the conditions of
    the specification that the set-up does not meet. `autozero` is what the meter really does, if it has that.
    `ac_mode` says how it measures AC, in words for a certificate.
    """

    full_scale: float
    resolution: float
    noise: float
    timing: Timing
    accuracy: Accuracy | None
    caveats: tuple[str, ...] = ()
    autozero: bool | None = None
    ac_mode: str = ""


class Reading(NamedTuple):
    """A value, and the instants between which the meter held the request. NaN marks an overload."""

    value: float
    request_ns: int
    reply_ns: int
    earliest_ns: int
    latest_ns: int


@dataclass(frozen=True)
class Output:
    """What a source is to put out."""

    function: str
    value: float
    frequency: float = 0.0


@dataclass(frozen=True)
class Reference:
    """What a source says that it puts out, and how well it knows."""

    value: float
    accuracy: Accuracy | None


@dataclass(frozen=True)
class Burst:
    """Samples timed by the instrument itself, `period` seconds apart. `timebase` limits its clock's error."""

    setup: MeterSetup
    period: float
    count: int
    timebase: float = 0.0


@dataclass(frozen=True)
class BurstProfile:
    """`timebase` is a relative limit and `jitter` a standard deviation in seconds; None if no figure is known.

    `checked` is False if they were not confirmed against a document.
    """

    meter: MeterProfile
    timebase: float | None
    jitter: float | None
    checked: bool = True


class Driver(Protocol):
    def connect(self) -> str:
        """Open the link, check the model and return the identity. Changes no output.

        A driver may also have a method `queued_errors`, which empties the error queue and returns a list of texts.
        """

    def close(self) -> None:
        """Hand the front panel back and close the link. Raises nothing."""


class Meter(Driver, Protocol):
    def configure(self, setup: MeterSetup) -> None:
        """Apply the set-up and confirm it."""

    def read(self) -> Reading: ...

    def check(self) -> None:
        """Raise if the meter has queued an error.

        A driver may also have a method `confirm`, which raises ChangedError unless the meter is still as it was set.
        """


class Sampler(Meter, Protocol):
    def arm(self, burst: Burst) -> float:
        """Set the burst up, and return the period as the instrument has rounded it."""

    def trigger(self) -> tuple[int, int]:
        """Start it. The centre of the first aperture lies between the two instants, in nanoseconds."""

    def fetch(self) -> "NDArray[np.float64]":
        """The next samples in order, with NaN for an overload: a bounded number, and none if none is ready.

        It raises rather than return a sample whose place in the burst is in doubt. The burst is then over.
        """

    def abort(self) -> None:
        """End the burst and leave the instrument usable. Raises nothing."""


class Source(Driver, Protocol):
    def apply(self, output: Output) -> Reference:
        """Set the output, switch it on, and return once it has settled."""

    def check(self) -> None:
        """Raise unless the output is still on as it was set, and no error is queued."""

    def is_live(self) -> bool: ...

    def standby(self) -> None:
        """Switch the output off, and raise unless the source confirms it."""


class Switch(Driver, Protocol):
    def relays(self, setup: MeterSetup) -> frozenset[int]:
        """The relays that connect the set-up's channel. Raise SettingError if the cards that are fitted lack it.

        A scanner's `Meter` has this method too.
        """

    def closed_relays(self) -> frozenset[int]: ...

    def move(self, relays: Collection[int], closed: bool) -> None:
        """Open or close these, and return once they have moved."""


@runtime_checkable
class MeterModel(Protocol):
    """One model of meter: what can be planned without it, and its driver."""

    @property
    def dialect(self) -> Dialect: ...

    def profile(self, setup: MeterSetup) -> MeterProfile:
        """Raise SettingError if the meter cannot do this."""

    def meter(self, link: Link) -> Meter: ...


@runtime_checkable
class SamplerModel(MeterModel, Protocol):
    """A meter that can also time its own samples."""

    def burst_profile(self, burst: Burst) -> BurstProfile:
        """Raise SettingError if the instrument cannot do this, naming the limit."""

    def sampler(self, link: Link) -> Sampler: ...


@runtime_checkable
class SourceModel(Protocol):
    """One model of source: what can be planned without it, and its driver."""

    @property
    def dialect(self) -> Dialect: ...

    def validate(self, output: Output) -> None:
        """Raise SettingError if the source cannot do this."""

    def accuracy(self, output: Output) -> Accuracy | None:
        """From the tables alone; None where only the instrument itself knows."""

    def source(self, link: Link) -> Source: ...


@runtime_checkable
class SwitchModel(Protocol):
    """One model of switch. If it is also a MeterModel it is a scanner, whose meter reads through its own channels."""

    def validate_channel(self, channel: int) -> None:
        """Raise SettingError for a channel that no card of it can have."""

    def switch(self, link: Link) -> Switch: ...
