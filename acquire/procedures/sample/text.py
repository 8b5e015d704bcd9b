"""A sampling run as sentences and tables."""

from collections.abc import Iterator

from acquire.procedures.sample.evaluation import MOSTLY_LOST, ChannelResult, DerivedResult, SamplingResult
from acquire.report import vector_text
from acquire.report.series_text import leading_facts, level_of
from acquire.report.text import Line, Shown, TextTable, run_ending, run_heading, setup_text
from acquire.units import Scale, format_quantity


def title(series: ChannelResult | DerivedResult) -> str:
    if isinstance(series, DerivedResult):
        return f"{series.name} = {series.formula}"
    return f"{series.name}: {setup_text(series)}"


def level(series: ChannelResult | DerivedResult) -> Scale:
    return level_of(series, series.range if isinstance(series, ChannelResult) else 0.0)


def facts(series: ChannelResult | DerivedResult) -> dict[str, str]:
    scale, u = level(series), format_quantity(series.u, series.unit, 2)
    found = leading_facts(series, scale)
    if isinstance(series, DerivedResult):
        return found | {"Median u": u}
    if series.calibration:
        raw = scale.to_match(series.raw_mean, series.average.u)
        found["Corrected"] = f"with calibration {series.calibration}; the mean as read is {raw} {scale.unit}"
    return found | {"Median u": f"{u} in value, {format_quantity(series.timing.u_t, 's', 2)} in time"}


def timing_facts(channel: ChannelResult) -> dict[str, str]:
    timing = channel.timing
    if channel.timed_by == "instrument":
        jitter = f"; jitter {format_quantity(timing.jitter, 's')}" if timing.jitter else ""
        return {"Timing": f"by the instrument, {format_quantity(timing.offset, 's')} after the slots{jitter}"}
    times = timing.lateness_median, timing.lateness_p99, timing.lateness_max, timing.jitter, timing.drift
    median, p99, worst, jitter, moved = (format_quantity(t, "s") for t in times)
    return {
        "Lateness": f"median {median}, 99th percentile {p99}, worst {worst}",
        "Jitter": f"{jitter}; the lateness moved by {moved} over the run",
    }


def headlines(result: SamplingResult) -> Iterator[str]:
    """What a reader must know before any figure."""
    yield from (str(note) for note in result.notes if note.code == MOSTLY_LOST)
    for channel in result.channels:
        if own := [alarm for alarm in result.alarms if alarm.channel == channel.name]:
            count = f"{len(own)} alarms, the first" if len(own) > 1 else "Alarm"
            ending = "" if own[-1].end is not None else f". {'The last' if own[1:] else 'It'} was not cleared"
            yield f"{count} at {own[0].start:.1f} s: {own[0].text}{ending}"


def alarm_table(result: SamplingResult) -> TextTable:
    rows = [[f"{a.start:.3f}", "not cleared" if a.end is None else f"{a.end:.3f}", a.text] for a in result.alarms]
    return TextTable(["From / s", "Until / s", "Alarm"], rows)


def blocks(result: SamplingResult) -> Iterator[Shown]:
    yield from run_heading(result.simulated, result.instruments)
    yield from (Line(text, "bold red") for text in headlines(result))
    for series in result.series:
        yield Line()
        yield Line(title(series), "bold")
        yield facts(series) | (timing_facts(series) if isinstance(series, ChannelResult) else {})
    if result.means and all(series.shape == "steady" for series in result.series):
        yield Line()
        yield Line(f"Means at {result.means.n} common instants", "bold")
        yield vector_text.statement_table(result.means.statement)
    yield from run_ending(result)
