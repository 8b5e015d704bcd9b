"""A new procedure is a folder and a row, and a new function is data."""

import pytest

import acquire
from acquire.procedures.table import PROCEDURES, Procedure
from acquire.report.live.state import LiveState
from acquire.runfile.reader import read_run
from acquire.stream import messages
from acquire_drivers.functions import FUNCTIONS, Function
from helpers import read_csv, write

SOAK = {
    "__init__": "",
    "plan": """
from acquire.bench.keys import MeasuredKeys
from acquire.engine.procedure import ProcedurePlan
from acquire_drivers import Output

class Soak(ProcedurePlan):
    steps = duration = period_ns = None
    roles = {"cal": ("source",), "dmm": ("meter",)}

    def __init__(self, channel, level):
        self.channels, self.level = (channel,), level

    def wired(self, meter, part):
        return type(part)(part.model, part.errors, wired_to="cal")

    def start(self, engine):
        self.engine, self.begin = engine, engine.clock.now
        return self

    def run(self, recorder, resumed, progress):
        self.engine.gate.apply("cal", Output("dcv", self.level))
        reading = self.engine.meters["dmm"].read(self.channels[0])
        recorder.taken(self.channels[0], 0, reading.request_ns, reading)

def plan(equipment, table):
    return Soak(equipment.channel("v", "dmm", equipment.file.table(MeasuredKeys, {"range": 10})), table["level"])
""",
    "evaluation": """
from dataclasses import dataclass
from acquire.runfile.result import RunResult, describe_run
from acquire.runfile.traces import read_trace

@dataclass(frozen=True)
class SoakResult(RunResult):
    volts: float

def evaluate(run):
    return SoakResult(**vars(describe_run(run, [])), volts=float(read_trace(run, run.channels[0]).value[0]))
""",
    "report": "def write(run, request):\n    request.plain_page(run).write_text('soaked')\n",
}


def test_a_procedure_needs_only_its_folder_and_a_row(tmp_path, monkeypatch, request, simulated_bench):
    (tmp_path / "soak").mkdir()
    for name, text in SOAK.items():
        write(tmp_path / "soak" / f"{name}.py", text)
    monkeypatch.syspath_prepend(tmp_path)
    PROCEDURES.append(Procedure("soaking", "soak", ("soak",)))
    request.addfinalizer(PROCEDURES.pop)
    cal = {"model": "fluke-5522a", "address": "/no/such/cal", "max_output": 5}
    bench = {
        "instruments": {"cal": cal, "dmm": {"model": "hp-34401a", "address": "/no/such/dmm"}},
        "soak": {"level": 4},
    }
    assert acquire.check(bench, simulate=True).kind == "soaking"
    rig = simulated_bench(bench)
    run = tmp_path / "r.run"
    assert rig.run(run).volts == pytest.approx(4, abs=1e-3)
    assert [change.live for change in rig.outputs("cal")][-2:] == [True, False]
    acquire.export(run, tmp_path / "r.csv")
    assert float(read_csv(tmp_path / "r.csv")[0]["value"]) == acquire.show(run).volts
    acquire.write_report(run, tmp_path / "r.html")
    assert LiveState(run).document()["channels"][0]["counts"] == {"ok": 1}
    with read_run(run) as file:
        assert '"volts"' in messages.results(file).payload
    with pytest.raises(acquire.InputError, match="beyond the max_output"):
        acquire.run(bench | {"soak": {"level": 6}}, tmp_path / "high.run", simulate=True)


def test_a_function_needs_only_a_row_and_its_commands(tmp_path, monkeypatch):
    monkeypatch.setitem(FUNCTIONS, "lux", Function("lux", "A", "Photocurrent", alternating=True, hazardous=0.1))
    own = {"set": "CURR {value},{frequency}", "get": "CURR?", "span": [0, "1 A"]}
    source = {"identity": "S", "on": "OUTP 1", "off": "OUTP 0", "state": "OUTP?", "lux": own}
    meter = {"identity": "M", "lux": {"configure": "CONF:LUX {range}", "resolution": 1e-6}}
    instruments = {
        name: {
            "model": model,
            "address": f"/no/such/{name}",
            "scpi": table,
            "accuracy": {"function": "lux", "limit": limit},
        }
        for name, model, table, limit in (
            ("cal", "scpi-source", source, "10 ppm"),
            ("dut", "scpi-meter", meter, "0.1 %"),
        )
    }
    sweep = {"function": "lux", "frequency": 60, "range": "100 mA", "points": ["50 mA"], "settle": 0}
    simulate = {"cal": {"settling": 0, "gain_error": 0}, "dut": {"gain_error": "300 ppm", "aperture": 0}}
    bench = {
        "instruments": instruments,
        "calibrate": {"source": "cal", "meters": "dut", "sweep": sweep},
        "simulate": simulate,
    }
    (result,) = acquire.run(bench, tmp_path / "r.run", simulate=True).sweeps
    assert (result.unit, result.frequency, result.points[0].error) == ("A", 60, pytest.approx(15e-6, abs=2e-7))
    monkeypatch.undo()
    acquire.write_report(tmp_path / "r.run", tmp_path / "r.html")
    assert "Photocurrent, 100 mA range at 60 Hz" in (tmp_path / "r.html").read_text(encoding="utf-8")
