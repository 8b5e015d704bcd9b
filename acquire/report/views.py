"""The smaller results, as a terminal or a notebook shows them."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from acquire.report.text import (
    COLOURS,
    SIMULATED,
    Line,
    Shown,
    TextTable,
    counts_text,
    level_text,
    limit_text,
    range_text,
    ratio_text,
    run_heading,
)
from acquire.units import MISSING, Scale, format_duration, format_quantity

if TYPE_CHECKING:
    from acquire.analysis.correct import CorrectResult
    from acquire.analysis.plan import PlanResult, ReducedSweep
    from acquire.analysis.retime import RetimeResult
    from acquire.auditing.audit import AuditResult
    from acquire.certificate.certify import Certificate
    from acquire.demonstration import DemoResult
    from acquire.engine.preview import CheckResult, PlannedChannel
    from acquire.report.report import ReportResult
    from acquire.stream.collect import CollectResult
    from acquire.stream.publish import PublishResult

_CLAIMS = {"coverage": "", "bound": "bound ", "rate": "at most "}


def check_blocks(result: "CheckResult") -> Iterator[Shown]:
    yield from run_heading(result.simulated, result.instruments)
    yield Line()
    for channel in result.channels:
        role = " (reference)" if channel.role == "reference" else ""
        text = f"{channel.name}{role}: {channel.function}{range_text(channel)}"
        if channel.points:
            points = ", ".join(f"{point:.10g}" for point in channel.points)
            readings = f"{channel.readings} reading{'s' * (channel.readings != 1)}"
            yield Line(f"{text}; {points} {channel.points_unit}; {readings} after {channel.settle:g} s")
            if channel.predicted:
                yield _predictions(channel)
                yield Line()
        else:
            yield Line(f"{text}, on {channel.instrument}")
    if has_points := any(channel.points for channel in result.channels):
        yield Line("U is predicted from specifications and resolution; a noisy bench will give more.")
    if result.period is not None:
        pace = f"every {format_duration(result.period)}" if result.period else "as fast as the instrument answers"
        yield Line(f"Samples: {f'{result.count}, ' if result.count else ''}{pace}")
    if result.duration is None:
        yield Line(f"Duration: {'depends on the instrument' if result.count else 'until stopped'}")
    else:
        settling = ", plus the source's own settling" if has_points else ""
        yield Line(f"Duration: about {format_duration(result.duration)}{settling}")
    for probe in result.probes:
        found = f"reads {format_quantity(probe.value, probe.unit, 7)}" if math.isfinite(probe.value) else "has no value"
        outcome = f"FAILED: {probe.error}" if probe.error else f"works, and {found}"
        subject = f"{probe.instrument}, {probe.function}{range_text(probe)}"
        yield Line(f"Probe of {subject}: {outcome}", "bold red" if probe.error else "")
    yield from result.notes


def _predictions(channel: "PlannedChannel") -> TextTable:
    points = channel.predicted or []
    unit = channel.points_unit or channel.unit
    level = Scale.fitting([channel.range] if unit == channel.unit else channel.points or [], unit)
    small = Scale.fitting((size for p in points for size in (p.U, p.tolerance)), channel.unit)
    rows = [
        [
            level_text(p.nominal, level),
            small.two_digits(p.U),
            limit_text(p.tolerance, p.U, small).lstrip("+"),
            ratio_text(p.tur),
            small.two_digits(p.target_U),
            MISSING if math.isnan(p.U + p.target_U) else str(p.readings_needed or "none will do"),
        ]
        for p in points
    ]
    sizes = [f"{name}\n{small.unit}" for name in ("Predicted U", "Tolerance", "Target U")]
    return TextTable([f"Point\n{level.unit}", *sizes[:2], "TUR", sizes[2], "Readings\nfor the target"], rows)


def audit_blocks(result: "AuditResult") -> Iterator[Shown]:
    yield Line(f"{'Claimed':>15}{'Observed':>10}{'Limits':>16}{'Trials':>8}", "bold")
    for check in result.checks:
        claimed = f"{_CLAIMS[check.kind]}{100 * check.nominal:.3g} %"
        limits = f"{100 * check.low:.1f} to {100 * check.high:.1f}"
        figures = f"{claimed:>15}{100 * check.observed:>8.1f} %{limits:>16}{check.trials:>8}"
        yield Line(f"{figures}  {check.verdict}  {check.name}", COLOURS["fail"] if check.verdict == "fail" else "")
    for bow in result.bows:
        seen = f"{100 * bow.observed:.0f} % of {bow.trials} trials"
        yield Line(f"{bow.name}: a bow of {1e6 * bow.bow:.3g} ppm of range is detected nine times in ten ({seen})")
    yield from result.notes
    yield Line(f"Verdict: {result.verdict} (on simulators)", COLOURS[result.verdict])


def retime_blocks(result: "RetimeResult") -> Iterator[Shown]:
    yield from run_heading(result.simulated)
    yield Line(f"Grid: from {result.start:.15g} s, every {result.period:.15g} s")
    for channel in result.channels:
        yield Line(f"{channel.name}: {counts_text(channel.counts)}")
    yield from result.notes


def correct_blocks(result: "CorrectResult") -> Iterator[Shown]:
    used, unit = result.calibration, result.calibration["unit"]
    yield from run_heading(result.simulated)
    lines = {"From": f"{used['id']}, of {used['date'][:10]}" if used["date"] else used["id"]}
    if used["model"]:
        lines["Meter"] = f"{used['meter']} ({used['identity']}), {used['function']}, {used['range']:g} {unit} range"
    how = "between control points" if result.degree is None else f"a polynomial of degree {result.degree}"
    lines["Method"] = f"{how}, for readings from {result.span[0]:.4g} to {result.span[1]:.4g} {unit}"
    lines["Rows"] = counts_text(result.counts)
    if mean := result.mean:
        level, small = Scale.fitting([mean.value, mean.U], unit), Scale.fitting([mean.u], unit)
        shares = (f"{small.two_digits(u)} {small.unit}".strip() for u in (mean.u_calibration, mean.u_readings))
        lines["Mean"] = f"{level.plus_minus(mean.value, mean.U).strip()}, k = {mean.k:.2f}"
        lines["Its u"] = "{} from the calibration, {} from the readings".format(*shares)
    yield lines
    yield from result.notes


def plan_blocks(result: "PlanResult") -> Iterator[Shown]:
    """All but the sweeps is a comment, so the whole of it can be pasted into a bench file."""
    if result.simulated:
        yield Line(f"# {SIMULATED}", "bold yellow")
    for sweep in result.sweeps:
        for comment in _comments(sweep):
            yield Line(f"# {comment}", "dim")
        for line in sweep.toml.splitlines():
            yield Line(line)
        yield Line()
    if len(result.sweeps) > 1 and math.isfinite(result.time_saved):
        yield Line(f"# Time saved in all: {format_duration(result.time_saved)}", "dim")
    if match := result.bounds.match:
        yield Line(
            f"# Each dropped u is reproduced within a factor of {match:g}. A lower --match, or --max-u, may drop more."
        )
    for note in result.notes:
        yield Line(f"# Note: {note}")


def _comments(sweep: "ReducedSweep") -> list[str]:
    def size(value: float) -> str:
        return format_quantity(value, sweep.unit, 2).strip()

    meters = f" for {', '.join(sweep.meters)}" if sweep.meters else ""
    if not sweep.dropped:
        return [f"All {len(sweep.points)} points are needed{meters}; u reaches {size(sweep.max_u)}. No time is saved."]
    comments = [
        f"{len(sweep.points)} of {len(sweep.points) + len(sweep.dropped)} points will do{meters}"
        f"{'' if sweep.minimal else ' (fewer might)'}. Dropped: {', '.join(f'{x:.10g}' for x in sweep.dropped)}",
        f"u reaches {size(sweep.max_u)}, against {size(sweep.max_u_before)} with all points. "
        f"The dropped corrections are met within {size(sweep.max_deviation)}.",
    ]
    if math.isfinite(sweep.time_saved):
        comments.append(f"Time saved: {format_duration(sweep.time_saved)} of {format_duration(sweep.time_before)}")
    return comments


def certificate_blocks(result: "Certificate") -> list[Shown]:
    return [Line(", ".join([f"Certificate {result.number}: {result.verdict}", *result.marks]))]


def report_blocks(result: "ReportResult") -> list[Shown]:
    return [Line(f"Wrote {result.out}."), *(part for one in result.certificates for part in certificate_blocks(one))]


def publish_blocks(result: "PublishResult") -> Iterator[Shown]:
    yield Line(f"Sent {result.readings:,} readings and the results to {result.url}, under {result.prefix}.")


def collect_blocks(result: "CollectResult") -> Iterator[Shown]:
    for run in result.runs:
        missing = f", {run.missing:,} missing" if run.missing else ""
        yield Line(f"{run.file}: {run.status}, {run.readings:,} readings{missing}", "bold red" if missing else "")
    if not result.runs:
        yield Line("No run was heard of.")
    if result.rejected:
        yield Line(f"Malformed messages ignored: {result.rejected:,}")


def demo_blocks(result: "DemoResult") -> Iterator[Shown]:
    meter, transmitter = result.calibration.sweeps[0], result.transmitter.sweeps[0]
    yield Line()
    yield from run_heading(simulated=True)
    for title, sweep in (("A multimeter on its 10 V range", meter), ("A 4 to 20 mA transmitter", transmitter)):
        worst = max(sweep.points, key=lambda point: abs(point.error))
        scale = Scale.fitting([worst.error], sweep.unit)
        error, tolerance = scale.plus_minus(worst.error, worst.U), format_quantity(worst.tolerance, sweep.unit)
        yield Line()
        yield Line(f"{title}: {sweep.verdict}", "bold")
        yield Line(f"  Its largest error is {error} at {worst.nominal:g} V, where ±{tolerance} is allowed.")
        if hysteresis := sweep.hysteresis:
            yield Line(f"  Its hysteresis is {scale.plus_minus(hysteresis.value, hysteresis.U)}.")
    before, after = (format_quantity(rms, "V", 2) for rms in (result.scatter_before, result.scatter_after))
    yield Line()
    yield Line("A 5 V sine, sampled at slightly uneven times", "bold")
    yield Line(f"  Taken as evenly spaced, the samples lie {before} rms from a sine.")
    yield Line(f"  Retimed to even instants, they lie {after} rms from a sine.")
    yield Line()
    yield Line("Each ± after a value is its uncertainty, for 95 % coverage. Open these files:", "bold")
    for path in sorted(result.reports, key=lambda path: path.endswith(".html")):
        yield Line(f"  {path}")
