"""A fit in a terminal."""

from acquire.cli.terminal import facts, say, table
from acquire.pipeline.identification import FitResult
from acquire.report import fit_text
from acquire.report.numbers import plain


def present(result: FitResult) -> None:
    terms = " + ".join(
        ["a0", "a1·x", *(f"a{n}·x^{n}" for n in range(2, len(result.parameters)))][: len(result.parameters)]
    )
    say(f"y = {terms}", "bold")
    table(fit_text.parameters_table(result))
    skipped = f"; {result.skipped} rows without a value were skipped" if result.skipped else ""
    facts(
        {
            "Points": f"{result.n}, leaving {result.dof} dof{skipped}",
            "Residuals": f"standard deviation {plain(result.residual_sd, '.3g')}",
            "Linearity": fit_text.linearity_text(result.linearity),
        }
    )
