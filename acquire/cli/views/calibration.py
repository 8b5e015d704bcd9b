"""A calibration run in a terminal."""

from acquire.cli.terminal import COLOURS, ending, facts, heading, say, table
from acquire.pipeline.calibration import CalibrationResult
from acquire.report import calibration_text


def present(result: CalibrationResult) -> None:
    heading(result.simulated, result.instruments)
    for sweep in result.sweeps:
        say()
        say(calibration_text.sweep_title(sweep), "bold")
        table(calibration_text.points_table(sweep))
        facts(calibration_text.line_facts(sweep))
    say(calibration_text.conventions(result))
    ending(result)
    say(f"Verdict: {result.verdict}{' (simulated)' if result.simulated else ''}", COLOURS[result.verdict])
