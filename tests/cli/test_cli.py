import math
import subprocess
import sys

import pytest
from pypdf import PdfReader

import acquire
from helpers import ROOT, cli, cli_json


@pytest.mark.slow
def test_the_demo_runs_the_examples_and_finds_what_was_put_in(tmp_path):
    result = cli_json("demo", "--out", tmp_path)
    names = {f"{kind}.{suffix}" for kind in ("calibration", "sampling", "transmitter") for suffix in ("run", "html")}
    assert {path.name for path in tmp_path.iterdir()} == names | {"calibration.pdf", "demo.png"}
    assert "DRAFT" not in (cover := PdfReader(tmp_path / "calibration.pdf").pages[0].extract_text())
    assert "SIMULATED" in cover
    gain = result["calibration"]["sweeps"][0]["fit"]["parameters"]["a1"]
    assert result["calibration"]["verdict"] == "pass"
    assert abs(gain["value"] - (1 + 18e-6)) <= gain["U"]
    hysteresis = result["transmitter"]["sweeps"][0]["hysteresis"]
    assert abs(hysteresis["value"] - 0.0002 * 0.016) <= hysteresis["U"]
    assert result["sampling"]["channels"][0]["slots"] == 60
    # The rms slope of the sine, times the rms of a delay that is uniform over 25 ms.
    assert result["scatter_before"] == pytest.approx(2 * math.pi * 0.6 * 5 / 2**0.5 * 0.025 / 12**0.5, rel=0.4)
    assert result["scatter_after"] < result["scatter_before"] / 2
    with pytest.raises(acquire.InputError, match="already exists"):
        acquire.demo(tmp_path)


def test_init_copies_an_example_once(tmp_path):
    assert cli("init", "sampling", cwd=tmp_path).returncode == 0
    with pytest.raises(acquire.InputError, match="already exists"):
        acquire.init("calibration", tmp_path / "sampling.toml")
    assert (tmp_path / "sampling.toml").read_bytes() == (ROOT / "configs" / "sampling.toml").read_bytes()
    with pytest.raises(acquire.InputError, match="did you mean 'sampling'"):
        acquire.init("sample")


def test_show_prints_the_keys_that_scripts_rely_on(calibration_run):
    result = cli_json("show", calibration_run)
    sweep = result["sweeps"][0]
    assert (result["status"], result["simulated"], result["verdict"]) == ("complete", True, "pass")
    assert {"meter", "function", "range", "points", "fit"} <= set(sweep)
    point = {"nominal", "reference", "reading", "error", "correction", "u", "dof", "k", "U", "tolerance", "verdict"}
    assert point <= set(sweep["points"][0])
    assert {"n", "dof", "parameters", "covariance", "residual_sd", "linearity"} <= set(sweep["fit"])


def test_a_missing_file_is_bad_input(tmp_path):
    done = cli("show", tmp_path / "absent.run")
    assert (done.returncode, done.stdout) == (2, "")
    assert "absent.run cannot be read" in done.stderr


def test_starting_the_command_line_loads_nothing_heavy():
    code = "import sys, acquire.cli; print(*sorted({'numpy', 'pydantic', 'pyvisa', 'rich'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_every_public_name_exists():
    assert all(getattr(acquire, name).__name__ == name for name in acquire.__all__)
