"""Every driver, over every link that its instrument has, with every fault: never a wrong number, and it recovers."""

import math
import time
from contextlib import closing, contextmanager, suppress
from dataclasses import replace

import numpy as np
import pytest

from acquire_drivers import Burst, InstrumentError, Link, MeterSetup, Output, OverrunError, SettingError
from acquire_drivers.catalogue import model_names
from acquire_drivers.links import Connection, transport_for
from acquire_simulators.rig import Rig
from driver_bench import (
    LINKS,
    METERS,
    PATIENT,
    SAMPLERS,
    SOURCE_METERS,
    SOURCES,
    InMemory,
    driver_on,
    for_each,
    in_memory,
    model_of,
    over,
    part,
    setup_of,
)

ROUTES = ["tcp", "serial", "gpib", "vxi11", "hislip"]
# With a delay beyond the time-out, a split reply leaves a stump; with a short one, it must simply be read.
FAULTS = [("late", 0.6), ("split", 0.6), ("garbled", None), ("missing", None), ("drop", None)]
# These last, so the second finds the first still there.
HABITS = ["echo", "prompt"]
# No two readings of it are alike, so a stale one cannot pass for the present one.
RAMP = [{"kind": "ramp", "height": -8, "duration": 100, "offset": -1}]
SINE = [{"kind": "sine", "amplitude": 5, "frequency": 13}]
POINTS = {"dcv": (10, -7.5), "acv": (10, 7.5), "dci": (0.1, 0.075), "ohm2": (1e4, 1e4), "ohm4": (1e3, 1e3)}
WITHOUT_FIGURES = ("scpi-source", "rigol-dp832", *SOURCE_METERS)
QUICK = {"settling": 0.001}


@contextmanager
def impatient(link, timeout=0.15):
    link.timeout = timeout
    try:
        yield
    finally:
        link.timeout = PATIENT


def again(action):
    """A dropped link may show only when it is next used."""
    with suppress(InstrumentError):
        return action()
    return action()


def assert_true(reading, truth, timing):
    assert reading.value == pytest.approx(truth.reading, rel=1e-8)
    first = reading.earliest_ns + (timing.delay + timing.aperture / 2) * 1e9
    last = reading.latest_ns - (timing.aperture / 2 + timing.zeroing) * 1e9
    assert first - 2 <= truth.instant_ns <= last + 2


def test_the_suite_covers_every_model():
    assert {*model_names(), "scpi-meter", "scpi-source"} == set(LINKS)


def check_meter(route, model):
    setup = setup_of(model, nplc=1)
    timing = model_of(model).profile(setup).timing
    with over(route, model, signals=RAMP) as (rig, link, meter):

        def read_truly():
            reading = meter.read()
            assert_true(reading, truth := rig.readings("box")[-1], timing)
            assert reading.value == pytest.approx(truth.input, abs=1e-3)

        meter.connect()
        meter.configure(setup)
        read_truly()
        rig.inject("box", "split")
        read_truly()
        rig.inject("box", "overload")
        assert math.isnan(meter.read().value)
        meter.check()
        for kind, delay in FAULTS:
            rig.inject("box", kind, delay=delay and delay + 1.5 * timing.longest)
            with impatient(link), pytest.raises(InstrumentError):
                meter.read()
            again(lambda: (meter.configure(setup), read_truly()))
        for habit in HABITS:
            rig.inject("box", habit)
            for _ in range(2):
                again(lambda: (meter.configure(setup), read_truly()))
        meter.check()


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.slow
def test_meters(route):
    for_each(check_meter, route, METERS)


def check_source(route, model):
    with over(route, model, errors=QUICK) as (rig, link, source):

        def apply_truly(value):
            reference = source.apply(Output("dcv", value))
            truth = rig.outputs("box")[-1]
            assert (truth.live, truth.quantity, truth.setting, reference.value) == (True, "dcv", value, value)

        before = rig.outputs("box")
        source.connect()
        assert not source.is_live()
        assert rig.outputs("box") == before
        apply_truly(1.5)
        for step, (kind, delay) in enumerate(FAULTS):
            query = {"yokogawa-gs200": "LEV?", "scpi-source": "VOLT?", "rigol-dp832": "VOLT?"}.get(
                model, "LEV?" if model in SOURCE_METERS else "OUT?"
            )
            rig.inject("box", kind, on=query, delay=delay)
            with impatient(link, 0.4), pytest.raises(InstrumentError):
                source.apply(Output("dcv", 9))
            # If the computer was slow enough to cause a time-out of its own, the fault is still to come.
            again(lambda value=2.0 + step: apply_truly(value))
        for habit in HABITS:
            rig.inject("box", habit)
            for value in (1.25, 2.25):
                again(lambda value=value: apply_truly(value))
        rig.inject("box", "trip")
        with pytest.raises(InstrumentError, match="standby"):
            source.check()
        apply_truly(0.5 if model == "rigol-dp832" else -1.5)
        rig.inject("box", "drop")
        link.timeout = 2
        source.standby()
        assert not rig.outputs("box")[-1].live


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.slow
def test_sources(route):
    for_each(check_source, route, SOURCES)


def check_source_meter(route, model):
    setup = MeterSetup("dcv", 20, nplc=1)
    with over(route, model, signals=RAMP) as (rig, link, source):
        meter = model_of(model).meter(link)

        def read_truly():
            meter.configure(setup)
            assert meter.read().value == pytest.approx(rig.readings("box")[-1].reading, rel=1e-6)

        source.connect()
        source.apply(Output("dci", 1e-3))
        read_truly()
        for kind, delay in FAULTS:
            rig.inject("box", kind, delay=delay and 1.0)
            with impatient(link), pytest.raises(InstrumentError):
                meter.read()
            again(read_truly)
        for habit in HABITS:
            rig.inject("box", habit)
            for _ in range(2):
                again(read_truly)
        source.check()


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.slow
def test_the_meters_of_source_meters(route):
    for_each(check_source_meter, route, SOURCE_METERS)


def fetch_all(sampler, count, samples, wait=lambda: time.sleep(0.01)):
    while len(samples) < count:
        samples.extend(portion := sampler.fetch())
        if not len(portion):
            wait()


def assert_in_place(samples, truths, window, period):
    assert samples == pytest.approx([truth.reading for truth in truths[: len(samples)]], abs=1e-6)
    instants = np.array([truth.instant_ns for truth in truths[: len(samples)]]) - period * 1e9 * np.arange(len(samples))
    assert all(window[0] - 10 <= instant <= window[1] + 10 for instant in instants)


def check_sampler(route, model):
    burst = Burst(MeterSetup("dcv", 10), 1e-3, 100)
    with over(route, model, signals=SINE) as (rig, link, sampler):

        def take(kind=None, **fault):
            period, samples, window = again(lambda: sampler.arm(burst)), [], None
            earlier = len(rig.readings("box"))
            try:
                if kind:
                    rig.inject("box", kind, **fault)
                    link.timeout = 2 if kind == "overrun" else 0.5
                window = sampler.trigger()
                fetch_all(sampler, burst.count, samples)
                assert len(samples) == burst.count
                assert len(sampler.fetch()) == 0
            finally:
                link.timeout = 2
                sampler.abort()
                link.timeout = PATIENT
                assert_in_place(samples, rig.readings("box")[earlier:], window, period)

        sampler.connect()
        take()
        with pytest.raises(OverrunError):
            take("overrun", after=40, count=3)
        for kind, delay in FAULTS:
            with pytest.raises(InstrumentError):
                take(kind, delay=delay and 2)
        again(take)
        sampler.configure(MeterSetup("dcv", 10, nplc=1))
        assert sampler.read().value == pytest.approx(rig.readings("box")[-1].reading, rel=1e-8)
        sampler.check()


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.slow
def test_samplers(route):
    for_each(check_sampler, route, SAMPLERS)


@pytest.mark.parametrize("model", METERS)
def test_each_function_and_range_of_a_meter_reads_true_and_within_its_timing(model):
    parts = {"cal": part("fluke-5522a"), "box": part(model, wired_to="cal", dirty=True)}
    rig, _, source, meter = in_memory(parts)
    kind = model_of(model)
    for function, (span, value) in POINTS.items():
        if model != "scpi-meter" and function not in kind.sheet.functions:
            continue
        frequency = 1e3 if function == "acv" else 0
        source.standby()
        for other in kind.sheet.functions[function].ranges if model != "scpi-meter" else ():
            meter.configure(setup_of(model, function, other, frequency=frequency))
        meter.configure(setup := setup_of(model, function, span, frequency=frequency))
        source.apply(Output(function, value, frequency))
        reading = meter.read()
        assert_true(reading, rig.readings("box")[-1], kind.profile(setup).timing)
        assert reading.value == pytest.approx(value, rel=1e-4)
        meter.check()


@pytest.mark.parametrize("model", [model for model in METERS if model != "scpi-meter"])
@pytest.mark.parametrize("mains", [50, 60])
def test_the_timing_of_every_setting_bounds_the_truth(model, mains):
    rig, _, meter = in_memory({"box": part(model, errors={"line_frequency": mains}, signals=RAMP)})
    base, tried = setup_of(model), 0
    changes = [{"nplc": nplc} for nplc in (0.001, 0.02, 0.2, 1, 10, 100)]
    changes += [{"aperture": 0.2 / mains}, {"aperture": 10 / mains}, {"trigger_delay": 0}, {"trigger_delay": 0.25}]
    for change in changes:
        for autozero, line_frequency in ((True, None), (True, mains), (False, mains)):
            setup = replace(base, autozero=autozero, line_frequency=line_frequency, **change)
            with suppress(SettingError):
                timing = model_of(model).profile(setup).timing
                meter.configure(setup)
                reading = meter.read()
                assert_true(reading, rig.readings("box")[-1], timing)
                assert reading.reply_ns - reading.request_ns <= 1.5e9 * timing.longest, setup
                tried += 1
    assert tried >= {"fluke-8508a": 17}.get(model, 19)


@pytest.mark.parametrize("model", SOURCES)
def test_each_function_of_a_source_is_put_out_as_reported(model):
    rig, _, source = in_memory({"box": part(model, dirty=True)})
    outputs = [Output(function, value, 1e3 if function == "acv" else 0) for function, (_, value) in POINTS.items()]
    # Through zero, in steps as small as trimming takes, and across the level at which a calibrator drops out.
    outputs += [Output("dcv", value) for value in (0, 1.23456e-5, 5, 5.0001, 4.99995, 31, 10, 40, -40)]
    applied = 0
    for output in outputs:
        try:
            model_of(model).validate(output)
        except SettingError:
            continue
        reference, truth = source.apply(output), rig.outputs("box")[-1]
        source.check()
        assert (truth.live, truth.quantity, truth.frequency) == (True, output.function.rstrip("24"), output.frequency)
        assert reference.value == pytest.approx(truth.setting, rel=1e-7, abs=1e-7)
        assert (reference.accuracy is None) == (model in WITHOUT_FIGURES), output
        applied += 1
    assert applied >= {"rigol-dp832": 6}.get(model, 9)


@pytest.mark.parametrize("model", SAMPLERS)
@pytest.mark.parametrize(("period", "count"), [(20e-6, 3000), (1e-3, 1), (1e-3, 500)])
def test_a_burst_on_a_simulated_clock(model, period, count):
    rig, clock, sampler = in_memory({"box": part(model, signals=SINE)})
    rounded, samples = sampler.arm(Burst(MeterSetup("dcv", 10), period, count)), []
    rig.inject("box", "overload", after=count - 1)
    window = sampler.trigger()
    fetch_all(sampler, count, samples, lambda: clock.wait_until(clock.now() + 50_000_000))
    assert rounded == pytest.approx(period)
    assert math.isnan(samples.pop())
    truths = rig.readings("box")[-count:]
    assert_in_place(samples, truths, window, rounded)
    assert samples == pytest.approx([truth.input for truth in truths[:-1]], abs=0.01)


def test_a_computer_that_falls_behind_gets_an_overrun_and_no_shifted_sample():
    _, clock, sampler = in_memory({"box": part("keysight-34465a")})
    samples = []
    sampler.arm(Burst(MeterSetup("dcv", 10), 20e-6, 3_000_000))
    sampler.trigger()
    with pytest.raises(OverrunError):
        fetch_all(sampler, 3_000_000, samples, lambda: clock.wait_until(clock.now() + 45 * 10**9))
    assert len(samples) < 2


@pytest.mark.parametrize("route", ["tcp", "gpib"])
@pytest.mark.slow
def test_a_slow_3458a_burst_is_handed_over_while_it_runs_but_not_past_a_lost_sample(route):
    with over(route, "hp-3458a", signals=RAMP) as (rig, link, sampler):
        sampler.connect()
        period, samples = sampler.arm(Burst(MeterSetup("dcv", 10, nplc=1), 0.3, 8)), []
        earlier = len(rig.readings("box"))
        rig.inject("box", "overrun", after=5)
        window = sampler.trigger()
        link.timeout = 1
        with pytest.raises(OverrunError):
            fetch_all(sampler, 8, samples)
        assert 1 <= len(samples) <= 5
        assert_in_place(samples, rig.readings("box")[earlier:], window, period)


@pytest.mark.slow
def test_an_endless_3458a_burst_can_be_ended_through_an_adapter():
    with over("gpib", "hp-3458a", signals=RAMP) as (rig, _, sampler):
        sampler.connect()
        sampler.arm(Burst(MeterSetup("dcv", 10), 5e-3, 10**7))
        sampler.trigger()
        sampler.abort()
        sampler.configure(MeterSetup("dcv", 10, nplc=1))
        assert sampler.read().value == pytest.approx(rig.readings("box")[-1].reading, rel=1e-8)


@pytest.mark.parametrize("model", SOURCES)
def test_connecting_leaves_a_live_output_alone(model):
    rig, clock, first = in_memory({"box": part(model)})
    first.apply(Output("dcv", 5))
    before = rig.outputs("box")
    with closing(driver_on(model, Link("box", InMemory(rig, "box"), model_of(model).dialect, clock.now))) as second:
        second.connect()
        assert second.is_live()
    assert rig.outputs("box") == before


def test_instruments_on_one_adapter_never_get_each_others_replies():
    levels = {"hp-3458a": 1, "hp-34401a": 2, "keithley-2000": 3}
    parts = {
        model: part(model, link="gpib", signals=[{"kind": "ramp", "height": 0, "duration": 1, "offset": level}])
        for model, level in levels.items()
    }

    def read_on(_, model):
        link = Link(model, transport_for(Connection(rig.addresses[model])), model_of(model).dialect, timeout=2)
        with closing(driver_on(model, link)) as meter:
            values = []
            while len(values) < 25:
                with suppress(InstrumentError):
                    meter.configure(MeterSetup("dcv", 10, nplc=0.2))
                    while len(values) < 25:
                        values.append(meter.read().value)
        assert values == pytest.approx([levels[model]] * 25, abs=0.01)

    with Rig(parts) as rig:
        for after, kind in enumerate(("split", "late", "garbled", "drop")):
            rig.inject("hp-34401a", kind, after=3 + 5 * after, delay={"split": 0.2, "late": 0.2}.get(kind))
        for_each(read_on, "gpib", levels)


@pytest.mark.parametrize("model", ["fluke-5522a", "fluke-5720a", "yokogawa-gs200", "scpi-source"])
@pytest.mark.parametrize("kind", ["garbled", "missing", "drop"])
def test_a_fault_in_any_reply_of_a_source_leaves_it_able_to_go_to_standby(model, kind):
    output, heard = Output("dci", 0.1), []
    expected = in_memory({"box": part(model)}, lambda _, reply: heard.append(reply) or reply)[2].apply(output)
    failures = 0
    for after in range(len(heard) - 1):
        rig, _, source = in_memory({"box": part(model)})
        rig.inject("box", kind, after=after)
        try:
            assert source.apply(output) == expected
        except InstrumentError:
            failures += 1
        source.standby()
        assert not any(change.live for change in rig.outputs("box")[-1:])
    # A garbled byte among the words of "No error" changes nothing.
    assert failures >= (3 if kind == "garbled" else len(heard) / 2)


def session(model, edit):
    """What a driver reports in a short session, or None if it raises."""
    with suppress(InstrumentError):
        _, _, driver = in_memory({"box": part(model, signals=RAMP)}, edit)
        if model in METERS:
            driver.configure(setup_of(model))
            return driver.read().value, driver.read().value
        output = Output("ohm4", 1e3) if "fluke" in model else Output("dcv", -1.2345)
        return driver.apply(output), driver.is_live()
    return None


# The 8508A and the 8588A take a reading in any form, since the true one is not known.
UNLIKE = ["hp-34401a", "hp-3458a", "keithley-dmm6500", "fluke-5522a", "fluke-5720a", "yokogawa-gs200"]


@pytest.mark.parametrize("model", [*UNLIKE, "scpi-meter", "scpi-source"])
def test_no_byte_that_a_reply_can_lose_changes_a_result(model):
    replies = []
    expected = session(model, lambda command, reply: replies.append((command, reply)) or reply)
    assert expected
    last_of_each = {command: (index, reply) for index, (command, reply) in enumerate(replies)}
    for index, reply in last_of_each.values():
        for lost in range(len(reply)):
            turn = iter(range(10**6))

            def lose(_, reply, index=index, lost=lost, turn=turn):
                return reply[:lost] + reply[lost + 1 :] if next(turn) == index else reply

            assert session(model, lose) in (None, expected), (reply, lost)
