"""A model's budget as tables and sentences, in the units that its file uses."""

import math
from collections.abc import Iterator

from acquire.analysis.budget import BudgetResult
from acquire.metrology.units import CELSIUS, parse_unit
from acquire.report.text import Line, Shown, TextTable, dof_text, plain
from acquire.report.vector_text import region_text, statement_facts, statement_table
from acquire.units import MISSING, Scale

_VERDICTS = {
    "valid": "good enough",
    "invalid": "not good enough",
    "undecided": "undecided, as the trials are too few or too coarse",
}


def scale_of(result: BudgetResult, name: str) -> Scale:
    unit = (result.model.inputs.get(name) or result.model.outputs[name]).unit
    return Scale(unit.replace("degC", CELSIUS).replace("ohm", "Ω"), parse_unit(unit).size)


def percent(result: BudgetResult) -> str:
    return f"{100 * result.coverage:.6g} %"


def _with_unit(text: str, scale: Scale) -> str:
    return f"{text} {scale.unit}".strip()


def _span(ends: tuple[float, float], precision: float, scale: Scale) -> str:
    return _with_unit(f"{scale.to_match(ends[0], precision)} to {scale.to_match(ends[1], precision)}", scale)


def heading(result: BudgetResult, name: str) -> str:
    return f"{name} = {' '.join(result.outputs[name].formula.split())}"


def contributions_table(result: BudgetResult, name: str) -> TextTable:
    output, out = result.outputs[name], scale_of(result, name)
    rows = []
    for line in output.contributions:
        x, own = result.inputs[line.input], scale_of(result, line.input)
        rows.append(
            [
                line.input,
                _with_unit(own.to_match(x.value, x.u), own),
                _with_unit(own.two_digits(x.u), own),
                f"{x.type}, {x.distribution}",
                dof_text(x.dof),
                f"{line.sensitivity * own.size / out.size + 0.0:.5g}",
                _with_unit(out.two_digits(abs(line.contribution)), out),
                f"{100 * line.share:.1f} %",
            ]
        )
        if line.allowed_u is not None:
            allowed = _with_unit(own.two_digits(line.allowed_u), own) if line.allowed_u < math.inf else "any"
            rows[-1].append(allowed + (f" (n = {line.readings})" if line.readings else ""))
    heads = ["Input", "Value", "u", "Type", "dof", "Sensitivity", "Contribution", "Share"]
    if output.correlation_share:
        rows.append(
            ["correlations", *[""] * 6, f"{100 * output.correlation_share:.1f} %", *[""] * bool(output.target_u)]
        )
    return TextTable([*heads, *["Allowed u"] * bool(output.target_u)], rows)


def output_facts(result: BudgetResult, name: str) -> dict[str, str]:
    y, scale = result.outputs[name], scale_of(result, name)
    interval = f"{scale.to_match(y.value, y.U)} ± {scale.two_digits(y.U)}"
    facts = {
        "Result": f"{f'({interval}) {scale.unit}' if scale.unit else interval}, k = {y.k:.2f} for {percent(result)}",
        "u": f"{_with_unit(scale.two_digits(y.u), scale)}, with {dof_text(y.dof)} dof",
    }
    if y.target_u:
        target = _with_unit(f"{y.target_u / scale.size:.6g}", scale)
        facts["Target"] = f"u ≤ {target}: {'met' if y.u <= y.target_u else 'not met'}"
    if y.worst_case and math.isfinite(width := y.worst_case[1] - y.worst_case[0]):
        # Outwards, so that what is printed is still a bound.
        last = 10.0 ** (math.floor(math.log10(width / 2 / scale.size)) - 1) * scale.size if y.u and width else 0.0
        low, high = y.worst_case
        ends = (math.floor(low / last) * last, math.ceil(high / last) * last) if last else (low, high)
        facts["Worst case"] = _span(ends, 10 * last, scale)
    elif y.worst_case:
        facts["Worst case"] = "no bound: the inputs' limits reach a pole, or leave the formula's domain"
    return facts


def trial_facts(result: BudgetResult, name: str) -> dict[str, str]:
    if result.monte_carlo is None:
        return {}
    y, scale = result.monte_carlo.outputs[name], scale_of(result, name)
    precision = (y.symmetric[1] - y.symmetric[0]) / 2
    mean, u = (
        _with_unit(text, scale) for text in (scale.to_match(y.value, min(y.u, precision)), scale.two_digits(y.u))
    )
    facts = {
        "Trials": f"{result.monte_carlo.trials:,} with the seed {result.monte_carlo.seed}: mean {mean}, u {u}",
        "Shortest": _span(y.shortest, precision, scale),
        "Symmetric": _span(y.symmetric, precision, scale),
    }
    if check := y.validation:
        off, allowed = (
            _with_unit(f"{x / scale.size:.2g}", scale) for x in (max(check.d_low, check.d_high), check.tolerance)
        )
        facts["1st order"] = f"{_VERDICTS[check.verdict]}; its ends are off by up to {off}, and {allowed} is allowed"
    return facts


def region_facts(result: BudgetResult) -> dict[str, str]:
    region = result.ellipsoid
    widths = zip(region.names, region.box.tolist(), strict=True)
    box = ", ".join(f"{n} ± {_with_unit(scale_of(result, n).two_digits(w), scale_of(result, n))}" for n, w in widths)
    facts = {"Box": f"k = {region.box_k:.3f}: {box}"}
    if region.rank == len(region.names):
        ratio = math.prod((region.semi_axes / sorted(region.box) / 2).tolist())
        m = region.rank
        facts["Volume"] = f"{100 * ratio * math.pi ** (m / 2) / math.gamma(m / 2 + 1):.3g} % of the box's"
    if trials := result.monte_carlo:
        facts["Trials"] = f"with their own covariance, k = {trials.k_ellipsoid:.2f}, and {trials.k_box:.2f} for the box"
    return facts


def axes_table(result: BudgetResult) -> TextTable:
    region = result.region
    rows = [
        [plain(length, ".5g"), *(f"{round(part, 4) + 0.0:.4f}" for part in direction)]
        for length, direction in zip(region.semi_axes, region.axes, strict=True)
    ]
    return TextTable(["Semi-axis (SI)", *(f"along {name}" for name in result.outputs)], rows[::-1])


def projections_table(result: BudgetResult) -> TextTable:
    rows = [
        [
            ", ".join(shadow.outputs),
            *(f"{length:.5g}" for length in shadow.semi_axes[::-1]),
            f"{math.degrees(shadow.tilt):.2f}°" if shadow.semi_axes[0] != shadow.semi_axes[1] else MISSING,
        ]
        for shadow in result.region.projections
    ]
    return TextTable(["Projection", "Major semi-axis", "Minor semi-axis", "Tilt"], rows)


def blocks(result: "BudgetResult") -> Iterator[Shown]:
    yield Line(result.title)
    for name, output in result.outputs.items():
        yield Line()
        yield Line(heading(result, name), "bold")
        if output.contributions:
            yield contributions_table(result, name)
        yield output_facts(result, name) | trial_facts(result, name)
    if len(result.outputs) > 1:
        yield Line()
        yield Line("The outputs together", "bold")
        yield statement_table(result.statement)
        yield statement_facts(result.statement)
        yield Line()
        yield Line(region_text(result.ellipsoid), "bold")
        yield axes_table(result)
        yield region_facts(result)
    yield from result.notes
