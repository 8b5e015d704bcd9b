"""What a bench is to do, once it has passed every check that needs no instrument."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from acquire.bench.equipment import Equipment
from acquire.bench.instruments import InstrumentPlan, plan_instrument
from acquire.bench.keys import BenchKeys, MqttKeys
from acquire.bench.routes import switch_roles
from acquire.bench.unused_keys import warn_of_unused_link_keys
from acquire.engine.engine import refuse_shared_address
from acquire.engine.procedure import ProcedurePlan
from acquire.key_places import other_tables
from acquire.keys import KeyFile, KeySource
from acquire.notes import Note
from acquire.overrides import Overrides, read_overridden
from acquire.procedures.table import PROCEDURES
from acquire.stream.broker import Broker, BrokerSettingError, make_broker

ONE_TABLE = f"give either {' or '.join(f'a [{one.tables[0]}]' for one in PROCEDURES if one.tables)} table"


@dataclass(frozen=True)
class BenchPlan:
    """Holds only the instruments that the procedure uses. `simulate` is that table, still unchecked."""

    file: KeyFile
    kind: str
    instruments: dict[str, InstrumentPlan]
    procedure: ProcedurePlan
    broker: Broker | None
    simulate: dict[str, object]
    warnings: tuple[Note, ...]


def load_plan(source: KeySource, scripted: bool = False, overrides: Overrides = ()) -> BenchPlan:
    """A bench that is `scripted` is driven from Python, whatever procedure its tables describe."""
    return plan_bench(*read_overridden(source, overrides), scripted)


def plan_bench(file: KeyFile, data: Mapping[str, object], scripted: bool = False) -> BenchPlan:
    file = replace(file, other_tables=other_tables)
    tables = {table: procedure for procedure in PROCEDURES for table in procedure.tables}
    file.allow(data, [*BenchKeys.model_fields, *tables])
    bench = file.table(BenchKeys, {key: value for key, value in data.items() if key not in tables})
    equipment = Equipment(file, {name: plan_instrument(file, name, keys) for name, keys in bench.instruments.items()})
    data = {} if scripted else data
    chosen = [one for one in PROCEDURES if one.tables[:1] and one.tables[0] in data]
    if len(chosen := chosen or [one for one in PROCEDURES if not one.tables]) != 1:
        raise file.error(ONE_TABLE)
    for table in (table for table, owner in tables.items() if data.get(table) and owner is not chosen[0]):
        raise file.error(f"this table is only for a bench with a [{tables[table].tables[0]}] table", table)
    procedure: ProcedurePlan = chosen[0].module("plan").plan(equipment, *map(data.get, chosen[0].tables))
    used = {**procedure.roles, **switch_roles(file, equipment.instruments, procedure.roles)}
    instruments = {
        name: replace(part, roles=used[name]) for name, part in equipment.instruments.items() if name in used
    }
    refuse_shared_address(file, instruments, look_up=False)  # a simulated run must not need the network
    for name in instruments:
        warn_of_unused_link_keys(equipment, name)
    unused = [name for name in bench.instruments if name not in used]
    warnings = [Note("unused", f"{name} is not used, so it is left alone") for name in unused] + equipment.notes
    automatic = [part for part in instruments.values() if "source" in part.roles and part.model.timing != "manual"]
    for name in (part.name for part in automatic if not part.connection):
        text = f"the guard cannot reach {name}, which has no address. It stays on if this program is killed or crashes"
        warnings.append(Note("unguarded", text))
    broker = None if bench.mqtt is None else plan_broker(file, bench.mqtt)
    simulate = {key: value for key, value in bench.simulate.items() if key not in unused}
    return BenchPlan(file, chosen[0].kind, instruments, procedure, broker, simulate, tuple(dict.fromkeys(warnings)))


def plan_broker(file: KeyFile, given: object) -> Broker:
    if isinstance(given, dict) and "password" in given:
        problem = "a bench file is stored and published with its runs, so use password_env or password_file instead"
        raise file.error(problem, "mqtt", "password")
    table = file.table(MqttKeys, given, "mqtt")
    try:
        return make_broker(folder=file.path.parent, **table.model_dump())
    except BrokerSettingError as error:
        raise file.error(error.problem, "mqtt", error.key) from None
