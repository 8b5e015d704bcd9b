"""A calibration as tables and sentences."""

import math
from collections.abc import Iterator

import numpy as np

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


def _setting(sweep: SweepResult, output: str, stimulus: str) -> str:
    hertz = sweep.frequency or (sweep.input.frequency if sweep.input else 0.0)
    span = f", {format_quantity(sweep.range, sweep.unit, 6)} range" if sweep.range and sweep.kind == "meter" else ""
    frequency = f" at {format_quantity(hertz, 'Hz', 6)}" if hertz else ""
    return f"{stimulus + ' in, ' + output + ' out' if stimulus else output}{span}{frequency}"


def sweep_title(sweep: SweepResult) -> str:
    return (
        f"{sweep.meter}: {_setting(sweep, sweep.function, sweep.input.function if sweep.input else '')}{_marks(sweep)}"
    )


def sweep_name(sweep: SweepResult) -> str:
    """For a customer, who does not know the bench's names."""
    name = _setting(sweep, sweep.title, sweep.input.title if sweep.input else "")
    return name + _marks(sweep) + ", trimmed" * sweep.criteria.trimmed


def _marks(sweep: SweepResult) -> str:
    return (", open" if sweep.unit == "A" else ", short") * sweep.setup.short + ", nulled" * sweep.setup.null


def error_scale(sweep: SweepResult) -> Scale:
    return Scale.fitting((value for p in sweep.points for value in (p.error, p.U, *p.limits)), sweep.unit)


def level_scale(sweep: SweepResult) -> Scale:
    """Of the input."""
    span = sweep.range if sweep.range and not sweep.input else max(abs(point.nominal) for point in sweep.points)
    return Scale.of_display(span, sweep.input_unit)


def reading_scale(sweep: SweepResult) -> Scale:
    if not sweep.input:
        return level_scale(sweep)
    return Scale.of_display(max((abs(p.reading) for p in sweep.points if p.status == "ok"), default=1.0), sweep.unit)


def point_figures(point: PointResult, level: Scale, output: Scale, small: Scale) -> dict[str, str]:
    """A point's numbers, rounded once for every format."""
    return {
        "nominal": level_text(point.nominal, level),
        "reference": level.to_match(point.reference, point.U / abs(point.slope or 1)),
        "reading": output.to_match(point.reading, point.U),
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
    level, output, small = level_scale(sweep), reading_scale(sweep), error_scale(sweep)
    rows = []
    for point in sweep.points:
        shown = point_figures(point, level, output, small)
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
    levels = [f"Reference\n{level.unit}", f"{'Setting' if sweep.kind == 'source' else 'Reading'}\n{output.unit}"]
    error, expanded, tolerance = (f"{name}\n{small.unit}" for name in ("Error", "U", "Tolerance"))
    heads = [*levels, error, expanded, "k", "dof", tolerance, "TUR", "PC\n%", "Verdict"]
    kept = range(len(heads)) if sweep.criteria.transfer.known else (0, 1, 3, 4, 5)
    return TextTable([heads[n] for n in kept], [[row[n] for n in kept] for row in rows])


def budget_table(sweep: SweepResult) -> TextTable:
    level, small = level_scale(sweep), error_scale(sweep)
    points = [point for point in sweep.points if point.budget]
    types = {line.name: line.type for point in points for line in point.budget if line.name != "short"}
    heads = [f"{name[0].upper()}{name[1:]}\n({kind}) {small.unit}" for name, kind in types.items()]
    heads += [f"{name}\n{small.unit}" for name in ("u", "U", "Root sum square", "Worst case", "Correction")]
    rows = [
        [
            level_text(point.nominal, level),
            *(_line_text(point, name, small) for name in types),
            small.two_digits(point.budget_u),
            small.two_digits(point.U) + AT_CAPABILITY * point.at_capability,
            *(small.two_digits(value) for value in (point.root_sum_square, point.worst_case)),
            small.to_match(point.correction, point.U, "+"),
        ]
        for point in points
    ]
    return TextTable([f"Point\n{level.unit}", *heads], rows)


def _line_text(point: PointResult, name: str, small: Scale) -> str:
    u = next((line.u for line in point.budget if line.name == name), 0.0)
    return "0" if u < point.u / 1000 else small.two_digits(u)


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
    slope = Scale(f"{sweep.unit}/{sweep.input_unit}").plus_minus(gain.value, gain.U)
    nominal = nominal_gain(sweep)
    gain_error = nominal and PPM.plus_minus(gain.value / nominal - 1, gain.U / abs(nominal))
    return {
        **({"Nominal": transfer_text(sweep)} if sweep.transfer else {}),
        **({"Slope": f"{slope}, k = {gain.k:.2f}"} if sweep.input else {}),
        **({"Gain error": f"{gain_error}, k = {gain.k:.2f}"} if nominal else {}),
        "Offset": f"{offset_scale(sweep).plus_minus(offset.value, offset.U)}, k = {offset.k:.2f}",
        "Linearity": linearity_text(sweep.fit.linearity, sweep.input_unit),
        **({"Hysteresis": hysteresis_text(sweep)} if sweep.hysteresis else {}),
        **({"Inverse": inverse_text(sweep)} if sweep.inverse_fit and sweep.input else {}),
    }


def nominal_gain(sweep: SweepResult) -> float | None:
    """None unless the transfer is one straight line."""
    slopes = sweep.criteria.transfer.slope(np.array([point.nominal for point in sweep.points]))
    return float(slopes[0]) if np.allclose(slopes, slopes[0], rtol=1e-12, atol=0) else None


def transfer_text(sweep: SweepResult) -> str:
    assert sweep.transfer
    if sweep.transfer.formula:
        return f"{sweep.transfer.formula}, in {sweep.unit} for x in {sweep.input_unit}"
    pairs = zip(sweep.transfer.input, sweep.transfer.output, strict=True)
    texts = [f"{format_quantity(y, sweep.unit, 9)} at {format_quantity(x, sweep.input_unit, 9)}" for x, y in pairs]
    return f"{', '.join(texts)}, and straight between"


def hysteresis_text(sweep: SweepResult) -> str:
    found = sweep.hysteresis
    assert found
    size, level = Scale.fitting([found.value, found.U], sweep.unit), format_quantity(found.nominal, sweep.input_unit, 6)
    share = f"{100 * found.of_span:.2g} % of span"
    return f"{size.plus_minus(found.value, found.U)}, or {share}: the way down less the way up, largest at {level}"


def inverse_text(sweep: SweepResult) -> str:
    """With digits to spare, so that the polynomial can be copied into firmware."""
    assert sweep.inverse_fit
    powers = ["", "·r", *(f"·r^{power}" for power in range(2, len(sweep.inverse_fit.parameters)))]
    terms = (f"{b.value:+.11e}{power}" for b, power in zip(sweep.inverse_fit.parameters.values(), powers, strict=True))
    residual = format_quantity(sweep.inverse_residual, sweep.input_unit, 2)
    polynomial = f"input in {sweep.input_unit} = {' '.join(terms)}"
    return f"{polynomial}, for a reading r in {sweep.unit}; the points lie within {residual} of it"


def conventions(result: CalibrationResult) -> str:
    raised = any(point.at_capability for sweep in result.sweeps for point in sweep.points)
    mark = f"; {AT_CAPABILITY} marks one raised to the laboratory's capability" if raised else ""
    if not any(sweep.criteria.transfer.known for sweep in result.sweeps):
        return f"U is that of the reading at this reference, and covers {100 * result.coverage:g} %{mark}."
    sweep = result.sweeps[0]
    error = (
        "setting − reference"
        if sweep.kind == "source"
        else f"reading − {'nominal output' if sweep.input else 'reference'}"
    )
    return (
        f"Error is {error}. U covers {100 * result.coverage:g} %{mark}. "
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
    verdict = "none, since no transfer is given" if result.verdict == "none" else result.verdict
    yield Line(f"Verdict: {verdict}{' (simulated)' if result.simulated else ''}", COLOURS[result.verdict])
