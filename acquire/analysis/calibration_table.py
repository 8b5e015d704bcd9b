"""A calibration typed in from a certificate: a table of control points."""

import hashlib
import math
from collections.abc import Mapping

import numpy as np

from acquire.analysis.data import open_table
from acquire.errors import InputError
from acquire.metrology.arrays import Floats
from acquire.metrology.errors import DataError
from acquire.metrology.fitting.correction_curves import MAX_CONTROL_POINTS, averaging, merged
from acquire.metrology.units import RATIOS
from acquire.notes import Note
from acquire.runfile.calibration import Calibration
from acquire.tables.headings import same_unit
from acquire.tables.options import ReadOptions
from acquire.tables.table import Data, Table

_ROLES = ("reading", "reference", "correction", "error", "u", "U", "k", "dof")


def read_calibration_table(
    data: Data, columns: Mapping[str, str] | None, correlation: float | None, options: ReadOptions | None = None
) -> tuple[Calibration, Floats]:
    """The calibration, and the reference value of each control point.

    `columns` gives the column for a role where it has another name. `correlation` is that between the points'
    errors. It is 1 unless given, which makes interpolated values and means no more certain than the points.
    """
    correlation, columns = 1.0 if correlation is None else correlation, columns or {}
    if not 0 <= correlation <= 1:
        raise InputError("the correlation between the control points must be from 0 to 1")
    if unknown := [role for role in columns if role not in _ROLES]:
        raise InputError(f"{unknown[0]!r} is no column of a calibration; choose from {', '.join(_ROLES)}")
    table = open_table(data, [*columns.values(), *_ROLES], options)
    roles = _roles(table, columns)
    size, level = "u" if "u" in roles else "U", next(iter(roles.values()))
    measured = [name for role, name in roles.items() if role not in (size, "k", "dof")]
    # The uncertainty comes to belong to the last of these: the correction or the error, if there is one.
    names = [*(roles[role] for role in ("k", "dof") if role in roles), *measured]
    read = table.read(names, {size: roles[size]}, [size])
    _check_units(table, measured)
    found = {role: read.values[name] for role, name in roles.items()}
    if (n := len(read.lines)) > MAX_CONTROL_POINTS:
        raise InputError(f"{table.label} has more than the limit of {MAX_CONTROL_POINTS} control points")
    if "error" in found:
        found["correction"] = -found["error"]
    corrections = found["correction"] if "correction" in found else found["reference"] - found["reading"]
    readings = found["reading"] if "reading" in found else found["reference"] - corrections
    references = found.get("reference", readings)
    if not all((found.get(role, np.ones(1)) > 0).all() for role in ("k", "dof")):
        raise InputError(f"{table.label}: k and dof must be greater than zero")
    u, mean = found[size] / found.get("k", 1.0), averaging(references, readings)
    covariance = np.outer(u, u) * np.where(np.eye(n), 1.0, correlation)
    try:
        points = merged(mean, readings, corrections, covariance, found.get("dof", np.full(n, math.inf)))
    except DataError as error:
        raise InputError(f"{table.label}: no usable calibration: {error}") from None
    digest = hashlib.sha256(np.concatenate([readings, corrections, u]).tobytes()).hexdigest()[:12]
    notes = [note.prefixed("the control points: ") for note in read.notes]
    text = "a table of control points names no meter, function or range, so none is checked"
    notes.append(Note("unnamed-calibration", text))
    name = table.path.name if table.path else "table"
    unnamed = Calibration(
        f"{name}:{digest}", 1, "", False, "", "", "", "", 0.0, 0.0, read.units[level], points, notes=notes
    )
    return unnamed, references[mean.argmax(axis=1)]


def _check_units(table: Table, names: list[str]) -> None:
    level, *others = (table.readers[name] for name in names)
    for other in others:
        if not same_unit(other.unit, level.unit) or (other.unit in RATIOS and not level.unit):
            raise InputError(f"{table.label}: {other.name!r} is in {other.unit}; give it in the unit of {level.name!r}")
        if level.scaled and not other.unit:
            raise InputError(f"{table.label}: {level.name!r} has a prefixed unit, so state that of {other.name!r} too")


def _roles(table: Table, named: Mapping[str, str]) -> dict[str, str]:
    """The columns that are used, starting with a level. u and U differ, so of these the case counts."""
    firsts = {name.partition("(")[0].partition("[")[0].strip() for name in table.names}
    found = {role: role for role in _ROLES if (role in firsts if role in ("u", "U") else table.has(role))}
    order = [*named, *found]  # what the user names goes first
    found |= named
    levels = [role for role in order if role in ("reading", "reference")]
    difference = next((role for role in order if role in ("correction", "error")), None)
    size = next((role for role in order if role in ("u", "U")), None)
    if not (size and levels and (difference or len(set(levels)) == 2)) or (size == "U" and "k" not in found):
        raise InputError(
            f"{table.label}: a calibration is a run file, or a table of control points with the columns reading or "
            "reference, correction or error, and u, or U and k. The columns are "
            f"{table.listed}; name others as in `columns` reading=A,correction=B,u=C"
        )
    if size == "u" and "k" in found and "U" not in found and "u" not in named:
        raise InputError(
            f"{table.label} has u beside k, so it may be the expanded U. Say which: `columns` U=u, or `columns` u=u"
        )
    used = [*levels, difference, size, "k" if size == "U" else None, "dof"]
    return {role: found[role] for role in used if role is not None and role in found}
