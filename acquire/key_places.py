"""Where each key of a bench file may stand, and what it takes there. Both are read from the file's JSON Schema."""

from collections.abc import Iterator, Sequence
from functools import cache
from importlib import import_module
from typing import Any

from acquire.keys import Key

_ANY = "NAME"
Place = tuple[str, ...]


@cache
def _kinds() -> dict[Place, set[str]]:
    """The JSON types of each key. Positions in lists are no part of a place."""
    whole = import_module("acquire.bench_schema").schema()  # by name, as it knows every procedure

    def walk(node: Any, *place: str) -> Iterator[tuple[Place, str]]:
        if not isinstance(node, dict):
            return
        node = whole["$defs"][node["$ref"].split("/")[-1]] if "$ref" in node else node
        # A list of types stands for a quantity, or for whatever a validator converts.
        yield place, node["type"] if isinstance(node.get("type"), str) else ""
        for other in (*node.get("anyOf", ()), node.get("items")):
            yield from walk(other, *place)
        for name, own in {**node.get("properties", {}), _ANY: node.get("additionalProperties")}.items():
            yield from walk(own, *place, name)

    kinds: dict[Place, set[str]] = {}
    for place, kind in walk(whole):
        kinds.setdefault(place, set()).update([kind] if kind else [])
    return kinds


def _place(key: Sequence[Key]) -> Place:
    place: Place = ()
    for name in (part for part in key if isinstance(part, str)):
        place = (*place, name if (*place, name) in _kinds() else _ANY)
    return place


def takes_text(key: Sequence[Key]) -> bool:
    return _kinds().get(_place(key)) == {"string"}


def other_tables(key: Sequence[Key]) -> list[str]:
    """The tables in which a key of this name belongs, the nearest first. There is none if it belongs where it is."""
    here = _place(key[:-1])
    tables = [place[:-1] for place in _kinds() if place[-1:] == (key[-1],)]
    tables.sort(key=lambda table: (table[:1] != here[:1], len(table)))
    return [] if here in tables else [f"[{'.'.join(table)}]" if table else "the top of the file" for table in tables]
