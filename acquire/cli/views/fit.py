"""A fit in a terminal."""

from acquire.analysis.fit_result import FitResult
from acquire.cli.terminal import facts, heading, notes, say, table
from acquire.report import fit_text
from acquire.report.vector_text import region_text


def present(result: FitResult) -> None:
    heading(result.simulated, [])
    say(fit_text.equation(result), "bold")
    table(fit_text.parameters_table(result))
    say()
    region = {"Region": region_text(result.solution.region)} if len(result.parameters) > 1 else {}
    facts(fit_text.fit_facts(result) | region | fit_text.linearity_facts(result))
    for title, content in fit_text.use_tables(result).items():
        say()
        say(title, "bold")
        table(content)
    notes(result.notes)
