"""A model's budget in a terminal."""

from acquire.analysis.budget import BudgetResult
from acquire.cli.terminal import facts, notes, say, table
from acquire.report import budget_text, vector_text


def present(result: BudgetResult) -> None:
    say(result.title)
    for name, output in result.outputs.items():
        say()
        say(budget_text.heading(result, name), "bold")
        if output.contributions:
            table(budget_text.contributions_table(result, name))
        facts(budget_text.output_facts(result, name) | budget_text.trial_facts(result, name))
    if len(result.outputs) > 1:
        say()
        say("The outputs together", "bold")
        table(vector_text.statement_table(result.statement))
        facts(vector_text.statement_facts(result.statement))
        say()
        say(vector_text.region_text(result.ellipsoid), "bold")
        table(budget_text.axes_table(result))
        facts(budget_text.region_facts(result))
    notes(result.notes)
