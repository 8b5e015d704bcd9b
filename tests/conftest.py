import os

# For the many processes that tests start: spare them compiling the sources anew, and idle numerical threads.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import pytest

import acquire
from acquire.bench.stop import STOPS
from helpers import CALIBRATION, SAMPLING, write


@pytest.fixture(autouse=True)
def _no_earlier_stop():
    """The plug-in forgets only the stops of simulators, and our scripted instruments pass for real ones."""
    STOPS.clear()


def _finished_run(folder, text):
    acquire.run(write(folder / "bench.toml", text), folder / "finished.run", simulate=True)
    return folder / "finished.run"


@pytest.fixture(scope="session")
def calibration_run(tmp_path_factory):
    """A complete simulated calibration, shared between tests: read it, do not change it."""
    return _finished_run(tmp_path_factory.mktemp("calibration"), CALIBRATION)


@pytest.fixture(scope="session")
def sampling_run(tmp_path_factory):
    """A complete simulated sampling run, shared between tests: read it, do not change it."""
    return _finished_run(tmp_path_factory.mktemp("sampling"), SAMPLING)
