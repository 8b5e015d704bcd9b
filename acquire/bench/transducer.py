"""A device with an input and an output, which stands between the source and a meter."""

from contextlib import ExitStack

from acquire.bench.environment import Environment
from acquire.bench.models import Drivers, Model, Placement
from acquire_drivers.roles import MeterProfile, MeterSetup


class TransducerModel(Model):
    name, roles, keys = "transducer", ("transducer",), ("identity",)

    def profile(self, setup: MeterSetup) -> MeterProfile:
        raise ValueError("a transducer is read by a meter on its output")

    def open(self, instrument: Placement, environment: Environment, stack: ExitStack) -> Drivers:
        return Drivers(environment.marked(instrument.keys.identity or "transducer"), "no link")
