"""Estimates as data that JSON can hold."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar, get_args

import numpy as np
from scipy import sparse

from acquire.metrology.errors import DataError
from acquire.metrology.estimates.coverage import Distribution
from acquire.metrology.estimates.sources import ErrorSource, Term

E = TypeVar("E")
FORMAT = "acquire-estimate/1"


def dump(value: Any, own: Sequence[Term], names: Sequence[str], units: Sequence[str]) -> dict[str, Any]:
    sources = {
        source.id: {
            "name": source.name,
            "size": source.size,
            "dofs": [dof if math.isfinite(dof) else None for dof in source.dofs],
            "distributions": list(source.distributions),
            "pooled": source.pooled,
            "factor": [list(row) for row in source.factor],
        }
        for source in dict.fromkeys(term.source for term in own)
    }
    terms = []
    for term in own:
        entry = {"source": term.source.id, "part": term.part, "scale": _listed(term.scale), "pick": term.pick.tolist()}
        if term.mix is not None:
            entry["mix"] = [_listed(term.mix.data), term.mix.indices.tolist(), term.mix.indptr.tolist()]
        terms.append(entry)
    labels = {"names": list(names), "units": list(units)}
    return {"format": FORMAT, "value": _listed(value), **labels, "sources": sources, "terms": terms}


def _listed(array: Any) -> Any:
    """JSON has no NaN and no infinity: both become null, which loads as NaN."""
    finite = np.isfinite(array)
    return np.asarray(array if finite.all() else np.where(finite, array, np.array(None))).tolist()


def load(data: Mapping[str, Any], make: Callable[..., E]) -> E:
    if not isinstance(data, Mapping) or data.get("format") != FORMAT:
        raise DataError(f"this is not a saved estimate of the format {FORMAT}")
    try:
        value = np.array(data["value"], dtype=float)
        sources = {key: _source(key, entry) for key, entry in data["sources"].items()}
        terms = tuple(_term(entry, sources[entry["source"]], value.shape) for entry in data["terms"])
        return make(value, terms, tuple(map(str, data["names"])), tuple(map(str, data["units"])))
    except (AttributeError, LookupError, OverflowError, TypeError, ValueError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise DataError(f"the saved estimate is damaged: {cause}") from None


def _source(key: str, entry: Mapping[str, Any]) -> ErrorSource:
    dofs = tuple(math.inf if dof is None else float(dof) for dof in entry["dofs"])
    if not min(dofs) > 0 or not set(entry["distributions"]) <= set(get_args(Distribution)):
        raise ValueError(f"the source {entry['name']!r} has impossible dof or an unknown distribution")
    factor = tuple(tuple(map(float, row)) for row in entry["factor"])
    shapes = tuple(entry["distributions"])
    return ErrorSource(str(entry["name"]), int(entry["size"]), dofs, shapes, bool(entry["pooled"]), factor, key)


def _term(entry: Mapping[str, Any], source: ErrorSource, shape: tuple[int, ...]) -> Term:
    scale, pick = np.array(entry["scale"], dtype=float), np.array(entry["pick"], dtype=np.intp)
    mix, choices = None, source.size
    if "mix" in entry:
        weights, columns, starts = entry["mix"]
        choices = len(starts) - 1
        mix = sparse.csr_array((np.array(weights, dtype=float), columns, starts), shape=(choices, source.size))
        mix.check_format()
    fits = np.broadcast_shapes(shape, scale.shape, pick.shape) == shape
    if not fits or entry["part"] not in range(len(source.dofs)) or ((pick < 0) | (pick >= choices)).any():
        raise ValueError(f"a term of the source {source.name!r} does not fit the values")
    return Term(source, int(entry["part"]), scale, pick, mix)
