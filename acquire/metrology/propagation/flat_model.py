"""A model as a function from one vector to another, evaluated at many points at once."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from acquire.metrology.arrays import Floats
from acquire.metrology.errors import DataError
from acquire.metrology.estimates.estimate import Estimate, as_estimate, joined
from acquire.metrology.estimates.sources import FIRST, ErrorSource, Term
from acquire.metrology.propagation.first_order import Derivatives, Inputs, MeasurementModel, linearised, named_inputs

MAX_INPUTS = 2000


def _element_names(name: str, shape: tuple[int, ...]) -> list[str]:
    return [name + (str(list(index)) if index else "") for index in np.ndindex(shape)]


class FlatModel:
    """`x` holds every element of every input. Points are the columns of an array.

    The model is given all points in one call, along a last axis, if a trial shows that this gives what separate
    calls give. A model that sums over everything, or takes only floats, is called for each point.
    """

    def __init__(self, model: MeasurementModel, inputs: Inputs) -> None:
        self._model = model
        self.inputs = named_inputs(inputs)
        self.names = [label for name, x in self.inputs.items() for label in _element_names(name, x.shape)]
        if not 0 < len(self.names) <= MAX_INPUTS:
            raise DataError(f"a model needs from 1 to {MAX_INPUTS:,} input values, and has {len(self.names):,}")
        flat = [x.reshape(-1) for x in self.inputs.values()]
        self.x = joined(flat, [x.shape for x in flat], np.concatenate)
        self._ends = np.cumsum([len(x) for x in flat]).tolist()
        with np.errstate(all="ignore"):
            outputs = self._outputs(self._arguments(self.x.value))
        self._shapes = [np.shape(output) for output in outputs.values()]
        self.outputs = [label for item in zip(outputs, self._shapes, strict=True) for label in _element_names(*item)]
        self._batched = False
        trial = self.x.value[:, None] + self.x.u[:, None] * np.random.default_rng(0).uniform(-1, 1, (len(self.x), 7))
        separate = self.values(trial)
        self._batched = True
        try:
            spread = np.ptp(np.nan_to_num(separate, posinf=0, neginf=0), axis=1, keepdims=True)
            self._batched = np.allclose(self.values(trial), separate, rtol=1e-14, atol=1e-6 * spread, equal_nan=True)
        except (TypeError, ValueError, IndexError):
            self._batched = False

    def _arguments(self, points: Floats) -> dict[str, Any]:
        return {
            name: points[end - x.value.size : end].reshape(x.shape + points.shape[1:]).copy()[()]
            for (name, x), end in zip(self.inputs.items(), self._ends, strict=True)
        }

    def _outputs(self, arguments: Mapping[str, Any]) -> Mapping[str, Any]:
        outputs = self._model(**arguments)
        if isinstance(outputs, tuple):
            return {f"y{n + 1}": output for n, output in enumerate(outputs)}
        return outputs if isinstance(outputs, Mapping) else {"y": outputs}

    def _rows(self, outputs: Sequence[Any], points: tuple[int, ...]) -> Any:
        laid = zip(outputs, self._shapes, strict=True)
        return np.concatenate([np.broadcast_to(y, shape + points).reshape(-1, *points) for y, shape in laid])

    def units(self) -> tuple[str, ...]:
        """Of the outputs. Running the model on inputs that have units also checks them. A black box tells nothing."""
        if not any(any(x.units) for x in self.inputs.values()):
            return ()
        try:
            with np.errstate(all="ignore"):
                outputs = self._outputs({name: replace(x, terms=()) for name, x in self.inputs.items()})
        except DataError:
            raise
        except (TypeError, AttributeError, ValueError):
            return ()
        results = [as_estimate(y) for y in outputs.values()]
        return tuple(
            unit for y in results for unit in np.broadcast_to(y.units or ("",), y.shape or (1,)).ravel().tolist()
        )

    def values(self, points: Floats) -> Floats:
        """One row for each output."""
        if points.ndim == 2 and not self._batched:
            return np.column_stack([self.values(point) for point in points.T])
        with np.errstate(all="ignore"):
            outputs = list(self._outputs(self._arguments(points)).values())
        return np.asarray(self._rows(outputs, points.shape[1:]), dtype=float)

    def contributions(self, points: Floats, derivatives: Derivatives) -> Floats:
        """Each derivative times its input's u, with the shape (inputs, outputs, points)."""
        if points.ndim == 2 and (not self._batched or derivatives != "exact"):
            return np.stack([self.contributions(point, derivatives) for point in points.T], axis=-1)
        probe = ErrorSource("", 1, (np.inf,) * len(self.x), ("normal",))
        arguments = {}
        for (name, value), end in zip(self._arguments(points).items(), self._ends, strict=True):
            size, shape = self.inputs[name].value.size, self.inputs[name].shape + (1,) * (points.ndim - 1)
            scales = enumerate(np.diag(self.x.u[end - size : end]), end - size)
            terms = (Term(probe, part, scale.reshape(shape), FIRST) for part, scale in scales if scale.any())
            arguments[name] = Estimate(value, tuple(terms))

        def flat(**values: Any) -> Any:
            return self._rows([as_estimate(y) for y in self._outputs(values).values()], points.shape[1:])

        y = linearised(flat, arguments, derivatives, rowwise=False)
        result = np.zeros((len(self.x), *y.shape))
        for term in y.terms:
            if term.source != probe:
                raise DataError("the model holds an uncertain quantity of its own; pass that as an input")
            result[term.part] += term.scale
        return result
