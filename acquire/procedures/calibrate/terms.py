"""A laboratory's own lines of a budget, and what a budget leaves out without them."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from acquire.bench.equipment import ChannelPlan
from acquire.keys import Key, KeyFile
from acquire.limits import BudgetTerm, Limit, Specification
from acquire.notes import Note
from acquire.procedures.calibrate.keys import Effect, TermKeys
from acquire.units import format_quantity
from acquire_drivers.functions import Function

_MOST_IN_A_SWEEP = 12
_TAKEN_NAMES = (
    "repeatability", "resolution", "settling", "null", "short", "source",
    "reference", "reference resolution", "reference noise", "output meter",
)  # fmt: skip


class _Omission(NamedTuple):
    """A term covers it if its name has one of the `words`. `typical` is a size that is common on a bench."""

    title: str
    words: str
    functions: tuple[str, ...] | None
    typical: float = 0.0
    is_nulled: bool = False


_OMISSIONS: dict[Effect, _Omission] = {
    "thermal": _Omission("thermal voltages", "thermal|thermoel|emf|seebeck", ("dcv",), 1e-6, True),
    "leads": _Omission("the resistance of the leads", r"\blead", ("ohm2",), 0.1, True),
    "loading": _Omission("the loading of the source", r"\bload", ("dcv", "acv")),
    "temperature": _Omission("temperatures beyond those of the specifications", "temperature|tempco", None),
}


class Side(NamedTuple):
    """An item's input or its output. `range` and `resolution` are 0 where no meter has them there."""

    function: Function
    frequency: float
    range: float
    resolution: float

    @classmethod
    def of(cls, channel: ChannelPlan) -> "Side":
        return cls(channel.function, channel.setup.frequency, channel.setup.range, channel.profile.resolution)

    def has(self, row: TermKeys) -> bool:
        if row.function not in (None, self.function.name) or row.frequency not in (None, self.frequency):
            return False
        try:
            return row.range is None or row.range.in_unit(self.function.unit) == self.range
        except ValueError:  # a range in another unit
            return False


class TermPlanner:
    """`shared` are the terms of all sweeps. Each goes to the sweeps that have its function, range and frequency."""

    def __init__(self, file: KeyFile, shared: Sequence[TermKeys]) -> None:
        self._file = file
        self._shared: dict[tuple[Key, ...], TermKeys] = {("calibrate", "term", n): row for n, row in enumerate(shared)}
        self._unused = dict(self._shared)

    def terms(self, own: Sequence[TermKeys], given: Side, shown: Side, *key: Key) -> list[BudgetTerm]:
        rows = {(*key, "term", n): row for n, row in enumerate(own)}
        self._unused |= rows
        terms: dict[str, BudgetTerm] = {}
        for place, row in (*self._shared.items(), *rows.items()):
            sides = {"input": given, "output": shown}
            if at := next((at for at, side in sides.items() if row.at in (None, at) and side.has(row)), None):
                if (name := row.name.strip().casefold()) in (*terms, *_TAKEN_NAMES):
                    problem = f"sweep {int(key[-1]) + 1} already has a line of this name; give this one another"
                    raise self._file.error(problem, *place, "name")
                terms[name] = self._term(row, sides[at], at == "output", *place)
                self._unused.pop(place, None)
        if len(terms) > _MOST_IN_A_SWEEP:
            raise self._file.error(
                f"a sweep may have {_MOST_IN_A_SWEEP} terms at most, and this has {len(terms)}", *key
            )
        return list(terms.values())

    def _term(self, row: TermKeys, side: Side, at_output: bool, *key: Key) -> BudgetTerm:
        limit = row.resolve(self._file, side.function.unit, side.range, *key)
        if limit.digits and not side.resolution:
            raise self._file.error("there is no display here whose digits could be counted", *key)
        if (limit := limit.with_resolution(side.resolution)) == Limit():
            raise self._file.error("this must be greater than zero", *key)
        named = [effect for effect, omission in _OMISSIONS.items() if re.search(omission.words, row.name.casefold())]
        covers = named if row.covers is None else row.covers
        return budget_term(row.name.strip(), limit, row.k, row.source, covers, at_output)

    def unused(self) -> Iterator[Note]:
        for row in self._unused.values():
            yield Note(
                "unused-key", f"the term {row.name!r} is in no budget: no sweep has its function, range and frequency"
            )


def budget_term(
    name: str, limit: Limit, k: float | None, source: str, covers: Iterable[str], at_output: bool
) -> BudgetTerm:
    """Its share of the reading is a gain error. Its floor may differ from point to point, as a thermal voltage does."""
    shape = Specification(limit.relative, limit.absolute, k, name, source, linearity=(0.0, limit.absolute))
    return BudgetTerm(**vars(shape), name=name, covers=tuple(covers), at_output=at_output)


def left_out(terms: Sequence[BudgetTerm], functions: Sequence[str], null: bool, short: bool) -> list[Effect]:
    """The effects that bear on a sweep with these functions, and that no term covers."""
    absent = {effect for term in terms for effect in term.covers} | ({"leads", "loading"} if short else set())
    return [
        effect
        for effect, omission in _OMISSIONS.items()
        if effect not in absent
        and not (null and omission.is_nulled)
        and (omission.functions is None or set(omission.functions) & set(functions))
    ]


def titles(effects: Iterable[Effect]) -> list[str]:
    return [_OMISSIONS[effect].title for effect in effects]


def omission_notes(effects: Iterable[Effect], function: str, unit: str, least_U: float, item: str) -> Iterator[Note]:
    """For those that could be as large as half of U, which is in the unit of this function."""
    for effect in effects:
        if function in ((omission := _OMISSIONS[effect]).functions or ()) and omission.typical > least_U / 2:
            typical, least = (format_quantity(size, unit, 2) for size in (omission.typical, least_U))
            text = f"{item}, {function}: U is as small as {least}, and leaves out {omission.title}, often {typical}"
            yield Note(f"no-{effect}-term", f"{text}. Add a [[calibrate.term]] for that, or set null = true", item)
