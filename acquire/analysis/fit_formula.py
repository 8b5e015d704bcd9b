"""A user's formula, checked against the points and made into a model."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from acquire.analysis.fit_input import FitInput, with_estimates
from acquire.metrology.arrays import Floats
from acquire.metrology.errors import DataError
from acquire.metrology.estimates.estimate import Estimate
from acquire.metrology.fitting.models import FormulaModel
from acquire.metrology.propagation.formula import Formula

MAX_PARAMETERS = 100


def formula_model(
    text: str, start: Mapping[str, float], given: FitInput
) -> tuple[FormulaModel, Floats | None, FitInput]:
    """The model, its starting values, and the points with y as the left side of an equation has it."""
    left, equals, right = text.partition("=")
    formula = Formula((right if equals else left).strip())
    aliases = {f"x{row + 1}": row for row in range(len(given.x))} if len(given.x) > 1 else {"x": 0}
    rows = {name: row for name, row in aliases.items() if name not in start}
    rows |= {name: row for row, name in enumerate(given.x)}
    inputs = {name: rows[name] for name in formula.names if name in rows}
    if unused := [row for row in range(len(given.x)) if row not in inputs.values()]:
        raise DataError(f"it does not use the input {given.x[unused[0]]!r}; write that as {list(aliases)[unused[0]]}")
    names = [name for name in formula.names if name not in inputs]
    if not 1 <= len(names) <= MAX_PARAMETERS:
        raise DataError(f"it needs from 1 to {MAX_PARAMETERS} parameters, and has {len(names)}")
    if given.y in names and given.y not in start:
        raise DataError(f"{given.y!r} is what is fitted, so it can stand only to the left of =")
    if strays := [name for name in start if name not in names]:
        raise DataError(f"{strays[0]!r} has a starting value, and is none of the parameters {', '.join(names)}")
    if not all(math.isfinite(value) for value in start.values()):
        raise DataError("the starting values must be finite")
    missing = [name for name in names if name not in start]
    model = FormulaModel(formula, names if missing else list(start), inputs)
    if missing and not model.linear:
        example = ",".join(f"{name}={start.get(name, 1):g}" for name in names)
        raise DataError(f"it is nonlinear, and has no starting value for {', '.join(missing)}: give `start` {example}")
    values = None if missing else np.array(list(start.values()), dtype=float)
    return model, values, _transformed(left.strip(), given) if equals else given


def _transformed(text: str, given: FitInput) -> FitInput:
    if text in ("y", given.y):
        return given
    side, points = Formula(text), given.points
    if side.names not in (("y",), (given.y,)):
        raise DataError("the left of = must be y, or a formula in y alone")
    y, slopes = side.gradient({side.names[0]: points.y}, side.names)
    slope = slopes[:, 0]
    if not (finite := np.isfinite(y) & np.isfinite(slope)).all():
        raise DataError(f"{text} has no finite value or slope at y = {points.y[np.argmin(finite)]:g}")
    if series := given.series:
        values = series[-1].values
        shared = tuple(term.scaled(slope * term.scale) for term in values.terms)
        own = replace(
            series[-1], values=Estimate(y, shared), step=series[-1].step * float(np.abs(slope).max(initial=0))
        )
        given = replace(given, series=[*series[:-1], own])
    if columns := given.estimates:
        output = side.evaluate({side.names[0]: Estimate(columns[-1].value, columns[-1].terms)})
        return replace(with_estimates(given, [*columns[:-1], output]), y=text, notes=given.notes)
    cov_y, estimated = points.cov_y, points.estimated
    if cov_y is not None:
        cov_y = cov_y * (slope**2 if cov_y.ndim == 1 else np.outer(slope, slope))
    points = replace(points, y=y, cov_y=cov_y, estimated=estimated and (estimated[0] * slope**2, estimated[1]))
    return replace(given, points=points, y=text)
