"""The keys of [sample], and its plan."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from acquire.bench.equipment import Equipment
from acquire.bench.keys import ScheduleKeys
from acquire.bench.models import Role
from acquire.bench.schedule import Schedule, plan_schedule
from acquire.engine.engine import Engine
from acquire.engine.preview import CheckResult
from acquire.engine.procedure import ProcedurePlan, Runner
from acquire.engine.sampling import Sampling
from acquire.keys import Name
from acquire.metrology.units import parse_unit
from acquire.runfile import schema
from acquire_simulators.rig import Part


class SampleKeys(ScheduleKeys):
    derived: dict[Name, str] = {}


@dataclass(frozen=True)
class SamplingPlan(Schedule, ProcedurePlan):
    derived: dict[str, str] = field(default_factory=dict)
    paced = True

    @property
    def roles(self) -> dict[str, tuple[Role, ...]]:
        return dict.fromkeys(self.by_instrument(), ("meter",) if self.timing == "host" else ("meter", "sampler"))

    def start(self, engine: Engine) -> Runner:
        return Sampling(self, engine)

    def records(self, header: schema.Header) -> list[schema.Record]:
        return [replace(header, derived=self.derived)]

    def preview(self, result: CheckResult, channels: Sequence[schema.Channel]) -> CheckResult:
        return replace(result, period=self.period_ns / 1e9, count=self.steps)

    def wired(self, meter: str, part: Part) -> Part:
        span = self.by_instrument()[meter][0].setup.range or 1.0
        frequency = 0.02e9 / self.period_ns if self.period_ns else 1.0
        sine = {"kind": "sine", "amplitude": span / 4, "frequency": frequency, "offset": span / 2}
        return replace(part, signals=[sine]) if part.signals is None else part


def plan(equipment: Equipment, given: object) -> SamplingPlan:
    table = equipment.file.table(SampleKeys, given, "sample")
    planned = SamplingPlan(**vars(plan_schedule(equipment, table, "sample")), derived=table.derived)
    if planned.derived:
        _check_derived(equipment, planned)
    return planned


def _check_derived(equipment: Equipment, plan: SamplingPlan) -> None:
    from acquire.metrology.propagation.formula import Formula  # this loads NumPy

    units = {channel.name: channel.unit for channel in plan.channels}
    for name, text in plan.derived.items():
        with equipment.file.at("sample", "derived", name):
            if name in units or not plan.period_ns:
                raise ValueError("a derived quantity needs a name of its own, and a period above 0")
            formula = Formula(text)
            if not formula.names:
                raise ValueError("this names no channel")
            formula.check_names(units)
            if any(parse_unit(units[used]).size != 1 for used in formula.names):
                raise ValueError("a formula takes only channels in SI units")
            formula.unit(units)
