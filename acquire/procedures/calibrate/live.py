"""A calibration's progress, in the words and numbers of its report."""

from acquire.certificate.tables import conventions, points_table, sweep_title
from acquire.procedures.calibrate.evaluation import evaluate
from acquire.runfile.reader import RunFile

_DRAWN = ("nominal", "error", "U", "tolerance_lower", "tolerance_upper", "verdict")


def document(run: RunFile) -> dict[str, object]:
    result = evaluate(run)
    sweeps = [
        {
            "title": sweep_title(sweep),
            "unit": sweep.unit,
            "has_errors": sweep.criteria.transfer.known,
            "input_unit": sweep.input_unit,
            "points": [{key: point[key] for key in _DRAWN} for point in plain["points"]],
            "table": vars(points_table(sweep)),
        }
        for sweep, plain in zip(result.sweeps, result.to_dict()["sweeps"], strict=True)
    ]
    return {
        "verdict": result.verdict,
        "conventions": conventions(result),
        "done": sum(point.status == "done" for point in run.points),
        "planned": len(run.points),
        "sweeps": sweeps,
    }
