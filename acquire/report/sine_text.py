"""Figures with their 95 % intervals as sentences, and those of a sine."""

import math

from acquire.analysis.fit_figures import Parameter, Sine
from acquire.units import Scale, format_quantity

_PERCENT, _DEGREES = Scale("%", 0.01), Scale("°", math.pi / 180)


def interval_text(figure: Parameter, unit: str | Scale) -> str:
    scale = unit if isinstance(unit, Scale) else Scale.fitting([figure.value, figure.U], unit)
    return scale.plus_minus(figure.value, figure.U, sign="").strip()


def _angle(figure: Parameter) -> str:
    if math.pi <= figure.U:
        return "not known: its uncertainty is more than half a cycle"
    return f"{interval_text(figure, Scale('rad'))}, or {interval_text(figure, _DEGREES)}"


def sine_facts(sine: Sine, unit: str, reference_unit: str = "", time: str = "s") -> dict[str, str]:
    facts = {}
    if sine.gain and sine.phase_shift:
        ratio = "" if unit == reference_unit else f"{unit or 1}/{reference_unit or 1}"
        facts["Gain"] = f"{interval_text(sine.gain, Scale(ratio))} from {sine.reference}"
        facts["Shift"] = _angle(sine.phase_shift)
    facts |= {
        "Amplitude": f"{interval_text(sine.amplitude, unit)}; each ± is a 95 % interval",
        "Frequency": interval_text(sine.frequency, "Hz" if time == "s" else Scale(f"per {time}")),
        "Phase": _angle(sine.phase),
        "Offset": interval_text(sine.offset, unit),
        "RMS": f"{interval_text(sine.rms, unit)} of the sine, {interval_text(sine.total_rms, unit)} in all",
    }
    if sine.thd:
        found = [f"{one.order}: {interval_text(one.ratio, _PERCENT)}" for one in sine.harmonics if _is_seen(one.ratio)]
        facts["Harmonics"] = "; ".join(found) or "none stands out from the noise"
        facts["THD"] = f"{interval_text(sine.thd, _PERCENT)}, up to harmonic {sine.harmonics[-1].order}"
    if sine.effective_bits:
        facts["Eff. bits"] = f"{interval_text(sine.effective_bits, '')} of {format_quantity(sine.span, unit)}"
    return facts


def _is_seen(ratio: Parameter) -> bool:
    """Of nine harmonics that are only noise, one would pass its own U in a third of the records."""
    return ratio.value > 1.5 * ratio.U
