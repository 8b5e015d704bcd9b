"""The channels and points of a plan as the run file keeps them, with the figures that are in force."""

import re
from dataclasses import asdict
from typing import Any

from acquire.bench.plan import BenchPlan, CalibrationPlan, ChannelPlan, SamplingPlan
from acquire.engine.engine import Instruments
from acquire.errors import InputError
from acquire.runfile import schema
from acquire_drivers.accuracy import Accuracy


def specification(accuracy: Accuracy | None) -> schema.Specification | None:
    """A copy, so that a result never changes with a driver's tables."""
    return schema.Specification(**asdict(accuracy)) if accuracy else None


def point_records(plan: BenchPlan) -> list[schema.Point]:
    sweeps = plan.procedure.sweeps if isinstance(plan.procedure, CalibrationPlan) else ()
    return [schema.Point(p.id, index, p.output.value) for index, sweep in enumerate(sweeps) for p in sweep.points]


def channel_records(plan: BenchPlan, instruments: Instruments) -> list[schema.Channel]:
    timing = plan.procedure.timing if isinstance(plan.procedure, SamplingPlan) else "host"
    return [
        schema.Channel(
            id=channel.id,
            name=channel.name,
            instrument=channel.instrument,
            sweep=channel.sweep,
            function=channel.setup.function,
            unit=channel.unit,
            range=channel.setup.range,
            frequency=channel.setup.frequency,
            nplc=channel.setup.nplc,
            autozero=channel.setup.autozero,
            resolution=channel.profile.resolution,
            noise=channel.profile.noise,
            accuracy=specification(channel.profile.accuracy),
            role=channel.role,
            timing="manual" if channel.instrument in plan.manual else timing,
            timebase=channel.timebase,
            jitter=channel.jitter,
            calibration=_calibration(plan, channel, instruments),
        )
        for channel in plan.procedure.channels
    ]


def _calibration(plan: BenchPlan, channel: ChannelPlan, instruments: Instruments) -> dict[str, Any] | None:
    """The stored calibration that the bench file names, once it is known to be of the meter that is connected."""
    if not (named := channel.calibration):
        return None
    from acquire.analysis.load_calibration import load_calibration  # this loads SciPy

    try:
        return load_calibration(
            plan.file.path.parent / named.file,
            meter=named.meter,
            sweep=named.sweep,
            function=channel.setup.function,
            range=channel.setup.range,
            frequency=channel.setup.frequency or None,
            stability="specification" if named.stability is None else (named.stability, 0.0),
            instrument=next(part for part in instruments.identities if part.name == channel.instrument),
            simulated=instruments.simulated,
        ).to_record()
    except InputError as error:
        raise plan.file.error(
            f"the calibration of {channel.name}: {re.sub(r' --(?=[a-z])', ' the key ', str(error))}"
        ) from None
