"""The README and each recipe work as printed, and find what their simulators were given.

To refresh the outputs and pictures on the pages: python tests/recipes.py
"""

import math
import re

import numpy as np
import pytest
from pypdf import PdfReader

import acquire
from local_broker import MOSQUITTO
from recipes import PAGES, Step, agrees, excerpt, follow, pictures, shape

# Timing moves the digits that these commands print, so only their words are compared.
TIMED = (
    "acquire demo",
    "acquire run rail",
    "python alarms.py",
    "python -m pytest",
)


def numbers(pattern, printed):
    """The numbers that stand where the pattern has #."""
    found = re.search(re.escape(pattern).replace(r"\#", r" *([-+]?[\d.]+(?:e[-+]?\d+)?)"), printed)
    assert found, f"{pattern} is not in:\n{printed}"
    return [float(number) for number in found.groups()]


def holds(truth, pattern, printed):
    value, expanded = numbers(pattern, printed)
    return abs(value - truth) <= expanded


def cover(pdf):
    return PdfReader(pdf).pages[0].extract_text()


def readme(folder, printed):
    assert "SIMULATED" in cover(folder / "dmm.pdf")
    assert holds(18 * 10 + 12, "Its largest error is (# ± #) µV at 10 V", printed)
    assert printed.startswith("Calibrating a simulated multimeter")
    assert "ACAL" not in printed


def first_calibration(folder, printed):
    assert "*IDN?" in (folder / "rehearsal.jsonl").read_text(encoding="utf-8")


def python_sweep(folder, printed):
    assert holds(99.7, "gain = # ± #", printed)


def verify_a_multimeter(folder, printed):
    page = cover(folder / "certificate.pdf")
    assert [word for word in ("C-17", "00123", "PASS", "DRAFT") if word in page] == ["C-17", "00123", "PASS"]
    points = [point for sweep in acquire.show(folder / "00123.run").sweeps for point in sweep.points]
    assert np.mean([abs(point.error - 2e-6 * point.reference) <= point.U for point in points]) > 0.95


def adc_board(folder, printed):
    (b0,), (b1,) = numbers("B0#", printed.split("*/")[1]), numbers("B1#", printed.split("*/")[1])
    for volts in (0.1, 2.5, 4.9):
        count = 1.2 + 0.998 * volts * 1024 / 5
        assert b0 + b1 * count == pytest.approx(volts, abs=5 / 1024 / 2)


def transmitter_or_supply(folder, printed):
    transmitter, supply = printed.split("psu: dcv")
    assert holds(0.0002 * 16000, "Hysteresis: (# ± #) µA", transmitter)
    assert holds(300, "Gain error: (# ± #) ppm", transmitter)
    assert holds(-200, "Gain error: (# ± #) ppm", supply)


def voltage_reference(folder, printed):
    assert holds(20, "By t:       (# ± #)", printed)
    assert holds(0.5, "By T:       (# ± #)", printed)


def sine(folder, printed):
    # Each simulated signal begins with its own meter's first reading.
    run = acquire.open_run(folder / "filter.run")
    lag = np.nanmin(run["output"].t) - np.nanmin(run["input"].t)
    assert holds(-math.pi / 3 - 2 * math.pi * 1.2 * lag, "Shift:      (# ± #) rad", printed)
    assert numbers("Gain:       (#", printed) == pytest.approx([0.5], rel=0.02)
    assert numbers("Amplitude:  (#", printed.split("Shift:")[1]) == pytest.approx([2], rel=0.02)


def mqtt_alarm(folder, printed):
    assert 4.69 <= numbers("rail is low: # V", printed)[0] < 4.9


def your_own_file(folder, printed):
    slope, intercept = np.polyfit([0, 20, 40, 60, 80, 100], [1.3, 41.1, 81.4, 121.0, 161.3, 201.1], 1)
    assert numbers("a1 #", printed) == pytest.approx([slope * 1e-6], rel=5e-5)
    assert numbers("0.1  0.00015 #", printed) == pytest.approx([1000 * (100 - intercept) / slope], abs=5)


def your_own_instrument(folder, printed):
    assert "2 passed" in printed


@pytest.mark.slow
@pytest.mark.parametrize("name", PAGES)
def test_a_page_works_as_printed(name, tmp_path):
    text = PAGES[name].read_text(encoding="utf-8")
    if "$ mosquitto" in text and not MOSQUITTO:
        pytest.skip("Mosquitto is not installed")
    steps = follow(text, tmp_path)
    for step in steps:
        form = shape if step.command.startswith(TIMED) else str
        assert agrees(step, form), "\n".join([f"{step.command} now prints:", *step.printed])
    assert all(picture.is_file() for picture, _ in pictures(PAGES[name], tmp_path))
    check_the_truth = globals()[name.lower().replace("-", "_")]
    check_the_truth(tmp_path, "\n".join(line for step in steps for line in step.printed))


def test_an_outdated_excerpt_is_noticed_and_refreshed():
    shown = ["...", "Gain: 1.5 mV", "Offset: 3 V", "...", "Verdict: pass"]
    printed = ["Heading", "Gain: 900 µV", "Offset: 3 V", "A note", "Verdict: pass"]
    step = Step("", shown, printed, slice(0))
    assert (agrees(step), agrees(step, shape)) == (False, True)
    printed.insert(2, "A new line")
    assert not agrees(step, shape)
    assert excerpt(shown, printed) == ["...", "Gain: 900 µV", "A new line", "Offset: 3 V", "...", "Verdict: pass"]
