"""A calibration run in a terminal."""

from acquire.certificate import tables
from acquire.cli.terminal import COLOURS, ending, facts, heading, say, table
from acquire.procedures.calibrate.evaluation import CalibrationResult


def present(result: CalibrationResult) -> None:
    heading(result.simulated, result.instruments)
    for sweep in result.sweeps:
        say()
        say(tables.sweep_title(sweep), "bold")
        table(tables.points_table(sweep))
        facts(tables.line_facts(sweep))
    say(tables.conventions(result))
    ending(result)
    say(f"Verdict: {result.verdict}{' (simulated)' if result.simulated else ''}", COLOURS[result.verdict])
