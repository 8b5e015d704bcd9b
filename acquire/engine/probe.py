"""Tries each configured function once, with every source in standby."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import cast

from acquire.bench.equipment import ChannelPlan
from acquire.engine.engine import Engine
from acquire.engine.preview import Probe
from acquire.errors import RunError
from acquire_drivers.errors import InstrumentError
from acquire_drivers.roles import Burst, Sampler

_SAMPLES = 2
_PATIENCE_NS = 5_000_000_000
_LONGEST_PERIOD = 1.0


def probe_channels(channels: Iterable[ChannelPlan], period: float | None, engine: Engine) -> Iterator[Probe]:
    """A function that fails keeps no other from being tried."""
    for name in engine.gate.live():
        engine.gate.standby(name)
    read = [channel for channel in channels if channel.instrument in engine.meters and channel.timing != "manual"]
    for channel in {(channel.instrument, channel.setup): channel for channel in read}.values():
        meter, value, error = engine.meters[channel.instrument], math.nan, ""
        try:
            if channel.timing == "instrument":
                value = _first_sample(channel, min(period or _LONGEST_PERIOD, _LONGEST_PERIOD), engine)
            else:
                meter.configure(channel.setup)
                if not engine.drivers[channel.instrument].source:  # that may measure only while its output is on
                    value = meter.read(channel).value
                engine.confirm([channel.instrument])
        except (InstrumentError, RunError) as failure:
            error, meter.setup = str(failure), None
        yield Probe(channel.instrument, channel.function.name, channel.setup.range, channel.unit, value, error)


def _first_sample(channel: ChannelPlan, period: float, engine: Engine) -> float:
    sampler, values = cast(Sampler, engine.meters[channel.instrument].driver), list[float]()
    period = max(period, 2 * channel.profile.timing.aperture) if period == _LONGEST_PERIOD else period
    try:
        sampler.arm(Burst(channel.setup, period, _SAMPLES))
        end_ns = sampler.trigger()[1] + round(_SAMPLES * period * 1e9) + _PATIENCE_NS
        while len(values := values + sampler.fetch().tolist()) < _SAMPLES:
            if engine.clock.now() > end_ns:
                raise InstrumentError(f"{channel.instrument} gave {len(values)} of {_SAMPLES} timed samples")
            engine.wait(0.02)
        engine.meters[channel.instrument].confirm(engine.clock)
    finally:
        with suppress(InstrumentError):
            sampler.abort()
    return values[0]
