"""Each example bench runs on simulators, and finds what its [simulate] tables put in."""

import tomllib

import pytest

import acquire
from acquire.units import parse_quantity
from helpers import ROOT

# The demonstration and the recipes run these.
RUN_ELSEWHERE = {"calibration", "transmitter", "adc", "supply"}
EXAMPLES = sorted({path.stem for path in (ROOT / "configs").glob("*.toml")} - RUN_ELSEWHERE)
TIMED = {"sampling", "burst", "adc-streaming"}


def nobody(question):
    raise EOFError


@pytest.mark.parametrize("name", EXAMPLES)
@pytest.mark.slow
def test_an_example(tmp_path, name):
    bench = acquire.init(name, tmp_path / "bench.toml")
    result = acquire.run(
        bench, tmp_path / "r.run", simulate=True, ask=nobody, set={"simulate.real_time": name in TIMED}
    )
    assert (result.status, result.simulated) == ("complete", True)
    if result.kind == "sampling":
        assert all(channel.counts["ok"] > channel.slots / 2 for channel in result.channels)
        return
    assert result.verdict == "pass"
    if result.sweeps[0].input or result.sweeps[0].kind == "source":
        return  # tests/procedures/test_items.py holds these to their truth
    simulated = tomllib.loads(bench.read_text(encoding="utf-8"))["simulate"]
    for sweep in result.sweeps:
        gain = parse_quantity(simulated[sweep.meter]["gain_error"]).value
        assert all(abs(point.error - gain * point.reference) <= 1.5 * point.U for point in sweep.points)
