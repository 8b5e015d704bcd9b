"""Corrected readings in a terminal."""

from acquire.analysis.correct import CorrectResult
from acquire.cli.terminal import facts, heading, notes
from acquire.report.numbers import Scale
from acquire.report.text import counts_text


def present(result: CorrectResult) -> None:
    used, unit = result.calibration, result.calibration["unit"]
    heading(result.simulated, [])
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
    facts(lines)
    notes(result.notes)
