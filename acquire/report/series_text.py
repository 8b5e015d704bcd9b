"""The statistics of a series in time, as sentences and tables."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from acquire.analysis.statistics import Statistics
from acquire.report.sine_text import interval_text, sine_facts
from acquire.report.text import Line, Shown, TextTable, counts_text
from acquire.units import Scale, format_quantity

if TYPE_CHECKING:
    from acquire.analysis.show_table import TableResult

_LONG_TIMES = (Scale("d", 86400), Scale("h", 3600), Scale("min", 60))


def time_scale(span: float) -> Scale:
    return next((scale for scale in _LONG_TIMES if span > 3 * scale.size), Scale.fitting([min(span, 1.0)], "s"))


def time_text(seconds: float) -> str:
    scale = time_scale(seconds)
    return f"{seconds / scale.size:.4g} {scale.unit}"


def level_of(result: Statistics, span: float = 0.0) -> Scale:
    return Scale.fitting([span or max(abs(result.min), abs(result.max))], result.unit)


def leading_facts(result: Statistics, level: Scale) -> dict[str, str]:
    """Those that suit the signal's shape, and then the extent of the values."""
    if result.sine:
        facts = sine_facts(result.sine, result.unit)
    elif step := result.step:
        when = f"half done between {step.start:.7g} s and {step.end:.7g} s"
        facts = {
            "Step": f"{interval_text(step.height, result.unit)} at 95 %; it is {when}",
            "Before": interval_text(step.before, level),
            "After": interval_text(step.after, level),
        }
    else:
        facts = steady_facts(result, level)
    if result.average.n:
        low, high = (level.to_match(value, min(result.sd, result.u)) for value in (result.min, result.max))
        facts["Values"] = (
            f"from {low} to {f'{high} {level.unit}'.strip()}; sd {format_quantity(result.sd, result.unit)}"
        )
    return facts | {"Slots": f"{result.slots} ({counts_text(result.counts)})"}


def steady_facts(result: Statistics, level: Scale) -> dict[str, str]:
    """The mean, the drift and the Allan deviation."""
    if not (mean := result.average).n:
        return {}
    unit, facts = result.unit, {}
    facts["Mean"] = f"{level.to_match(mean.value, mean.u_scatter)} {level.unit}".strip()
    if math.isfinite(mean.U):
        facts["Mean"] = f"{level.plus_minus(mean.value, mean.U, sign='').strip()} at 95 %, k = {mean.k:.2f}"
    if mean.n > 1:
        lasting, scatter = (format_quantity(u, unit, 2) for u in (mean.u_systematic, mean.u_scatter))
        worth = f"the {mean.n} values are worth {mean.n_effective:.0f} independent ones"
        facts["Its u"] = f"{f'{lasting} systematic, ' if mean.u_systematic else ''}{scatter} from scatter; {worth}"
    if math.isfinite(result.drift.value):
        facts["Drift"] = _drift_text(result)
    if result.allan:
        first, best = result.allan[0], min(result.allan, key=lambda point: point.oadev)
        lowest = "" if best is first else f"; lowest {format_quantity(best.oadev, unit, 2)} at {time_text(best.tau)}"
        facts["Allan dev."] = f"{format_quantity(first.oadev, unit, 2)} at {time_text(first.tau)}{lowest}"
    return facts


def _drift_text(result: Statistics) -> str:
    """Per second, or per the longest unit of time that the series has several of."""
    drift, per = result.drift, time_scale(max(result.slots * result.allan[0].tau if result.allan else 0.0, 1.0))
    value, u = drift.value * per.size, drift.u * per.size
    rate = Scale.fitting([max(abs(value), u)], result.unit)
    unit = f"{rate.unit}/{per.unit}" if rate.unit else f"per {per.unit}"
    verdict = "significant" if drift.significant else "not significant"
    return f"{rate.to_match(value, u, '+')} {unit}, u {rate.two_digits(u)} {unit}: {verdict}"


def allan_table(result: Statistics) -> TextTable:
    rows = [
        [
            time_text(point.tau),
            *(format_quantity(x, result.unit) for x in (point.oadev, point.adev)),
            str(point.n),
        ]
        for point in result.allan
    ]
    return TextTable(["Averaging time", "Overlapping", "Classic", "Pairs"], rows)


def table_blocks(result: "TableResult") -> Iterator[Shown]:
    for one in result.channels:
        yield Line(one.name, "bold")
        yield leading_facts(one, level_of(one)) | steady_facts(one, level_of(one))
        if one.allan:
            yield Line()
            yield allan_table(one)
        yield Line()
    yield from result.notes
