"""The statements of a certificate, in the same words for every format."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from datetime import datetime

from acquire.analysis.calibration_result import SweepResult
from acquire.certificate.certify import Certificate
from acquire.certificate.details import Condition, Device
from acquire.certificate.history import YEAR, PointDrift, SweepDrift
from acquire.certificate.item_runs import ItemRun, with_identity
from acquire.certificate.tables import AT_CAPABILITY, level_scale, risk_text, sweep_name
from acquire.metrology.estimates.coverage import COVERAGE
from acquire.notes import Note
from acquire.report.fit_text import share_text
from acquire.report.text import SIMULATED, TextTable, counts_text, level_text, ratio_text
from acquire.units import MISSING, Scale, format_quantity

TITLE = "Calibration certificate"
NOT_STATED = "not stated"
SCOPE = (
    "The results concern only the item described, at the time and under the conditions of its calibration. "
    "This certificate may be reproduced only in full."
)
RECOMPUTING = (
    "Every number follows from the run file. The digest is the SHA-256 of its raw readings, and the full digest covers "
    "all else in it too. The command “acquire show RUN --json” works them out again, "
    "and the results by the run's own details."
)
DRIFT = (
    "The drift is the weighted slope through the errors of successive runs, leaving out each step across an "
    "adjustment. The dates carry it on in a straight line from the latest error; the earliest also allows for the U "
    "of both. They are estimates, and no recommendation of an interval."
)
_HORIZON = 20


def warnings(certificate: Certificate) -> dict[str, str]:
    """What a reader must see first, by kind."""
    unfinished = []
    for stage, run in certificate.stages:
        which = f"the run{f' {stage}' if stage else ''}"
        if run.status != "complete":
            unfinished.append(f"{which} is {run.status}{f' ({run.result.message})' if run.result.message else ''}")
        if run.lacking:
            unfinished.append(f"{which} has no result at {run.lacking} of its points")
    found = {
        "simulated": certificate.simulated and SIMULATED,
        "incomplete": unfinished and f"INCOMPLETE: {'; '.join(unfinished)}.",
        "draft": certificate.draft and f"DRAFT, not valid for issue. Missing: {', '.join(certificate.missing)}.",
        "flags": certificate.flags and _flags(certificate.flags),
    }
    return {kind: text for kind, text in found.items() if isinstance(text, str)}


def _flags(flags: list[Note]) -> str:
    if len(flags) == 1:
        return f"At the time of calibration {flags[0]}."
    return "\n".join(["At the time of calibration:", *(f"• {flag}" for flag in flags)])


def device_name(device: Device) -> str:
    return ", ".join(filter(None, [device.description, f"{device.manufacturer} {device.model}".strip()]))


def subject(certificate: Certificate) -> str:
    item, run = certificate.item, certificate.final
    number = (item.serial and f"serial number {item.serial}") or (item.asset and f"asset number {item.asset}")
    named = ", ".join(filter(None, [device_name(item), number, f"“{certificate.meter}”" * (len(run.meters) > 1)]))
    return f"{named}, calibrated on {certificate.performed[1]}."


def tally(certificate: Certificate, run: ItemRun) -> str:
    """The points behind a stage's verdict."""
    standing = certificate.standing if run is certificate.final else []
    counts = Counter([point.verdict for sweep in run.sweeps for point in sweep.points] + standing)
    total = counts.total()
    text = f"{total} point{'s' * (total != 1)}: {counts_text({str(key): n for key, n in counts.most_common()})}"
    return f"{text}; {len(standing)} measured only as found" if standing else text


def condition_text(condition: Condition | None, unit: str) -> str:
    return condition.text(unit) if condition else NOT_STATED


def ambient(run: ItemRun) -> str:
    temperature, humidity = condition_text(run.details.temperature, "°C"), condition_text(run.details.humidity, "%")
    return f"temperature {temperature}, relative humidity {humidity}"


def method(run: ItemRun) -> str:
    bench = {part.name: part for part in run.result.instruments}
    named = {
        name: device_name(run.standards.get(name) or with_identity(Device(), part)) or name
        for name, part in bench.items()
    }
    standard, first = named[run.standard], run.sweeps[0]
    source = device_name(with_identity(Device(), bench[run.source]))
    if all(sweep.setup.short for sweep in run.sweeps):
        text = "The item's zero was read."
    elif first.kind == "source":
        text = f"A reference meter ({standard}) read the item's output at each setting. It is the standard."
    elif first.kind == "transducer":
        given = (
            f"the standard ({standard})"
            if run.source == run.standard
            else f"a source ({source}), and read by a reference meter ({standard})"
        )
        read = f"Its output was read by a second standard ({named[run.output_meter]})."
        text = f"The item's input was given by {given}. {read}"
    elif run.source == run.standard:
        text = f"The item's readings were compared with the output of the standard ({standard})."
    else:
        text = (
            f"The item and a reference meter ({standard}) read the output of one source ({source}) in "
            "turn. The reference meter is the standard, and gives the reference values."
        )
    if run.instrument.model == "manual":
        text += " An operator set the item." if first.kind == "source" else " An operator read the item's display."
    if any(sweep.setup.short for sweep in run.sweeps):
        text += " In results headed “short” or “open”, no standard was connected, and the reference value is zero."
    if any(sweep.setup.null for sweep in run.sweeps):
        text += " In results headed “nulled”, the error with the source at zero was subtracted from each reading."
    if any(sweep.criteria.trimmed for sweep in run.sweeps):
        text += " In results headed “trimmed”, the source was moved until the item showed the nominal value."
    counts = sorted({point.n for sweep in run.sweeps for point in sweep.points if point.n})
    if counts == [1]:
        text += " One reading was taken at each point."
    elif counts:
        text += f" Each result is the mean of {' to '.join(map(str, dict.fromkeys([counts[0], counts[-1]])))} readings."
    if run.accuracies:
        text += f" Basis of the standard's uncertainty: {'; '.join(run.accuracies)}."
    if not any(sweep.criteria.transfer.known for sweep in run.sweeps):
        return text
    shown = "setting" if first.kind == "source" else "reading"
    against = "the nominal output at the reference value" if first.input else "the reference value"
    return f"{text} The error is the {shown} less {against}; the correction is its negative."


def by_stage(certificate: Certificate, say: Callable[[ItemRun], str]) -> str:
    """Once if it is the same as found and as left, and otherwise a line for each."""
    texts = {stage: say(run) for stage, run in certificate.stages}
    if len(set(texts.values())) == 1:
        return say(certificate.final)
    return "\n".join(f"{stage.capitalize()}: {text}" for stage, text in texts.items())


def traceability(certificate: Certificate) -> str:
    """Empty unless each run's standard has a certificate, is not overdue, and was used as it is specified."""
    certified = all(run.standards[name].certificate for _, run in certificate.stages for name in run.traced)
    if certificate.simulated or any(flag.code != "unsettled" for flag in certificate.flags) or not certified:
        return ""
    return "The results are metrologically traceable through the certificates of the standards listed."


def uncertainty(certificate: Certificate) -> str:
    text = (
        "U is the expanded uncertainty of the error: the combined standard uncertainty, evaluated after JCGM 100, "
        f"times the coverage factor k, for a coverage probability of {100 * COVERAGE:g} %. k follows from the "
        "effective degrees of freedom (dof) and the distributions of the terms. U holds the item's repeatability and "
        "resolution, the standards' uncertainty, and any further terms that are listed. "
        f"It leaves out {_left_out(certificate)}."
    )
    if any(point.at_capability for _, run in certificate.stages for sweep in run.sweeps for point in sweep.points):
        text += f" A U marked {AT_CAPABILITY} is raised to the laboratory's declared capability."
    return text


def _left_out(certificate: Certificate) -> str:
    sweeps = [sweep for _, run in certificate.stages for sweep in run.sweeps]
    effects = []
    for effect in dict.fromkeys(effect for sweep in sweeps for effect in sweep.left_out):
        titles = dict.fromkeys(sweep.title for sweep in sweeps if effect in sweep.left_out)
        is_everywhere = all(effect in sweep.left_out for sweep in sweeps)
        effects.append(effect if is_everywhere else f"{effect} (in results for {'; '.join(titles)})")
    return " and ".join(filter(None, [", ".join(effects), "the item's later drift"]))


def terms_table(certificate: Certificate) -> TextTable:
    """The laboratory's own lines of the budgets, each with the sweeps that have it."""
    sweeps = [sweep for _, run in certificate.stages for sweep in run.sweeps]
    having: dict[tuple[str, ...], list[SweepResult]] = defaultdict(list)
    for sweep in sweeps:
        for term in sweep.terms:
            unit = sweep.unit if term.at_output else sweep.input_unit
            parts = [share_text(1e6 * term.relative, 3)] * bool(term.relative)
            parts += [format_quantity(term.absolute, unit, 3)] * bool(term.absolute)
            side = (" at the output" if term.at_output else " at the input") * bool(sweep.input)
            shape = f"normal, k = {term.k:g}" if term.k else "rectangular"
            having[
                term.name,
                f"±({' + '.join(parts)}){side}" if len(parts) > 1 else f"±{parts[0]}{side}",
                shape,
                term.source,
            ].append(sweep)
    rows = []
    for row, own in having.items():
        whole = {s.title for s in own} - {s.title for s in sweeps if not any(s is one for one in own)}
        rows.append([*row, "; ".join(dict.fromkeys(s.title if s.title in whole else sweep_name(s) for s in own))])
    return TextTable(["Term", "Limit", "Distribution", "Basis", "In the results for"], rows)


def setup_text(sweep: SweepResult) -> str:
    """The meter's settings, the wiring and the settling time."""
    setup = sweep.setup
    settling = "" if setup.settle is None else f"{setup.settle:g} s"
    facts = {
        "Meter" if sweep.kind == "meter" else "Standard meter": ", ".join(_settings(sweep)),
        "Wiring": "; ".join(filter(None, [_usual_wiring(sweep), setup.wiring.rstrip(".")])),
        "Settling": settling + (f", then until steady, at most {setup.until_steady:g} s" if setup.until_steady else ""),
    }
    return " ".join(f"{name}: {text}." for name, text in facts.items() if text)


def _settings(sweep: SweepResult) -> Iterator[str]:
    setup = sweep.setup
    if sweep.range and sweep.kind == "transducer":  # a meter's own is in the heading
        yield f"{format_quantity(sweep.range, sweep.unit, 6)} range"
    if setup.nplc:
        yield f"integration over {setup.nplc:g} mains cycle{'s' * (setup.nplc != 1)}"
    if setup.aperture:
        yield f"aperture {format_quantity(setup.aperture, 's', 6)}"
    if setup.autozero is not None:
        yield f"autozero {'on' if setup.autozero else 'off'}"
    if setup.ac_mode:
        yield setup.ac_mode
    if setup.trigger_delay is not None:
        yield f"trigger delay {format_quantity(setup.trigger_delay, 's', 6)}"


def _usual_wiring(sweep: SweepResult) -> str:
    wires = "four" if sweep.function == "ohm4" else "two"
    if sweep.setup.short:
        return "input open" if sweep.unit == "A" else f"a {wires}-wire short at the input"
    is_told = "lead" in sweep.setup.wiring or "wire" in sweep.setup.wiring
    return f"{wires} wires" if not (sweep.input or is_told) and sweep.unit in ("V", "A", "Ω", "Hz") else ""


def low_tur(certificate: Certificate) -> str:
    """Empty if every point reaches the target."""
    if not (low := certificate.final.low_tur):
        return ""
    (sweep, point), total = low[0], sum(len(sweep.points) for sweep in certificate.final.sweeps)
    return (
        f"The test uncertainty ratio (TUR) is below {sweep.criteria.target_tur:g} at {len(low)} of {total} "
        f"point{'s' * (total != 1)}. The lowest is {ratio_text(point.tur)}, at "
        f"{format_quantity(point.nominal, sweep.input_unit, 6)} ({sweep_name(sweep)})."
    )


def replaced(certificate: Certificate) -> dict[str, str]:
    details = certificate.details
    return {"Replaces": details.replaces and f"certificate {details.replaces}", "Amendment": details.amendment}


def specification(certificate: Certificate) -> str:
    """Where there are several, the one that most sweeps have comes first, and the others name their sweeps."""
    sweeps: dict[str, list[str]] = defaultdict(list)
    for sweep in (sweep for _, run in certificate.stages for sweep in run.sweeps):
        sweeps[sweep.criteria.source or "none is known"].append(sweep_name(sweep))
    main, *others = sorted(sweeps, key=lambda source: -len(sweeps[source]))
    exceptions = [f"{name}: {source}" for source in others for name in dict.fromkeys(sweeps[source])]
    return "\n".join([f"{main}, except for" if others else main, *exceptions])


def decision_rule(certificate: Certificate) -> str:
    rule = certificate.final.sweeps[0].criteria.rule
    outcome = {
        "simple": "passes if its error is within the tolerance, and otherwise fails",
        "ilac-g8-binary": "passes if its error is inside the tolerance by the guard band or more, and otherwise fails",
        "z540.3-method-6": "passes if its error is within the tolerance less a guard band, chosen to hold the "
        "global risk of false acceptance to about 2 % at worst, and otherwise fails",
    }.get(
        rule.name,
        "passes if its error is inside the tolerance by the guard band or more, fails if it is outside by more than "
        "that, and is otherwise indeterminate",
    )
    words = str(rule)
    return (
        f"{words[0].upper()}{words[1:]}. A point {outcome}. The item passes only if every point does. "
        "Verdicts come from the unrounded values."
    )


def risks(certificate: Certificate) -> str:
    sweeps = [sweep for _, run in certificate.stages for sweep in run.sweeps]
    text = "TUR is the tolerance over U, and PC the probability that the error is within tolerance."
    if known := [point for sweep in sweeps for point in sweep.points if math.isfinite(point.false_accept)]:
        accept, reject = (max(getattr(point, name) for point in known) for name in ("false_accept", "false_reject"))
        text += (
            f" Assuming normal errors, and that {100 * sweeps[0].criteria.in_tolerance:g} % of such items are in "
            f"tolerance, the largest global risk at any point is {risk_text(accept)} % of passing one that is not "
            f"(PFA), and {risk_text(reject)} % of not passing one that is (PFR)."
        )
    return text


def standards_table(certificate: Certificate) -> TextTable:
    rows = []
    for name, standard in certificate.standards:
        late = set(standard.overdue(name, certificate.performed[1])) & set(certificate.flags)
        cells = [standard.serial or standard.asset, standard.certificate, standard.calibrated_by, standard.calibrated]
        due = f"{standard.due or MISSING}{', OVERDUE' if late else ''}"
        rows.append(
            [
                f"{described} ({name})" if (described := device_name(standard)) else name,
                *(str(cell or MISSING) for cell in cells),
                due,
            ]
        )
    return TextTable(["Standard", "Serial no.", "Certificate", "Calibrated by", "Calibrated", "Due"], rows)


def drift_scale(sweep: SweepResult, drift: SweepDrift) -> Scale:
    return Scale.fitting((value for point in drift.points for value in (point.rate, point.U)), sweep.unit)


def leaving(point: PointDrift, started: str) -> tuple[str, str]:
    """When the point would leave tolerance, and when at the earliest."""

    def when(years: float) -> str:
        if math.isnan(years):
            return MISSING
        if years > _HORIZON:
            return f"beyond {_HORIZON} years"
        return f"{datetime.fromisoformat(started) + years * YEAR:%Y-%m}" if years else "now"

    unclear = math.isnan(point.years_left) and not math.isnan(point.years_left_at_least)
    return "no clear drift" if unclear else when(point.years_left), when(point.years_left_at_least)


def drift_table(sweep: SweepResult, drift: SweepDrift, started: str) -> TextTable:
    level, small = level_scale(sweep), drift_scale(sweep, drift)
    rows = [
        [
            level_text(point.nominal, level),
            str(len(point.observations)),
            small.to_match(point.rate, point.U, "+"),
            small.two_digits(point.U),
            *leaving(point, started),
        ]
        for point in drift.points
    ]
    rates = [f"{name}\n{small.unit} a year" for name in ("Drift", "U")]
    return TextTable([f"Point\n{level.unit}", "Runs", *rates, "Leaves tolerance", "At the earliest"], rows)


def runs(certificate: Certificate) -> list[tuple[str, ItemRun]]:
    """Every run that the certificate rests on, with its part in it."""
    stated = [(f"Run {stage}".strip(), run) for stage, run in certificate.stages]
    return stated + [("Earlier run", run) for run in certificate.history]
