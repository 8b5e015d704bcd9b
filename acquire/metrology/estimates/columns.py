"""From rows of single estimates to columns, without a term in each column for every row."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from acquire.metrology.arrays import Floats
from acquire.metrology.errors import DataError
from acquire.metrology.estimates.estimate import Estimate, stack
from acquire.metrology.estimates.sources import FIRST, ErrorSource, Term


def gather(columns: Sequence[Sequence[Estimate]], pooled: bool = False) -> list[Estimate]:
    """Each column as one estimate, with every covariance kept, within the columns and between them.

    Sources that belong to one row alone are laid side by side as copies of a new source. If they are `pooled`, that
    has the dof of all of them together, which suits a result that rests on all the rows.
    """
    n, rows_of = len(columns[0]), defaultdict[ErrorSource, set[int]](set)
    for column in columns:
        for row, cell in enumerate(column):
            for term in cell.terms:
                rows_of[term.source].add(row)
    mixed = {term.source for column in columns for cell in column for term in cell.terms if term.mix is not None}
    alike: dict[tuple[object, ...], list[ErrorSource]] = defaultdict(list)
    seen = Counter[tuple[object, ...]]()
    for source, rows in rows_of.items():
        if len(rows) == source.size == 1 and not source.factor and source not in mixed:
            kind = source.name, source.dofs, source.distributions
            seen[kind, *rows] += 1
            alike[kind, seen[kind, *rows]].append(source)
    merged: dict[ErrorSource, ErrorSource] = {}
    for group in alike.values():
        dofs = tuple(dof * len(group) if pooled else dof for dof in group[0].dofs)
        identity = hashlib.sha256("".join(source.id for source in group).encode()).hexdigest()[:32]
        merged |= dict.fromkeys(group, replace(group[0], size=n, dofs=dofs, id=identity))
    return [_column(column, merged) for column in columns]


def _column(cells: Sequence[Estimate], merged: Mapping[ErrorSource, ErrorSource]) -> Estimate:
    scales: dict[tuple[ErrorSource, int, bool], Floats] = defaultdict(lambda: np.zeros(len(cells)))
    rest = []
    for row, cell in enumerate(cells):
        rest.append(tuple(term for term in cell.terms if term.source.size > 1 or term.mix is not None))
        for term in (term for term in cell.terms if term not in rest[-1]):
            own = term.source in merged
            scales[merged.get(term.source, term.source), term.part, own][row] += term.scale
    each = np.arange(len(cells))
    terms = tuple(Term(source, part, scale, each if own else FIRST) for (source, part, own), scale in scales.items())
    if any(rest):
        terms += stack([Estimate(0.0, own) for own in rest]).terms
    units = tuple({cell.unit for cell in cells} - {""})
    if len(units) > 1:
        raise DataError(f"the units do not match: one column is in {' and in '.join(sorted(units))}")
    return Estimate(np.array([cell.value for cell in cells], dtype=float), terms, (), units)
