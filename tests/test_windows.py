"""What goes wrong only on Windows. `.ci/windows` runs these there; some also mean something elsewhere."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import acquire
from helpers import ACQUIRE, SAMPLING, write

windows = pytest.mark.skipif(sys.platform != "win32", reason="it needs Windows")


@pytest.fixture
def share(tmp_path):
    """The test's folder by a UNC path: under Wine a share of our own, and on Windows the drive's."""
    if prefix := os.environ.get("WINDOWS_SHARE"):
        (folder := Path(prefix, tmp_path.name)).mkdir()
        yield folder
        shutil.rmtree(folder)
    else:
        yield Path(rf"\\localhost\{tmp_path.drive[0]}$", *tmp_path.parts[1:])


@windows
def test_a_run_file_on_a_unc_path(share):
    assert share.drive.startswith("\\\\")
    result = acquire.run(write(share / "b.toml", SAMPLING), share / "a #1 %20.run", simulate=True)
    assert acquire.show(share / "a #1 %20.run").to_dict() == result.to_dict()
    assert result.status == "complete"


def test_redirected_output_keeps_its_signs(tmp_path):
    # Where the system's own encoding is UTF-8, an ASCII locale stands in for a code page.
    plain = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONIOENCODING"} | plain
    bench = write(tmp_path / "b.toml", SAMPLING.replace("channels.v", 'channels."Ω χ −"'))
    done = subprocess.run([*ACQUIRE, "check", bench, "--simulate"], capture_output=True, env=environment)
    assert "Ω χ −" in done.stdout.decode("utf-8")


def test_a_run_on_serial_simulators(tmp_path):
    bench = write(tmp_path / "b.toml", SAMPLING + '[simulate.dut]\nlink = "serial"\n')
    result = acquire.run(bench, tmp_path / "r.run", simulate=True)
    assert result.status == "complete"
    assert result.channels[0].counts["ok"]
