"""A fit as tables and sentences."""

from acquire.metrology.fit_checks import SIGNIFICANCE
from acquire.pipeline.identification import FitResult, Linearity
from acquire.report.numbers import Scale, plain
from acquire.report.text import Table


def linearity_text(test: Linearity) -> str:
    if test.verdict == "untested":
        return "untested: it needs stated uncertainties and at least three levels"
    p = "p < 0.0001" if test.p < 1e-4 else f"p = {test.p:.2g}"
    return f"{test.verdict} (χ² = {test.chi2:.1f} on {test.dof} dof, {p}; nonlinear below {SIGNIFICANCE})"


def parameters_table(fit: FitResult) -> Table:
    bare = Scale("")
    rows = [
        [name, bare.to_match(p.value, p.u), bare.two_digits(p.u), plain(p.k, ".2f"), bare.two_digits(p.U)]
        for name, p in fit.parameters.items()
    ]
    return Table(["Parameter", "Value", "u", "k", "U (95 %)"], rows)
