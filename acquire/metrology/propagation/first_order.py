"""First-order propagation, Σy = G·Σx·Gᵀ, through a function of named inputs."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from acquire.metrology.arrays import Floats
from acquire.metrology.errors import DataError
from acquire.metrology.estimates import sources
from acquire.metrology.estimates.estimate import Estimate, as_estimate
from acquire.metrology.estimates.inputs import type_a

MeasurementModel = Callable[..., Any]
"""Takes the inputs as keywords. Returns one output, or several in a tuple or, by name, in a mapping."""

Inputs = Mapping[str, Any] | Estimate
Derivatives = Literal["auto", "exact", "central", "forward"]

MAX_PERTURBED = 5000
_STEPS = {"central": 2.0**-4, "forward": 2.0**-10}


def named_inputs(inputs: Inputs) -> dict[str, Estimate]:
    if isinstance(inputs, Estimate) and not inputs.names:
        raise DataError("the inputs need names: give a mapping, or a vector with names")
    return {name: as_estimate(given) for name, given in dict(inputs).items()}


def _gathered(outputs: Any) -> Estimate:
    if isinstance(outputs, tuple):
        return as_estimate(dict(enumerate(outputs))).named()
    return as_estimate(outputs)


def propagate(
    model: MeasurementModel, inputs: Inputs, *, derivatives: Derivatives = "auto", rowwise: bool = False
) -> Estimate:
    """The model's outputs, along the last axis where there are several. A singular point is refused.

    "auto" is exact for a model made of NumPy's functions, and takes central differences of any other. Differences
    call the model for each element of each input; or, with `rowwise`, for each input, which is right where a row
    of the outputs depends on the same row of the inputs alone.
    """
    given = named_inputs(inputs)
    result = linearised(model, given, derivatives, rowwise)
    if not (finite := np.isfinite(result.value) & np.isfinite(result.u)).all():
        where = tuple(np.argwhere(~finite)[0].tolist())
        bad = result[where]
        blamed = {t.source for t in bad.terms if not np.isfinite(t.scale)} or {t.source for t in bad.terms if t.scale}
        names = [name for name, x in given.items() if not blamed or blamed & x.by_source().keys()]
        position = f" at the index {list(where)}" if result.ndim > (len(result.names) > 1) else ""
        raise singular_point((bad.names or ("the model",))[0] + position, bad.value, {n: given[n].value for n in names})
    if (flat := result.u == 0).any() and any(x.u.any() for x in given.values()):
        _warn_of_higher_orders(model, given, result, flat)
    return result


def _warn_of_higher_orders(
    model: MeasurementModel, inputs: Mapping[str, Estimate], result: Estimate, flat: Any
) -> None:
    """Where an output has no first-order uncertainty, see whether one draw of the errors moves it all the same."""
    random, variates, drawn = np.random.default_rng(0), dict[tuple[sources.ErrorSource, int], Floats](), {}
    for name, x in inputs.items():
        drawn[name] = np.array(x.value)[()]
        for term in x.terms:
            if (key := (term.source, term.part)) not in variates:
                variates[key] = random.uniform(0.5, 1, term.source.size)
            copies = variates[key] if term.mix is None else term.mix @ variates[key]
            drawn[name] = drawn[name] + term.scale * copies[term.pick]
    with np.errstate(all="ignore"):
        moved = np.abs(_gathered(model(**drawn)).value - result.value)
    noise = 64 * np.spacing(np.abs(result.value)) + 1e-13 * max(np.abs(x.value).max() for x in inputs.values())
    if (flat & (moved > noise)).any():
        names = ", ".join(name for name, x in inputs.items() if x.u.any())
        message = f"an output has zero sensitivity to {names}, but a second-order effect: its u is not really zero"
        warnings.warn(message, RuntimeWarning, stacklevel=3)


def singular_point(output: str, value: float, inputs: Mapping[str, Any]) -> DataError:
    at = ", ".join(name if np.ndim(x) else f"{name} = {x:.10g}" for name, x in inputs.items())
    fault = "derivative" if np.isfinite(value) else "value"
    return DataError(f"{output} has no finite {fault} at {at}: this is a singular point, or outside the model's domain")


def linearised(
    model: MeasurementModel, inputs: Mapping[str, Estimate], derivatives: Derivatives, rowwise: bool
) -> Estimate:
    """As `propagate`, with NaN or infinity at a singular point."""
    if derivatives not in ("auto", "exact", *_STEPS):
        raise DataError(f"derivatives must be auto, exact, central or forward, and is {derivatives!r}")
    with np.errstate(all="ignore"):
        if derivatives in ("auto", "exact"):
            try:
                return _gathered(model(**inputs))
            except (TypeError, AttributeError, ValueError) as error:
                # This is how a black box refuses an estimate. A real fault comes again with plain numbers.
                if derivatives == "exact" or isinstance(error, DataError):
                    raise
        return _by_differences(model, inputs, "forward" if derivatives == "forward" else "central", rowwise)


def _by_differences(model: MeasurementModel, inputs: Mapping[str, Estimate], kind: str, rowwise: bool) -> Estimate:
    def call(changed: Mapping[str, Any]) -> Any:
        return model(**{name: np.array(changed.get(name, x.value))[()] for name, x in inputs.items()})

    def slope(name: str, step: Floats) -> tuple[Floats, Floats]:
        x = inputs[name].value
        high, low = x + step, x - step * (kind == "central")
        below = _gathered(call({name: low})).value if kind == "central" else centre.value
        return _gathered(call({name: high})).value - below, high - low

    centre = _gathered(outputs := call({}))
    varying = {name: Estimate(x.value, x.terms) for name, x in inputs.items() if x.u.any()}
    if not rowwise and sum(x.value.size for x in varying.values()) > MAX_PERTURBED:
        raise DataError(f"numerical derivatives are limited to {MAX_PERTURBED:,} inputs; for rows, pass rowwise=True")
    terms: list[sources.Term] = []
    for name, x in varying.items():
        step = np.where(x.u > 0, np.maximum(_STEPS[kind] * x.u, 2.0**-36 * np.abs(x.value)), 0.0)
        if rowwise or not x.ndim:
            rise, run = slope(name, step)
            if isinstance(outputs, tuple | Mapping):
                x, run = x[..., None], np.asarray(run)[..., None]
            terms += (x * np.where(run > 0, rise / run, 0.0)).terms
            continue
        jacobian = np.zeros((centre.value.size, x.value.size))
        for index in np.flatnonzero(step):
            rise, run = slope(name, step * (sources.counting(x.shape) == index))
            jacobian[:, index] = np.ravel(rise) / run.flat[index]
        terms += (jacobian @ x.reshape(-1)).reshape(centre.shape).terms
    return replace(centre, terms=sources.merged(terms, centre.shape))


def propagate_observations(
    model: MeasurementModel, observations: Mapping[str, ArrayLike], inputs: Inputs | None = None
) -> Estimate:
    """The mean of the model over the rows of observations that were read together (JCGM 100, 4.1.4).

    Its Type A part is the scatter of the results. `inputs` are further quantities, common to all rows.
    """
    type_a(observations)
    columns = {name: np.asarray(column, dtype=float) for name, column in observations.items()}
    others = {name: replace(x, units=()) for name, x in named_inputs({} if inputs is None else inputs).items()}
    each = propagate(model, {**others, **columns}, rowwise=True)
    scatter = type_a(each.value, name=", ".join(columns))
    return Estimate(scatter.value, scatter.terms + each.mean(axis=0).terms, each.names)
