"""A calibration as tables and sentences."""

from acquire.pipeline.calibration import CalibrationResult, SweepResult
from acquire.report import numbers
from acquire.report.fit_text import linearity_text
from acquire.report.numbers import Scale, plain, quantity
from acquire.report.text import Table


def sweep_title(sweep: SweepResult) -> str:
    frequency = f" at {quantity(sweep.frequency, 'Hz', 6)}" if sweep.frequency else ""
    return f"{sweep.meter}: {sweep.function}, {quantity(sweep.range, sweep.unit)} range{frequency}"


def error_scale(sweep: SweepResult) -> Scale:
    return Scale.fitting((value for p in sweep.points for value in (p.error, p.U, p.tolerance)), sweep.unit)


def level_scale(sweep: SweepResult) -> Scale:
    return Scale.fitting([sweep.range], sweep.unit)


def points_table(sweep: SweepResult) -> Table:
    level, small = level_scale(sweep), error_scale(sweep)
    heads = [f"{name}\n{level.unit}" for name in ("Reference", "Reading")]
    heads += [f"{name}\n{small.unit}" for name in ("Error", "U")]
    rows = [
        [
            level.to_match(point.nominal if point.status == "missing" else point.reference, point.U),
            level.to_match(point.reading, point.U) if point.status == "ok" else point.status,
            small.to_match(point.error, point.U, "+"),
            small.two_digits(point.U),
            plain(point.k, ".2f"),
            numbers.dof(point.dof),
            small.to_match(point.tolerance, point.U),
            point.verdict,
        ]
        for point in sweep.points
    ]
    return Table([*heads, "k", "dof", f"Tolerance\n±{small.unit}", "Verdict"], rows)


def budget_table(sweep: SweepResult) -> Table:
    level, small = level_scale(sweep), error_scale(sweep)
    points = [point for point in sweep.points if point.budget]
    names = [f"{line.name.capitalize()} ({line.type})" for line in points[0].budget] if points else []
    names += ["Combined u", "U", "Root sum square", "Worst case", "Correction"]
    rows = [
        [
            f"{point.nominal / level.size:.10g}",
            *(small.two_digits(line.u) for line in point.budget),
            *(small.two_digits(value) for value in (point.u, point.U, point.root_sum_square, point.worst_case)),
            small.to_match(point.correction, point.U, "+"),
        ]
        for point in points
    ]
    return Table([f"Point\n{level.unit}", *(f"{name}\n{small.unit}" for name in names)], rows)


def line_facts(sweep: SweepResult) -> dict[str, str]:
    if sweep.fit is None:
        return {"Line": "none: it needs two usable points at different levels"}
    offset, gain = sweep.fit.parameters["a0"], sweep.fit.parameters["a1"]
    return {
        "Gain error": f"{Scale('ppm', 1e-6).plus_minus(gain.value - 1, gain.U)}, k = {gain.k:.2f}",
        "Offset": f"{Scale.fitting([offset.value, offset.U], sweep.unit).plus_minus(offset.value, offset.U)}, "
        f"k = {offset.k:.2f}",
        "Linearity": linearity_text(sweep.fit.linearity),
    }


def conventions(result: CalibrationResult) -> str:
    return f"Error is reading − reference. U covers {100 * result.coverage:g} %. Rule: {result.decision_rule}."
