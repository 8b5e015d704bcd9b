"""One sweep as a measurement result of a Digital Calibration Certificate."""

import math
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from scipy import special

from acquire.analysis.calibration_result import PointResult, SweepResult
from acquire.analysis.dcc_xml import UNITS, dsi_unit
from acquire.analysis.fit_result import FitResult
from acquire.analysis.load_calibration import from_sweep
from acquire.certificate import tables
from acquire.certificate.dcc_distributions import point_distribution, student_distribution
from acquire.certificate.dcc_elements import (
    Part,
    exact,
    expanded,
    leaf,
    name,
    node,
    quantity,
    reals,
    region,
    remark,
    tokens,
    words,
)
from acquire.certificate.history import SweepDrift
from acquire.certificate.item_runs import ItemRun
from acquire.certificate.statements import DRIFT, drift_scale, leaving
from acquire.errors import InputError
from acquire.metrology.estimates.coverage import COVERAGE
from acquire.report.fit_text import linearity_text, statement_of
from acquire.report.text import plain
from acquire.units import MISSING

_SQUARED = r"\tothe{2}"


def sweep_results(sweep: SweepResult, run: ItemRun, drift: SweepDrift | None, final: bool) -> list[Part]:
    return [
        _points(sweep),
        _line(sweep),
        _drift(sweep, drift, run.started) if drift else None,
        _control_points(sweep, run) if final else None,
    ]


def _result(label: str, ref: str, description: str, *quantities: Part) -> Element:
    return node(
        "result", name(label), words("description", description), node("data", node("list", *quantities)), ref=ref
    )


def _conformity(point: PointResult) -> str:
    if point.verdict in ("pass", "fail"):
        return point.verdict
    if point.verdict == "incomplete" or not point.acceptance.known:
        return "noPass"
    return "conditionalPass" if point.limits.holds(point.error) else "conditionalFail"


def _points(sweep: SweepResult) -> Element:
    level, output, small = tables.level_scale(sweep), tables.reading_scale(sweep), tables.error_scale(sweep)
    rows = [tables.point_figures(point, level, output, small) for point in sweep.points]
    shown = {key: [row[key] for row in rows] for key in rows[0]}
    limits = [
        quantity(
            f"{side} {kind} limit".capitalize(), f"basic_{kind}Limit{side.title()}", shown[f"{kind}_{side}"], small.unit
        )
        for kind in ("tolerance", "acceptance")
        for side in ("lower", "upper")
    ]
    conformity = node(
        "metaData",
        words("declaration", " ".join(point.verdict for point in sweep.points)),
        leaf("conformityXMLList", " ".join(map(_conformity, sweep.points))),
        node("data", *limits),
        ref="basic_conformity",
    )
    uncertainty = expanded(shown["U"], shown["k"], map(point_distribution, sweep.points))
    error = quantity("Error", "basic_measurementError", shown["error"], small.unit, uncertainty)
    if sweep.criteria.transfer.known:
        error.append(node("measurementMetaData", conformity))
    raised = [str(point.at_capability).lower() for point in sweep.points]
    dof = [plain(point.dof, ".4g") if math.isfinite(point.dof) else MISSING for point in sweep.points]
    return _result(
        "Errors",
        "acquire_points",
        "NaN stands for a value that is not known, or a side without a limit.",
        quantity("Nominal value", "basic_nominalValue", shown["nominal"], level.unit),
        quantity("Reference", "basic_referenceValue", shown["reference"], level.unit),
        quantity("Reading", "basic_measuredValue", shown["reading"], output.unit),
        error,
        quantity("Test uncertainty ratio", "acquire_tur", shown["tur"], ""),
        quantity("Probability of conformance, rounded down", "acquire_conformance", shown["conformance"], "%"),
        tokens("U is the declared capability", "acquire_atCapability", raised),
        quantity("Effective degrees of freedom, NaN if infinite", "acquire_effectiveDof", dof, ""),
    )


def _line(sweep: SweepResult) -> Part:
    if not (fit := sweep.fit):
        return None
    return _result(
        "Fitted line",
        "acquire_line",
        f"reading = a0 + a1·reference. Linearity: {linearity_text(fit.linearity)}.",
        _parameters(sweep, fit),
        _gain_error(sweep, fit),
        _offset(sweep, fit),
        remark("Nominal transfer", "acquire_transfer", tables.transfer_text(sweep) if sweep.transfer else ""),
        remark("Hysteresis", "acquire_hysteresis", tables.hysteresis_text(sweep) if sweep.hysteresis else ""),
        remark("Inverse", "acquire_inverse", tables.inverse_text(sweep) if sweep.input and sweep.inverse_fit else ""),
    )


def _parameters(sweep: SweepResult, fit: FitResult) -> Element:
    """a0 and a1, with their covariance."""
    of_a0, stated = dsi_unit(sweep.unit), statement_of(fit)
    of_a1, of_a0_a1, of_a1_a1 = r"\one", of_a0, r"\one"
    if sweep.input:
        per_input = dsi_unit(sweep.input_unit) + r"\tothe{-1}"
        of_a1, of_a0_a1 = of_a0 + per_input, of_a0 + _SQUARED + per_input
        of_a1_a1 = of_a0 + _SQUARED + dsi_unit(sweep.input_unit) + r"\tothe{-2}"
    covariance = [
        [str(a * b * r) for b, r in zip(stated.u, row, strict=True)]
        for a, row in zip(stated.u, stated.correlation, strict=True)
    ]
    columns = zip(covariance, (f"{of_a0}{_SQUARED} {of_a0_a1}", f"{of_a0_a1} {of_a1_a1}"), strict=True)
    values = [f"{value:f}" for value in stated.values]
    parameters = reals(values, f"{of_a0} {of_a1}", region(columns, fit.region.k), labels=stated.names)
    return node("quantity", name("Parameters"), parameters, ref="acquire_parameters")


def _gain_error(sweep: SweepResult, fit: FitResult) -> Part:
    if not (nominal := tables.nominal_gain(sweep)):
        return None
    gain, unit = fit.parameters["a1"], dsi_unit(sweep.unit if sweep.unit in ("V", "A", "Ω", "Hz") else "V")
    size = gain.U / abs(nominal)
    uncertainty = expanded([tables.PPM.two_digits(size)], [f"{gain.k:.2f}"], [student_distribution(gain.k)])
    error = tables.PPM.to_match(gain.value / nominal - 1, size, "+")
    in_ppm = reals([error], rf"\micro{unit}{unit}\tothe{{-1}}", uncertainty)
    return node("quantity", name("Gain error"), in_ppm, ref="acquire_gainError")


def _offset(sweep: SweepResult, fit: FitResult) -> Element:
    offset, small = fit.parameters["a0"], tables.offset_scale(sweep)
    uncertainty = expanded([small.two_digits(offset.U)], [f"{offset.k:.2f}"], [student_distribution(offset.k)])
    return quantity("Offset", "acquire_offset", [small.to_match(offset.value, offset.U, "+")], small.unit, uncertainty)


def _drift(sweep: SweepResult, drift: SweepDrift, started: str) -> Element:
    small, points = drift_scale(sweep, drift), drift.points
    rates = [small.to_match(point.rate, point.U, "+") for point in points]
    sizes = expanded(
        [small.two_digits(point.U) for point in points],
        [plain(point.k, ".2f") for point in points],
        [student_distribution(point.k) for point in points],
    )
    expected, earliest = zip(*(leaving(point, started) for point in points), strict=True)
    return _result(
        "Drift",
        "acquire_drift",
        DRIFT,
        quantity("Change of the error in 365.25 days", "acquire_yearlyDrift", rates, small.unit, sizes),
        remark("Leaves tolerance", "acquire_leavesTolerance", "; ".join(expected)),
        remark("At the earliest", "acquire_leavesToleranceEarliest", "; ".join(earliest)),
    )


def _control_points(sweep: SweepResult, run: ItemRun) -> Part:
    """The calibration in full, which analysis/calibration_dcc.py reads back."""
    number = next(n for n, one in enumerate(run.result.sweeps, 1) if one is sweep)
    try:
        calibration = from_sweep(run.result, number, sweep, run.path)
    except InputError:  # too few usable points to correct a reading with
        return None
    points, unit, corrected = calibration.points, sweep.unit, calibration.corrected_unit
    columns = ((exact(column), dsi_unit(corrected) + _SQUARED) for column in points.covariance)
    joint = region(columns, math.sqrt(special.chdtri(len(points.readings), 1 - COVERAGE)))
    return _result(
        "Control points",
        "acquire_controlPoints",
        "The corrections without rounding, with their covariance, for correcting readings by computer.",
        quantity("Sweep", "acquire_sweep", [str(number)], ""),
        remark("Function", "acquire_function", sweep.function),
        quantity("Range", "acquire_range", exact([sweep.range]), unit),
        quantity("Frequency", "acquire_frequency", exact([sweep.frequency]), "Hz"),
        quantity("Reading", "acquire_reading", exact(points.readings), unit),
        quantity("Input", "acquire_input", exact(points.readings + points.corrections), corrected, joint)
        if sweep.input
        else quantity("Correction", "acquire_correction", exact(points.corrections), unit, joint),
        remark("Unit of the reading", "acquire_unit", "" if unit in UNITS else unit),
        remark("Unit of the input", "acquire_inputUnit", calibration.input_unit),
        quantity("Degrees of freedom, NaN if infinite", "acquire_dof", exact(points.dof), ""),
        quantity(
            "Standard uncertainty of the curvature between two points", "acquire_bow", exact([points.bow]), corrected
        ),
        quantity("Standard uncertainty of one reading", "acquire_readingU", exact([calibration.reading_u]), corrected),
        remark("Notes", "acquire_notes", "\n".join(" ".join(note.split()) for note in calibration.notes)),
        tokens("Code of each note", "acquire_noteCodes", [note.code for note in calibration.notes]),
        *_specification(sweep),
    )


def _specification(sweep: SweepResult) -> Iterator[Element]:
    """The meter's specification, from which a later correction can take its drift."""
    if not (limit := sweep.stability):
        return
    yield quantity("Specification, of reading", "acquire_specificationRelative", exact([limit.relative]), "")
    yield quantity("Specification, floor", "acquire_specificationAbsolute", exact([limit.absolute]), sweep.unit)
    yield quantity("Specification, divisor", "acquire_specificationDivisor", exact([limit.divisor]), "")
    if limit.adder:
        label = f"Specification, term added above the knee: coefficients in {sweep.unit}, from the constant up"
        yield quantity("Specification, knee", "acquire_specificationKnee", exact([limit.knee]), sweep.unit)
        yield quantity(label, "acquire_specificationAdder", exact(limit.adder), "")
