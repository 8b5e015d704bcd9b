"""Fits of sampling runs that are written here with a known truth, and of sines."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

import acquire
from acquire.analysis.load_calibration import load_calibration
from acquire.limits import Specification
from acquire.runfile import schema
from helpers import ROOT
from made_runs import being_written, records

PERIOD = 0.02
TIMES = np.arange(200) * PERIOD + 0.01


def made(path, values, *, t=TIMES, u_t=0.0, period=PERIOD, derived=None, changes=None, **fields):
    """`values` and `changes` are by channel. `t` is one array, or by channel too. The meter has 35 ppm + 50 µV."""
    header, instrument, *channels = records(round(period * 1e9), tuple(values), settings={"integration": 0.0})
    channels = [replace(c, **{"resolution": 1e-9, **fields, **(changes or {}).get(c.name, {})}) for c in channels]
    with being_written(path, [replace(header, derived=derived or {}), instrument, *channels]) as writer:
        for channel in channels:
            instants = np.rint((t[channel.name] if isinstance(t, dict) else t) * 1e9).astype(int).tolist()
            for n, (ns, value) in enumerate(zip(instants, values[channel.name].tolist(), strict=True)):
                taken = ns, ns, ns, round(u_t * 1e9), value, "ok"
                writer.add(schema.StoredReading(channel.id, n, None, round(n * period * 1e9), *taken))
        writer.finish("complete", "", 1)
    return path


def noise(size, count=200, seed=0):
    return np.random.default_rng(seed).normal(0, size, count)


def wave(t, amplitude=2.0, phase=1.0, frequency=3.1):
    return amplitude * np.sin(2 * np.pi * frequency * t + phase)


def over_aperture(signal, t, width):
    return np.mean([signal(t + shift * width) for shift in (np.arange(2000) + 0.5) / 2000 - 0.5], axis=0)


def holds(found, true):
    return abs(found.value - true) <= found.U


def codes(result):
    return {note.code for note in result.notes}


@pytest.mark.parametrize(
    "model",
    [{"model": "sine"}, {"model": "amplitude*sin(w*t + phase)", "start": {"amplitude": 2, "w": 19.5, "phase": 1}}],
)
def test_a_sine_is_freed_of_the_aperture_and_keeps_the_meters_gain_and_delay(tmp_path, model):
    """The meter's delay lies at the edge of its bracket of ±2 ms."""
    values = over_aperture(wave, TIMES + 2e-3, 0.015) + noise(1e-6)
    settings = {"integration": 0.015, "aperture": 0.015}
    run = made(tmp_path / "r.run", {"v": values}, u_t=2e-3 / math.sqrt(3), settings=settings)
    found = acquire.fit(run, **model).parameters
    assert found["amplitude"].value == pytest.approx(2, abs=1e-6)
    assert found["amplitude"].u == pytest.approx(2 * 35e-6 / math.sqrt(3), rel=1e-3)
    assert pytest.approx(2 * np.pi * 3.1 * 2e-3, rel=1e-3) == found["phase"].U
    assert holds(found["phase"], 1)
    assert acquire.fit(run, y="raw", **model).parameters["amplitude"].value < 1.995


@pytest.mark.parametrize("mains", [50, 60])
@pytest.mark.parametrize("settings", [{}, {"integration": 1 / 60}], ids=["format 1", "format 2"])
def test_an_aperture_of_unknown_mains_is_a_bracket(tmp_path, settings, mains):
    run = made(tmp_path / "r.run", {"v": over_aperture(wave, TIMES, 1 / mains)}, nplc=1, settings=settings)
    amplitude = acquire.fit(run, model="sine").parameters["amplitude"]
    assert holds(amplitude, 2)
    assert amplitude.U < 0.003


def test_a_bursts_timebase_goes_into_the_frequency_and_its_trigger_into_the_phase(tmp_path):
    header, instrument, channel = records(10**6, timing="instrument", timebase=1e-4, settings={"integration": 0.0})
    values = wave(np.arange(1000) * 1e-3, frequency=50) + noise(1e-5, 1000)
    with being_written(tmp_path / "r.run", [header, instrument, channel]) as writer:
        writer.add(schema.Block(0, 0, 1000, "ok", 0, 0, 100_000, values.tobytes()))
    found = acquire.fit(tmp_path / "r.run", model="sine").parameters
    assert (found["frequency"].u, found["phase"].u) == pytest.approx((50e-4, 2 * np.pi * 50 * 1e-4), rel=1e-3)


def test_a_calibrated_channel_is_fitted_corrected_and_a_note_says_so(tmp_path, calibration_run):
    """The simulated meter of the calibration reads 20 ppm + 5 µV high."""
    calibration = load_calibration(calibration_run).to_record()
    run = made(tmp_path / "r.run", {"v": wave(TIMES, 8) * (1 + 20e-6) + 5e-6 + noise(1e-6)}, calibration=calibration)
    corrected, raw = (acquire.fit(run, y=y, model="sine") for y in ("v", "raw"))
    assert corrected.sine.amplitude.value == pytest.approx(8, abs=5e-5)
    assert raw.sine.amplitude.value == pytest.approx(8.00016, abs=1e-6)
    assert ("corrected" in codes(corrected), "corrected" in codes(raw)) == (True, False)


@pytest.fixture
def reference(tmp_path):
    """10 V with 4 ppm a year and 0.5 ppm/K. The room warms, and a noisy thermometer is read half an hour later."""
    t = np.arange(2000) * 3600.0

    def room(t):
        return 23 + np.sin(2 * np.pi * t / 86400) + t / 4e6

    volts = 10 * (1 + 4e-6 * t / 31_557_600 + 0.5e-6 * (room(t) - 24)) + noise(2e-7, 2000)
    return made(
        tmp_path / "r.run",
        {"V": volts, "T": room(t + 1700) + noise(0.15, 2000, 1)},
        t={"V": t, "T": t + 1700},
        period=3600,
        derived={"half": "V / 2"},
        changes={
            "T": {"unit": "°C", "instrument": "probe", "accuracy": Specification(1e-3, 0.1, None, "", "", True, 0)}
        },
    )


def test_channels_by_name_separate_drift_from_a_temperature_coefficient(reference):
    for y in ("V", "half"):
        found = acquire.fit(reference, x="t,T", y=y).relative
        assert (found["t"].unit, found["T"].unit) == ("ppm/year", "ppm/K")
        # Left alone, the thermometer's noise would take 4 % off the coefficient.
        assert (found["t"].value, found["T"].value) == (pytest.approx(4, abs=0.1), pytest.approx(0.5, abs=0.006))
    assert acquire.fit(reference, y="V").relative["t"].value > 7
    chosen = acquire.fit(reference, x="T", options=acquire.ReadOptions(channel="V"))
    # Without the time, the coefficient takes up a part of the drift, since the room warms.
    assert (chosen.units["T"], 5.5e-6 < chosen.parameters["a1"].value < 8e-6) == ("°C", True)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "more than one channel"),
        ({"x": "V", "y": "V"}, "one series twice"),
        ({"x": "T", "y": "raw"}, "'T' is a channel"),
        ({"x": "T", "y": "V", "uy": 1e-6}, "own uncertainties"),
        ({"x": "Temp", "y": "V"}, "no channel or column 'Temp'"),
    ],
)
def test_a_doubtful_choice_of_channels_is_refused(reference, arguments, words):
    with pytest.raises(acquire.InputError, match=words):
        acquire.fit(reference, **arguments)


def test_a_capital_t_that_is_no_channel_stays_the_time_with_a_note(sampling_run):
    assert "doubtful-column" in codes(acquire.fit(sampling_run, x="T"))
    assert {"doubtful-column", "plain-table"} <= codes(acquire.fit(sampling_run, x="T", y="raw"))


def test_identical_readings_leave_room_for_a_drift_within_their_last_digit(tmp_path):
    run = made(tmp_path / "r.run", {"v": np.full(200, 1.5)}, resolution=0.1)
    assert acquire.fit(run).parameters["a1"].u == pytest.approx(0.1 / 4, rel=0.01)
    assert acquire.show(run).channels[0].drift.u == pytest.approx(0.1 / 4, rel=0.01)


@pytest.mark.parametrize("phase", [0.0, 0.3, 0.5])
def test_rounding_that_repeats_with_each_cycle_does_not_average_out(tmp_path, phase):
    t = np.arange(800) * PERIOD
    run = made(tmp_path / "r.run", {"v": wave(t, phase=phase, frequency=5).round(1)}, t=t, resolution=0.1)
    amplitude = acquire.fit(run, model="sine").sine.amplitude
    assert (holds(amplitude, 2), amplitude.U < 0.1) == (True, True)


def test_gain_and_phase_between_channels_that_are_read_in_turn(tmp_path):
    values = {"in": wave(TIMES) + noise(1e-5), "out": wave(TIMES + 0.008, 0.5, -2.8) + noise(1e-5, seed=1)}
    run = made(tmp_path / "r.run", values, t={"in": TIMES, "out": TIMES + 0.008}, u_t=1e-4)
    found = acquire.fit(run, x="in", y="out", model="sine").sine
    assert (holds(found.gain, 0.25), holds(found.phase_shift, 2 * np.pi - 3.8)) == (True, True)
    assert found.gain.u < 0.25 * 35e-6 / math.sqrt(3)  # one range of one meter
    assert pytest.approx(2 * math.sqrt(3) * 1e-4 * 2 * np.pi * 3.1, rel=0.01) == found.phase_shift.U
    table = {"t": TIMES, "a": wave(TIMES), "b": wave(TIMES, 3, 0.25), "c": wave(TIMES, frequency=4)}
    found = acquire.fit(table, x="t,a", y="b", model="sine").sine
    assert (found.gain.value, found.phase_shift.value) == pytest.approx((1.5, -0.75))
    with pytest.raises(acquire.InputError, match="different frequencies"):
        acquire.fit(table, x="t,a", y="c", model="sine")


@pytest.mark.parametrize("cycles", [0.7, 1.2, 7.3, 61, 148])
@pytest.mark.parametrize("times", ["even", "jittered", "gapped", "dated"])
def test_a_sine_needs_no_start(cycles, times):
    t = np.arange(300.0) + (times == "jittered") * noise(0.2, 300) + (times == "gapped") * 700 * (np.arange(300) > 150)
    y = 5 + wave(t, frequency=cycles / 300) + noise(0.05, 300, 1)
    found = acquire.fit(x=t + (times == "dated") * 1.7e9, y=y, model="sine").parameters
    expected, covariance = optimize.curve_fit(
        lambda t, a, f, p, c: c + wave(t, a, p, f), t, y, [2, cycles / 300, 1, 5], xtol=1e-14, ftol=1e-14
    )
    assert [one.value for one in found.values()] == pytest.approx(expected, rel=1e-5)
    assert [one.u for one in found.values()] == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-2)


def test_harmonics_rms_and_the_effective_bits_of_an_ideal_converter():
    t = np.arange(4000.0)
    pure = wave(t, 0.99, frequency=0.01237)
    bits = acquire.fit(x=t, y=np.round(pure * 2**9) / 2**9, model="sine", span=2).sine.effective_bits
    assert (holds(bits, 10), bits.U < 0.03) == (True, True)
    y = 0.5 + pure + wave(t, 0.03, frequency=2 * 0.01237) + wave(t, 0.04, frequency=5 * 0.01237) + noise(1e-4, 4000)
    found = acquire.fit(x=t, y=y, model="sine").sine
    assert [one.amplitude.value for one in found.harmonics[:4]] == pytest.approx([0.03, 0, 0, 0.04], abs=3e-5)
    assert holds(found.thd, 0.05 / 0.99)
    assert holds(found.rms, 0.99 / math.sqrt(2))
    assert holds(found.total_rms, math.sqrt(0.25 + (0.99**2 + 0.05**2) / 2))


@pytest.mark.parametrize("frequency", [3.1, 12.4])
def test_a_wrong_minimum_is_named(frequency):
    y, formula = wave(TIMES, frequency=frequency) + noise(0.01), "a*sin(2*pi*f*x + p)"
    for model, start in (("sine", {"frequency": 8.0}), (formula, {"a": 2, "f": 8.0, "p": 0})):
        assert "wrong-minimum" in codes(acquire.fit(x=TIMES, y=y, model=model, start=start))
    faint = acquire.fit(x=TIMES, y=y + noise(2, seed=1), model="sine")
    assert (codes(faint), holds(faint.sine.frequency, frequency)) == (set(), True)
    assert "no-sine" in codes(acquire.fit(x=TIMES, y=noise(1), model="sine"))


@pytest.mark.parametrize("name", ["sampling", "burst"])
def test_a_released_run_is_fitted_with_its_errors(name):
    result = acquire.fit(ROOT / "tests" / "fixtures" / f"format-1-{name}.run", y="v", degree=0)
    mean = acquire.show(ROOT / "tests" / "fixtures" / f"format-1-{name}.run").channels[0].average
    assert result.parameters["a0"].value == pytest.approx(mean.value)
    assert result.parameters["a0"].u > 0.9 * mean.u_systematic
