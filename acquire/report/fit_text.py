"""A fit as tables and sentences."""

import math
from collections.abc import Iterator

import numpy as np

from acquire.analysis.fit_result import FitResult, Linearity, Outlier
from acquire.metrology.estimates.rounding import Statement, statement
from acquire.metrology.fitting.checks import SIGNIFICANCE, FTest
from acquire.metrology.fitting.models import Polynomial
from acquire.report.sine_text import interval_text, sine_facts
from acquire.report.text import Line, Shown, TextTable, dof_text, plain, run_heading
from acquire.report.vector_text import region_text, statement_facts, statement_table
from acquire.units import Scale

REJECTING = ("wrong-minimum", "no-sine")
"""The notes that must be read before any number."""
_BARE = Scale("")
_MOST_LISTED = 10
_MOST_CORRELATIONS = 7


def _p(p: float) -> str:
    return "p < 0.0001" if p < 1e-4 else f"p = {p:.2g}"


def _chi2(chi2: float, dof: int, p: float) -> str:
    return f"χ² = {chi2:{'.1f' if 1 <= chi2 < 1e6 else '.3g'}} on {dof} dof, {_p(p)}"


def _f(test: FTest) -> str:
    terms, dof = test.dof
    return f"F = {test.F:.3g} on {terms} and {plain(dof, '.0f')} dof, {_p(test.p)}"


def _significance(test: FTest) -> str:
    return f"{'significant' if test.significant else 'not significant'} ({_f(test)})"


def equation(fit: FitResult) -> str:
    return f"{fit.y} = {fit.model}"


def linearity_text(test: Linearity, unit: str = "") -> str:
    if test.verdict == "untested":
        return "untested: it needs at least three levels, with stated uncertainties or repeats"
    evidence = _chi2(test.chi2, test.dof, test.p)
    if test.test == "lack_of_fit" and test.lack_of_fit:
        evidence = f"lack of fit, {_f(test.lack_of_fit)}"
    elif test.test == "next_term" and test.next_term:
        evidence = f"a square term, {_f(test.next_term)}"
    return f"{linearity_verdict(test, unit)} ({evidence})"


def linearity_verdict(test: Linearity, unit: str) -> str:
    """`unit` is that of x."""
    if test.verdict == "inconclusive":
        return (
            "inconclusive: the points leave the line, but the standard or the bench could be the cause. "
            "To settle it, use a standard whose linearity is stated, keep to one of its ranges, and take more readings"
        )
    if test.verdict == "linear" and math.isfinite(test.missed_bow_ppm):
        bow = f"{share_text(test.missed_bow_ppm)} of {float(f'{test.span:.3g}'):g} {unit}".strip()
        return f"linear, though a bow of up to {bow} could have been missed"
    return test.verdict


def share_text(ppm: float, digits: int = 2) -> str:
    return f"{float(f'{ppm:.{digits}g}'):,g} ppm" if ppm < 1e4 else f"{ppm / 1e4:.3g} %"


def linearity_facts(fit: FitResult) -> dict[str, str]:
    """The verdict on a straight line, what else bears on it, and the outliers."""
    test = Linearity() if fit.sine else fit.linearity
    facts = {} if fit.sine else {"Linearity": linearity_text(test, fit.units.get(fit.x[0], ""))}
    if test.lack_of_fit and test.test != "lack_of_fit":
        facts["Repeats"] = f"the line's lack of fit is {_significance(test.lack_of_fit)}"
    if test.next_term and test.test != "next_term":
        facts["Curvature"] = f"a square term is {_significance(test.next_term)}"
    if math.isfinite(test.inl_ppm):
        span = f"{test.span:.6g} {fit.units.get(fit.x[0], '')}".strip()
        facts["INL"] = f"{share_text(test.inl_ppm)} of {span}: the largest distance from the line, noise included"
        degree = test.adequate_degree
        facts["Degree"] = f"the lowest adequate is {degree}" if degree else "no polynomial was found adequate"
    if fit.outliers:
        more = f"; and {len(fit.outliers) - _MOST_LISTED} more" if len(fit.outliers) > _MOST_LISTED else ""
        facts["Outliers"] = (
            f"flagged, and kept in the fit: {'; '.join(map(_outlier, fit.outliers[:_MOST_LISTED]))}{more}"
        )
    return facts


def _place(x: float | list[float]) -> str:
    return ", ".join(f"{part:.10g}" for part in np.ravel(x))


def _outlier(outlier: Outlier) -> str:
    where = f"line {outlier.line}" if outlier.line else f"point {outlier.index + 1}"
    return f"{where} (at {_place(outlier.x)}, off by {outlier.studentised:+.3g} σ)"


def fit_facts(fit: FitResult) -> dict[str, str]:
    """How well the model itself does."""
    stated, model = fit.solution.points.cov_y is not None, fit.solution.model
    origin = "the points' uncertainties, not scaled by χ²" if stated else "the residuals"
    if not stated and fit.solution.propagated is not None:
        origin += ", and the errors that the points share"
    facts = {
        "Points": f"{fit.n}, leaving {fit.dof} dof; u comes from {origin}",
        "Residuals": f"standard deviation {plain(fit.residual_sd, '.3g')} {fit.units.get(fit.y, '')}".strip(),
    }
    if isinstance(model, Polynomial) and model.degree == 1 and model.intercept:
        return facts
    if math.isfinite(fit.p):
        facts["Model"] = f"{'fits' if fit.p >= SIGNIFICANCE else 'does not fit'} ({_chi2(fit.chi2, fit.dof, fit.p)})"
    elif fit.lack_of_fit:
        facts["Model"] = f"its lack of fit is {_significance(fit.lack_of_fit)}"
    if fit.next_term and isinstance(model, Polynomial):
        facts["Next term"] = f"the power {model.degree + 1} is {_significance(fit.next_term)}"
    return facts


def answer_facts(fit: FitResult) -> dict[str, str]:
    """What follows from the parameters, each with its 95 % interval."""
    facts = {f"By {name}": interval_text(one, one.unit) for name, one in fit.relative.items()}
    if fit.sine:
        unit, reference_unit = (fit.units.get(name or "", "") for name in (fit.y, fit.sine.reference))
        facts |= sine_facts(fit.sine, unit, reference_unit, fit.units.get(fit.x[0], "s"))
    return facts


def statement_of(fit: FitResult) -> Statement:
    """The parameters as a vector result, with the digits that it takes to give the same curve back.

    A polynomial of high degree needs more of them than its correlations, held in doubles, can tell.
    """
    values, root = fit.solution.reported
    sizes = np.linalg.norm(root, axis=1)
    if not np.linalg.slogdet(root)[0]:  # exact points may leave a parameter no error
        return statement(fit.estimate)
    for digits in range(2, 16):
        printed = statement(fit.estimate, digits=digits)
        moved = (np.array(printed.values, dtype=float) - values) / sizes
        if np.linalg.norm(np.linalg.solve(root / sizes[:, None], moved)) <= fit.solution.scale:
            break
    return printed


def parameters_table(fit: FitResult) -> TextTable:
    """The vector result with each parameter's U. Too many correlations for a page are left to the JSON."""
    table = statement_table(statement_of(fit))
    end = None if len(table.rows) <= _MOST_CORRELATIONS else 4
    rows = [
        [*row[:3], plain(parameter.k, ".2f"), _BARE.two_digits(parameter.U), *row[3:end]]
        for row, parameter in zip(table.rows, fit.parameters.values(), strict=True)
    ]
    return TextTable(["Parameter", *table.heads[1:3], "k", "U (95 %)", *table.heads[3:end]], rows)


def parameters_facts(fit: FitResult) -> dict[str, str]:
    """What completes the vector result: its smallest eigenvalue, its rounding and its arithmetic."""
    facts = statement_facts(statement_of(fit))
    if "Singular" in facts and fit.solution.scale:
        facts["Singular"] = (
            "only as rounded to doubles, but do not propagate these correlations: let the fit itself predict"
        )
    return facts


def _estimate(value: float, u: float, dof: float, expanded: float) -> list[str]:
    return [_BARE.to_match(value, u), _BARE.two_digits(u), dof_text(dof), _BARE.two_digits(expanded)]


def use_tables(fit: FitResult) -> dict[str, TextTable]:
    """The predictions and the inverse predictions, where there are any."""
    x, heads, where = ", ".join(fit.x), ["u", "dof", "U (95 %)"], {False: "within", True: "extrapolated"}
    forward = [
        [_place(p.x), *_estimate(p.value, p.u, p.dof, p.U), _BARE.two_digits(p.U_new), where[p.extrapolated]]
        for p in fit.predictions
    ]
    back = [
        [_place(p.y), _BARE.two_digits(p.u_y), *_estimate(p.value, p.u, p.dof, p.U), where[p.extrapolated]]
        for p in fit.inverse
    ]
    tables = {
        "Predictions": TextTable([x, fit.y, *heads, "U of a new point", "Range"], forward),
        "Inverse predictions": TextTable([fit.y, "its u", x, *heads, "Range"], back),
    }
    return {title: table for title, table in tables.items() if table.rows}


def blocks(result: "FitResult") -> Iterator[Shown]:
    yield from run_heading(result.simulated)
    yield Line(equation(result), "bold")
    yield from (note for note in result.notes if note.code in REJECTING)
    yield parameters_table(result)
    yield Line()
    if answers := answer_facts(result):
        yield answers
        yield Line()
    region = {"Region": region_text(result.solution.region)} if len(result.parameters) > 1 else {}
    yield fit_facts(result) | region | linearity_facts(result)
    for title, content in use_tables(result).items():
        yield Line()
        yield Line(title, "bold")
        yield content
    yield from (note for note in result.notes if note.code not in REJECTING)
