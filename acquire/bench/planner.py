"""Turns a bench file into a plan, refusing whatever cannot work or would not be safe."""

from pathlib import Path

from acquire.bench import keys
from acquire.bench.equipment import Equipment
from acquire.bench.mqtt import plan_broker
from acquire.bench.plan import BenchPlan, CalibrationPlan, SamplingPlan
from acquire.certificate.details_file import plan_details
from acquire.engine.locks import place
from acquire.keys import read_toml
from acquire.procedures.calibrate.plan import plan_calibration
from acquire.procedures.sample.plan import plan_sampling


def load_plan(path: Path) -> BenchPlan:
    file, data = read_toml(path)
    bench = file.table(keys.BenchKeys, data)
    equipment = Equipment(file, bench.instruments)
    procedure: CalibrationPlan | SamplingPlan
    if bench.calibrate and not bench.sample:
        procedure = plan_calibration(equipment, bench.calibrate)
        used, details = {procedure.source}, plan_details(equipment, bench, procedure)
    elif bench.sample and not bench.calibrate:
        procedure = plan_sampling(equipment, bench.sample)
        used, details = set(), {}
        if bench.certificate:
            raise file.error("only a calibration has one", "certificate")
    else:
        raise file.error("give either a [calibrate] or a [sample] table")
    used |= {channel.instrument for channel in procedure.channels}

    instruments = {name: part for name, part in equipment.linked.items() if name in used}
    owners: dict[str, str] = {}
    for name, part in instruments.items():
        if (owner := owners.setdefault(place(part.connection), name)) != name:
            raise file.error(f"{owner} has the same address", "instruments", name, "address")

    warnings = [f"{name} is not used, so it is left alone" for name in bench.instruments if name not in used]
    warnings += [f"{c.instrument}: {caveat}" for c in procedure.channels for caveat in c.profile.caveats]
    return BenchPlan(
        file=file,
        instruments=instruments,
        manual={name: table.identity for name, table in equipment.manual.items() if name in used},
        procedure=procedure,
        broker=None if bench.mqtt is None else plan_broker(file, bench.mqtt),
        simulate={key: value for key, value in bench.simulate.items() if key in used or key not in bench.instruments},
        details=details,
        warnings=tuple(dict.fromkeys(warnings + equipment.warnings)),
    )
