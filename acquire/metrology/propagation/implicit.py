"""Propagation through implicit equations (JCGM 102 clause 6.3), and back through a model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from acquire.metrology.arrays import Floats
from acquire.metrology.errors import DataError
from acquire.metrology.estimates.estimate import Estimate, as_estimate, stack
from acquire.metrology.estimates.sources import FIRST, ErrorSource, Term
from acquire.metrology.propagation.first_order import Inputs, MeasurementModel, linearised, named_inputs

_ITERATIONS, _HALVINGS = 100, 400


def solve(equations: MeasurementModel, inputs: Inputs, start: Mapping[str, ArrayLike]) -> Estimate:
    """The unknowns at which the equations are zero, along a named last axis. Arrays are solved row by row.

    `equations` takes the inputs and the unknowns as keywords, and returns one residual for each unknown. Newton's
    method sets out from `start`. The result has no units.
    """
    given = {name: Estimate(x.value, x.terms) for name, x in named_inputs(inputs).items()}
    plain = {name: Estimate(x.value) for name, x in given.items()}
    unknowns, m = list(start), len(start)
    probe = ErrorSource("", 1, (np.inf,) * m, ("normal",))

    def listed(**values: Any) -> tuple[Any, ...]:
        residuals = equations(**values)
        result = tuple(residuals) if isinstance(residuals, tuple | list) else (residuals,)
        if len(result) != m:
            raise DataError(f"there are {len(result)} equations for the {m} unknowns {', '.join(unknowns)}")
        return result

    def residuals(known: Mapping[str, Estimate], y: Floats, sizes: Floats | None = None) -> Estimate:
        trial = {
            name: Estimate(y[..., n], () if sizes is None else (Term(probe, n, sizes[..., n], FIRST),))
            for n, name in enumerate(unknowns)
        }
        return linearised(listed, {**known, **trial}, "auto", rowwise=True)

    def newton(y: Floats) -> tuple[Floats, Floats]:
        sizes = 2.0**-14 * np.where(y == 0, 1.0, np.abs(y))
        h = residuals(plain, y, sizes)
        jacobian = np.zeros((*h.shape, m))
        for term in h.terms:
            jacobian[..., term.part] += term.scale / sizes[..., term.part, None]
        inverse = _inverse(jacobian, unknowns)
        return inverse, _times(inverse, h.value)

    y = stack(list(start.values()), axis=-1).value
    y = y + np.zeros(residuals(plain, y).shape)
    inverse, step = newton(y)
    for _ in range(_ITERATIONS):
        scale = np.abs(y) + np.abs(step) + np.finfo(float).tiny
        length = np.abs(step / scale).max(axis=-1, keepdims=True)
        if not (moving := length > 1e-12).any():
            break
        for _ in range(_HALVINGS):
            after = _times(inverse, residuals(plain, y - step).value)
            if not (worse := moving & ~(np.abs(after / scale).max(axis=-1, keepdims=True) < length)).any():
                break
            step = np.where(worse, step / 2, step)
            if ((y - step == y) | ~worse).all():
                break
        if (worse == moving).all():
            inverse, step = newton(y)
            break
        inverse, step = newton(y := y - step)
    error = (-inverse * residuals(given, y)[..., None, :]).sum(axis=-1)
    settled = np.abs(step) <= 1e-9 * np.abs(y) + 1e-6 * error.u + 1e-12 * np.abs(as_estimate(start).value)
    if not settled.all():
        raise DataError(f"no solution for {', '.join(unknowns)} was found; try another starting value")
    return Estimate(y - step, error.terms, tuple(unknowns))


def _times(matrices: Floats, vectors: Floats) -> Floats:
    result: Floats = (matrices * vectors[..., None, :]).sum(axis=-1)
    return result


def _inverse(jacobian: Floats, unknowns: list[str]) -> Floats:
    with np.errstate(all="ignore"):
        rows = np.abs(jacobian).max(axis=-1, keepdims=True)
        columns = np.abs(jacobian / rows).max(axis=-2, keepdims=True)
        balanced = jacobian / rows / columns
    single = len(unknowns) == 1
    if not np.isfinite(balanced).all() or (not single and np.linalg.cond(balanced).max() > 1e13):
        raise DataError(f"the equations do not determine {', '.join(unknowns)} here: this is a singular point")
    inverse: Floats = (balanced if single else np.linalg.inv(balanced)) / columns.swapaxes(-1, -2)
    inverse /= rows.swapaxes(-1, -2)
    return inverse


def invert(
    model: MeasurementModel, outputs: Estimate, start: Mapping[str, ArrayLike], inputs: Inputs | None = None
) -> Estimate:
    """The arguments named in `start` at which the model gives `outputs`: Σx = H·Σy·Hᵀ, with H = G⁻¹.

    Several outputs lie along the last axis. `inputs` are the model's other arguments, such as fitted parameters.
    """
    several = len(start) > 1
    if several and outputs.shape[-1:] != (len(start),):
        raise DataError(f"{len(start)} outputs along the last axis are needed to determine {', '.join(start)}")
    targets = {f"output {n}": outputs[..., n] if several else outputs for n in range(len(start))}

    def equations(**values: Any) -> list[Any]:
        wanted = [values.pop(key) for key in targets]
        results = model(**values)
        if isinstance(results, Mapping):
            results = [results[name] for name in (outputs.names if set(outputs.names) == set(results) else results)]
        elif not several and not isinstance(results, tuple | list):
            results = [results]
        return [result - target for result, target in zip(results, wanted, strict=True)]

    return solve(equations, {**named_inputs({} if inputs is None else inputs), **targets}, start)
