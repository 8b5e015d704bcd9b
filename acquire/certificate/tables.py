"""A calibration as tables and sentences."""

import math
from collections.abc import Iterator

from acquire.analysis.calibration_result import CalibrationResult, PointResult, SweepResult
from acquire.metrology.conformity.decisions import Tolerance
from acquire.report.fit_text import linearity_text
from acquire.report.text import (
    COLOURS,
    Line,
    Shown,
    TextTable,
    dof_text,
    level_text,
    limit_text,
    plain,
    ratio_text,
    run_ending,
    run_heading,
)
from acquire.units import MISSING, Scale, format_quantity

AT_CAPABILITY = "*"
PPM = Scale("ppm", 1e-6)


def _range(sweep: SweepResult) -> str:
    frequency = f" at {format_quantity(sweep.frequency, 'Hz', 6)}" if sweep.frequency else ""
    return f"{format_quantity(sweep.range, sweep.unit, 6)} range{frequency}"


def sweep_title(sweep: SweepResult) -> str:
    return f"{sweep.meter}: {sweep.function}, {_range(sweep)}"


def sweep_name(sweep: SweepResult) -> str:
    """For a customer, who does not know the bench's names."""
    return f"{sweep.title}, {_range(sweep)}{', trimmed' * sweep.criteria.trimmed}"


def error_scale(sweep: SweepResult) -> Scale:
    return Scale.fitting((value for p in sweep.points for value in (p.error, p.U, *p.limits)), sweep.unit)


def level_scale(sweep: SweepResult) -> Scale:
    return Scale.of_display(sweep.range, sweep.unit)


def point_figures(point: PointResult, level: Scale, small: Scale) -> dict[str, str]:
    """A point's numbers, rounded once for every format."""
    return {
        "nominal": level_text(point.nominal, level),
        "reference": level.to_match(point.reference, point.U),
        "reading": level.to_match(point.reading, point.U),
        "error": small.to_match(point.error, point.U, "+"),
        "U": small.two_digits(point.U),
        "k": plain(point.k, ".2f"),
        "tur": ratio_text(point.tur),
        "conformance": plain(math.floor(1000 * min(point.conformance, 0.9999)) / 10, ".1f")
        if math.isfinite(point.conformance)
        else MISSING,
        **{
            name: limit_text(getattr(point, name), point.U, small)
            for name in ("tolerance_lower", "tolerance_upper", "acceptance_lower", "acceptance_upper")
        },
    }


def _limits(limits: Tolerance, expanded: float, small: Scale) -> str:
    if not limits.known:
        return MISSING
    if limits.lower > limits.upper:
        return "none"
    lower, upper = (limit_text(limit, expanded, small) for limit in limits)
    if math.isinf(limits.lower) or math.isinf(limits.upper):
        return f"≤ {upper}" if math.isinf(limits.lower) else f"≥ {lower}"
    return f"±{upper.lstrip('+')}" if limits.lower == -limits.upper else f"{lower} to {upper}"


def points_table(sweep: SweepResult) -> TextTable:
    level, small = level_scale(sweep), error_scale(sweep)
    rows = []
    for point in sweep.points:
        shown = point_figures(point, level, small)
        rows.append(
            [
                shown["nominal" if math.isnan(point.reference) else "reference"],
                shown["reading"] if point.status == "ok" else point.status,
                shown["error"],
                shown["U"] + AT_CAPABILITY * point.at_capability,
                shown["k"],
                dof_text(point.dof),
                _limits(point.limits, point.U, small),
                shown["tur"],
                ">" * (point.conformance > 0.999) + shown["conformance"],
                point.verdict,
            ]
        )
    levels = [f"{name}\n{level.unit}" for name in ("Reference", "Reading")]
    error, expanded, tolerance = (f"{name}\n{small.unit}" for name in ("Error", "U", "Tolerance"))
    return TextTable([*levels, error, expanded, "k", "dof", tolerance, "TUR", "PC\n%", "Verdict"], rows)


def budget_table(sweep: SweepResult) -> TextTable:
    level, small = level_scale(sweep), error_scale(sweep)
    points = [point for point in sweep.points if point.budget]
    heads = [f"{line.name.capitalize()}\n({line.type}) {small.unit}" for point in points[:1] for line in point.budget]
    heads += [f"{name}\n{small.unit}" for name in ("u", "U", "Root sum square", "Worst case", "Correction")]
    rows = [
        [
            level_text(point.nominal, level),
            *("0" if line.u < point.u / 1000 else small.two_digits(line.u) for line in point.budget),
            small.two_digits(point.budget_u),
            small.two_digits(point.U) + AT_CAPABILITY * point.at_capability,
            *(small.two_digits(value) for value in (point.root_sum_square, point.worst_case)),
            small.to_match(point.correction, point.U, "+"),
        ]
        for point in points
    ]
    return TextTable([f"Point\n{level.unit}", *heads], rows)


def risk_table(sweep: SweepResult) -> TextTable:
    level, small = level_scale(sweep), error_scale(sweep)
    rows = [
        [
            level_text(point.nominal, level),
            _limits(point.acceptance, point.U, small),
            *(risk_text(risk) for risk in (point.false_accept, point.false_reject)),
        ]
        for point in sweep.points
        if point.budget
    ]
    return TextTable([f"Point\n{level.unit}", f"Acceptance\n{small.unit}", "PFA\n%", "PFR\n%"], rows)


def risk_text(risk: float) -> str:
    """In per cent."""
    return "<0.01" if risk < 1e-4 else plain(100 * risk, ".2f" if risk < 0.1 else ".1f")


def offset_scale(sweep: SweepResult) -> Scale:
    assert sweep.fit
    offset = sweep.fit.parameters["a0"]
    return Scale.fitting([offset.value, offset.U], sweep.unit)


def line_facts(sweep: SweepResult) -> dict[str, str]:
    if sweep.fit is None:
        return {"Line": "none: it needs two usable points at different levels"}
    offset, gain = sweep.fit.parameters["a0"], sweep.fit.parameters["a1"]
    return {
        "Gain error": f"{PPM.plus_minus(gain.value - 1, gain.U)}, k = {gain.k:.2f}",
        "Offset": f"{offset_scale(sweep).plus_minus(offset.value, offset.U)}, k = {offset.k:.2f}",
        "Linearity": linearity_text(sweep.fit.linearity),
    }


def conventions(result: CalibrationResult) -> str:
    raised = any(point.at_capability for sweep in result.sweeps for point in sweep.points)
    mark = f"; {AT_CAPABILITY} marks one raised to the laboratory's capability" if raised else ""
    return (
        f"Error is reading − reference. U covers {100 * result.coverage:g} %{mark}. "
        f"PC is the probability of conformance. Rule: {result.decision_rule}."
    )


def sweep_blocks(sweep: SweepResult) -> list[Shown]:
    return [Line(sweep_title(sweep), "bold"), points_table(sweep), line_facts(sweep)]


def calibration_blocks(result: CalibrationResult) -> Iterator[Shown]:
    yield from run_heading(result.simulated, result.instruments)
    for sweep in result.sweeps:
        yield Line()
        yield from sweep_blocks(sweep)
    yield Line(conventions(result))
    yield from run_ending(result)
    yield Line(f"Verdict: {result.verdict}{' (simulated)' if result.simulated else ''}", COLOURS[result.verdict])
