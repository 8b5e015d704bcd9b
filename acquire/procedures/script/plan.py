"""The plan of a script, which is only its instruments."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from acquire.bench.clock import Clock
from acquire.bench.equipment import Equipment
from acquire.bench.models import Role
from acquire.bench.unused_keys import warn_of_unused_keys
from acquire.engine.engine import Engine
from acquire.engine.procedure import Position, ProcedurePlan, Runner
from acquire.engine.recorder import Recorder
from acquire_simulators.rig import Part

_IDLE_LEVEL = 0.5


@dataclass
class _Idle:
    """The user's loop does the running."""

    clock: Clock
    period_ns: float | None = None

    def begin(self) -> int:
        return self.clock.now()

    def run(self, recorder: Recorder, resumed: Position, progress: Callable[[int], None]) -> None:
        pass


@dataclass(frozen=True)
class ScriptPlan(ProcedurePlan):
    equipment: Equipment
    channels, steps, duration = (), None, None

    @property
    def roles(self) -> dict[str, tuple[Role, ...]]:
        return {
            name: instrument.model.script_roles(instrument.keys)
            for name, instrument in self.equipment.instruments.items()
        }

    def start(self, engine: Engine) -> Runner:
        return _Idle(engine.clock)

    def wired(self, meter: str, part: Part) -> Part:
        """To the sources that have one of its functions, or else to half of its range."""
        if part.signals is not None or part.reads or "meter" not in self.roles[meter]:
            return part
        instruments = self.equipment.instruments
        own = instruments[meter].model.functions.values()
        sources = [
            name
            for name, one in instruments.items()
            if "source" in self.roles[name] and {*own} & {*one.model.functions.values()}
        ]
        if len(sources) == 1:
            return replace(part, wired_to=sources[0])
        return replace(part, reads=dict.fromkeys(sources, 1.0), level=0.0 if sources else _IDLE_LEVEL)


def plan(equipment: Equipment) -> ScriptPlan:
    planned = ScriptPlan(equipment)
    warn_of_unused_keys(equipment, planned.roles)
    for name, roles in planned.roles.items():
        if equipment.instruments[name].keys.calibration and "source" not in roles:
            equipment.warn_of_key(name, "common_share", "the meter's calibration says which errors are shared")
    return planned
