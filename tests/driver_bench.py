"""Drivers connected to simulators, over real links or in memory."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

from acquire.bench.instrument_file import generic_model
from acquire.keys import KeyFile
from acquire_drivers import Link, MeterModel, MeterSetup, SamplerModel
from acquire_drivers.catalogue import find_model
from acquire_drivers.links import Connection, transport_for
from acquire_simulators.rig import Part, Rig

PATIENT = 20
"""The time-out wherever no fault is expected, so that a busy computer causes none."""

DESCRIPTIONS = {
    "scpi-meter": {
        "identity": "DM100",
        "longest": "50 ms",
        **{
            function: {
                "configure": [f"CONF:{header} {{range}}", f"{header}:NPLC {{nplc}}"],
                "resolution": "1 ppm",
                "full_scale": 1.2,
            }
            for function, header in {"dcv": "VOLT:DC", "dci": "CURR:DC", "ohm2": "RES", "ohm4": "FRES"}.items()
        },
        "acv": {"configure": "CONF:VOLT:AC {range}", "resolution": 1e-6},
    },
    "scpi-source": {
        "identity": "PS100",
        "on": "OUTP ON",
        "off": "OUTP OFF",
        "state": "OUTP?",
        "wait": "*OPC?",
        "dcv": {"select": "FUNC VOLT", "set": "VOLT {value}", "get": "VOLT?", "span": [-50, "50 V"]},
        "dci": {"select": "FUNC CURR", "set": "CURR {value}", "get": "CURR?", "span": [0, 1]},
    },
}

# The links that each model has. A 3458A is on a socket only behind a gateway, as it is in a simulated run.
LINKS = {
    "hp-34401a": "gpib serial tcp",
    "keysight-34461a": "gpib tcp",
    "keysight-34465a": "gpib tcp",
    "keysight-34470a": "gpib tcp",
    "hp-3458a": "gpib tcp",
    "keithley-2000": "gpib serial tcp",
    "keithley-dmm6500": "gpib serial tcp",
    "fluke-8845a": "gpib serial tcp",
    "fluke-8846a": "gpib serial tcp",
    "fluke-8588a": "gpib tcp",
    "keysight-34410a": "gpib tcp",
    "keysight-34411a": "gpib tcp",
    "keysight-34420a": "gpib serial tcp",
    "keysight-34460a": "gpib tcp",
    "keysight-34970a": "gpib serial tcp",
    "keysight-34972a": "gpib tcp",
    "keysight-daq970a": "gpib tcp",
    "keithley-2182a": "gpib serial tcp",
    "fluke-8508a": "gpib tcp",
    "tektronix-dmm4050": "gpib serial tcp",
    "scpi-meter": "gpib serial tcp",
    "fluke-5500a": "gpib serial tcp",
    "fluke-5520a": "gpib serial tcp",
    "fluke-5522a": "gpib serial tcp",
    "fluke-5700a": "gpib serial tcp",
    "fluke-5720a": "gpib serial tcp",
    "fluke-5730a": "gpib serial tcp",
    "yokogawa-gs200": "gpib tcp",
    "keithley-2400": "gpib serial tcp",
    "keithley-2450": "gpib tcp",
    "rigol-dp832": "gpib serial tcp",
    "scpi-source": "gpib serial tcp",
}


def described(model, table):
    return generic_model(KeyFile(Path("bench.toml"), ""), "box", model, table).driver


def described_part(model, table, **options):
    return replace(generic_model(KeyFile(Path("bench.toml"), ""), "box", model, table).simulator(()), **options)


def model_of(name):
    return described(name, DESCRIPTIONS[name]) if name in DESCRIPTIONS else find_model(name)


SOURCE_METERS = ["keithley-2400", "keithley-2450"]
"""These count as sources, since their meters read only while their outputs are on."""
METERS = [
    name for name in LINKS if isinstance(model_of(name), MeterModel) and name not in ("scpi-source", *SOURCE_METERS)
]
SAMPLERS = [name for name in LINKS if isinstance(model_of(name), SamplerModel)]
SOURCES = [name for name in LINKS if name not in METERS]


def part(model, **options):
    if model in SOURCE_METERS:
        options["source_errors"] = options.pop("errors", {})
    return described_part(model, DESCRIPTIONS[model], **options) if model in DESCRIPTIONS else Part(model, **options)


def driver_on(model, link):
    kind = model_of(model)
    if isinstance(kind, SamplerModel):
        return kind.sampler(link)
    return kind.meter(link) if model in METERS else kind.source(link)


def setup_of(model, function="dcv", span=10, **settings):
    """On the lowest range that is no less than `span`."""
    if sheet := getattr(model_of(model), "sheet", None):
        span = min(own for own in sheet.functions[function].ranges if own >= span or not own)
    if hasattr(model_of(model), "cards"):
        settings["channel"] = 121 if function in ("dci", "aci") else 101
    return MeterSetup(function, span, **settings)


@contextmanager
def over(route, model, **options):
    """The rig, a link and a driver that is not yet connected. The simulator is "box", and starts dirty."""
    others = options.pop("others", {})
    with Rig({"box": part(model, link=route, **{"dirty": True, **options}), **others}) as rig:
        address, dialect = rig.addresses["box"], model_of(model).dialect
        transport = transport_for(Connection(address, replace(dialect.serial, baud=38400)))
        link = Link("box", transport, dialect, timeout=PATIENT)
        with closing(driver_on(model, link)) as driver:
            yield rig, link, driver


def for_each(check, route, models):
    """Run `check(route, model)` for the models that have this link, all at once, since most of it is waiting."""
    port = "gpib" if route in ("vxi11", "hislip") else route
    models = [model for model in models if port in LINKS[model]]
    with ThreadPoolExecutor(len(models)) as pool:
        tasks = {model: pool.submit(check, route, model) for model in models}
    failures = {model: error for model, task in tasks.items() if (error := task.exception())}
    for model, error in failures.items():
        error.add_note(f"with the {model} over {route}")
    if failures:
        raise BaseExceptionGroup(", ".join(failures), list(failures.values()))


class SteppedClock:
    def __init__(self):
        self.instant_ns = 10**9

    def now(self):
        return self.instant_ns

    def wait_until(self, instant_ns):
        self.instant_ns = max(self.instant_ns, instant_ns)


class InMemory:
    """The least that a transport can be. `edit(command, reply)` may change a reply on its way."""

    kind, character_time = "socket", 0.0

    def __init__(self, rig, name, edit=None):
        self._rig, self._name, self._edit, self._said = rig, name, edit, b""

    def write(self, data):
        reply = self._rig.exchange(self._name, data)
        self._said += self._edit(data, reply) if self._edit and reply else reply

    def read(self, timeout):
        said, self._said = self._said, b""
        if timeout and not (said := said or self._rig.exchange(self._name, b"")):
            raise TimeoutError
        return said

    def clear(self):
        self._said = b""

    open = close = clear


def in_memory(parts, edit=None):
    """The rig, its clock, and a connected driver for each part."""
    clock = SteppedClock()
    rig = Rig(parts, clock=clock, serve=False)
    models = {name: f"scpi-{one.roles[0]}" if one.roles else one.model for name, one in parts.items()}
    drivers = [
        driver_on(model, Link(name, InMemory(rig, name, edit), model_of(model).dialect, clock.now))
        for name, model in models.items()
    ]
    for driver in drivers:
        driver.connect()
    return rig, clock, *drivers
