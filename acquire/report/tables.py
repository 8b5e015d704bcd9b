"""Results as tables and sentences of text, so that the terminal and the page show the same numbers."""

from dataclasses import dataclass

from acquire.pipeline.calibration import CalibrationResult, SweepResult
from acquire.pipeline.identification import SIGNIFICANCE, FitResult, Linearity
from acquire.pipeline.sampling import ChannelResult
from acquire.report import numbers
from acquire.report.numbers import Scale, plain, quantity

SIMULATED = "SIMULATED: these readings come from simulators, not from real instruments."


@dataclass(frozen=True)
class Table:
    heads: list[str]
    rows: list[list[str]]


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


def linearity_text(test: Linearity) -> str:
    if test.verdict == "untested":
        return "untested: it needs stated uncertainties and at least three levels"
    p = "p < 0.0001" if test.p < 1e-4 else f"p = {test.p:.2g}"
    return f"{test.verdict} (χ² = {test.chi2:.1f} on {test.dof} dof, {p}; nonlinear below {SIGNIFICANCE})"


def conventions(result: CalibrationResult) -> str:
    return f"Error is reading − reference. U covers {100 * result.coverage:g} %. Rule: {result.decision_rule}."


def parameters_table(fit: FitResult) -> Table:
    bare = Scale("")
    rows = [
        [name, bare.to_match(p.value, p.u), bare.two_digits(p.u), plain(p.k, ".2f"), bare.two_digits(p.U)]
        for name, p in fit.parameters.items()
    ]
    return Table(["Parameter", "Value", "u", "k", "U (95 %)"], rows)


def counts_text(counts: dict[str, int]) -> str:
    return ", ".join(f"{count} {status}" for status, count in counts.items())


def channel_title(channel: ChannelResult) -> str:
    return f"{channel.name}: {channel.function} on {channel.instrument}, {quantity(channel.range, channel.unit)} range"


def channel_facts(channel: ChannelResult) -> dict[str, str]:
    level, timing = Scale.fitting([channel.range], channel.unit), channel.timing
    mean, low, high = (level.to_match(value, channel.u) for value in (channel.mean, channel.min, channel.max))
    median, p99, worst = (quantity(t, "s") for t in (timing.lateness_median, timing.lateness_p99, timing.lateness_max))
    return {
        "Slots": f"{channel.slots} ({counts_text(channel.counts)})",
        "Values": f"mean {mean}, from {low} to {high} {level.unit}; sd {quantity(channel.sd, channel.unit)}",
        "Median u": f"{quantity(channel.u, channel.unit, 2)} in value, {quantity(timing.u_t, 's', 2)} in time",
        "Lateness": f"median {median}, 99th percentile {p99}, worst {worst}",
        "Jitter": f"{quantity(timing.jitter, 's')}; drift over the run {quantity(timing.drift, 's')}",
    }
