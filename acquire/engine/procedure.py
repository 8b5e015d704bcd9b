"""What the engine asks of a procedure."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Protocol

from acquire.bench.equipment import ChannelPlan
from acquire.bench.models import Role
from acquire.engine.engine import Engine
from acquire.engine.preview import CheckResult
from acquire.engine.recorder import Recorder
from acquire.runfile import schema
from acquire_simulators.rig import Part


@dataclass(frozen=True)
class Position:
    """The slots or rounds that each channel has, and the points that are done. A new run has neither."""

    stored: dict[int, int] = field(default_factory=dict)
    done: frozenset[int] = frozenset()


class Runner(Protocol):
    """A procedure whose instruments are ready. `period_ns` is that of its grid, if it has one."""

    period_ns: float | None

    def begin(self) -> int:
        """The instant at which the run starts."""

    def run(self, recorder: Recorder, resumed: Position, progress: Callable[[int], None]) -> None: ...


class ProcedurePlan(ABC):
    """A procedure as one bench describes it. `steps` and `duration` are None where they are not known.

    If it is `paced`, it lasts exactly its duration. If it is `synced`, its readings survive a power cut.
    """

    channels: tuple[ChannelPlan, ...]
    steps: int | None
    duration: float | None
    paced: ClassVar[bool] = False
    synced: ClassVar[bool] = False

    @property
    @abstractmethod
    def roles(self) -> Mapping[str, tuple[Role, ...]]:
        """The roles of each instrument that it uses. The others are left alone."""

    @abstractmethod
    def start(self, engine: Engine) -> Runner:
        """Ready the instruments. No output changes."""

    def records(self, header: schema.Header) -> list[schema.Record]:
        """The header with what the procedure adds to it, and then its points, if it has any."""
        return [header]

    def preview(self, result: CheckResult, channels: Sequence[schema.Channel]) -> CheckResult:
        """The result of `check`, with what the procedure adds to it."""
        return result

    def wired(self, meter: str, part: Part) -> Part:
        """Connect the input of a meter's simulator, if the [simulate] table has not said what it reads."""
        return part
