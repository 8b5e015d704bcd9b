"""The demonstration in a terminal."""

from acquire.cli.terminal import say
from acquire.cli.views import calibration, sampling
from acquire.examples import DemoResult


def present(result: DemoResult) -> None:
    calibration.present(result.calibration)
    say()
    sampling.present(result.sampling)
    say()
    say(f"Open the reports: {', '.join(result.reports)}", "bold")
