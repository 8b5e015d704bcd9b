"""Stores a row of a user's loop: all of it, or none."""

import hashlib
import reprlib
import sys
from collections.abc import Mapping
from decimal import Decimal
from numbers import Real

import numpy as np

from acquire.errors import InputError, blaming
from acquire.keys import check_label
from acquire.metrology.estimates.estimate import Estimate
from acquire.procedures.script.session import Session
from acquire.runfile import schema
from acquire.runfile.estimates import Measurement, own_error
from acquire.runfile.rows import LARGEST_CELL, RECORDED, Cell

_LONGEST_TEXT = 10_000
_MOST_COLUMNS = 200
_WIDEST_TERM = 64
_RESERVED = ("t", "simulated")


def saved(estimate: Estimate) -> str:
    """An estimate as a reading's `detail`. To keep that short, the noise of a long series becomes one error."""
    terms = []
    for term in estimate.terms:
        if term.mix is not None and (weights := term.matrix(())).nnz > _WIDEST_TERM:
            digest = hashlib.sha256(term.source.id.encode() + weights.data.tobytes() + weights.indices.tobytes())
            identity = f"{digest.hexdigest()[:32]} {term.part}"
            term = own_error(term.source.name, abs(term.spread()), "normal", term.source.dofs[term.part], identity)
        terms.append(term)
    cell = Cell(u=float(estimate.u), estimate=Estimate(estimate.value, tuple(terms), (), estimate.units).to_dict())
    return cell.model_dump_json(exclude_none=True)


class RowWriter:
    def __init__(self, session: Session) -> None:
        self._session, self._count = session, 0

    def write(self, cells: Mapping[str, object]) -> None:
        session, now_ns = self._session, self._session.engine.clock.now() - self._session.recorder.start_ns
        if not (cells := {name: value for name, value in cells.items() if value is not None}):
            raise InputError("a row needs at least one value, as in record(x=x, y=y)")
        channels, readings = dict(session.channels), []
        for name, given in cells.items():
            with blaming(name[:64]):
                value, unit, detail = _contents(given)
                channel = channels[name] = _column(channels, name, unit, isinstance(given, str))
            t_ns, u_t_ns = (
                (round(given.t * 1e9), round(given.u_t * 1e9)) if isinstance(given, Measurement) else (now_ns, 0)
            )
            status = "ok" if value is not None or isinstance(given, str) else "empty"
            readings.append(
                schema.StoredReading(
                    channel.id, self._count, None, now_ns, None, None, t_ns, u_t_ns, value, status, detail
                )
            )
        session.run.writer.commit([*(own for name, own in channels.items() if name not in session.channels), *readings])
        session.channels, self._count = channels, self._count + 1


def _contents(given: object) -> tuple[float | None, str, str | None]:
    """A cell's value, unit and detail."""
    if isinstance(given, str):
        if len(given) > _LONGEST_TEXT:
            raise ValueError(f"this is longer than the limit of {_LONGEST_TEXT:,} characters")
        return None, "", Cell(text=given.encode(errors="replace").decode()).model_dump_json(exclude_none=True)
    if isinstance(given, Estimate) and not given.ndim:
        if len(detail := saved(given)) > LARGEST_CELL:
            raise ValueError("this has too many sources of error to be stored; let `read` or `sample` do the averaging")
        return float(given.value) if np.isfinite(given.value) else None, given.unit, detail
    if not isinstance(given, Real | Decimal | np.bool_):
        raise ValueError(f"a cell holds one estimate, one number or text, and this is {reprlib.repr(given)}")
    return float(given) if abs(given) <= sys.float_info.max else None, "", None  # type: ignore[operator]


def _column(channels: Mapping[str, schema.Channel], name: str, unit: str, is_text: bool) -> schema.Channel:
    def holds(unit: str, is_text: object) -> str:
        return "text" if is_text else f"values in {unit}" if unit else "plain numbers"

    if (known := channels.get(name)) and known.role == RECORDED:
        if (was := holds(known.unit, known.settings.get("text"))) != (now := holds(unit, is_text)):
            raise ValueError(f"this column holds {was}, so it cannot take {now}: a column keeps its unit")
        return known
    check_label(name)
    if known or name in _RESERVED or f"u_{name}" in channels or (name.startswith("u_") and name[2:] in channels):
        raise ValueError("this name is taken, by the rows' own columns or by a channel; choose another")
    if sum(channel.role == RECORDED for channel in channels.values()) >= _MOST_COLUMNS:
        raise ValueError(f"a run is limited to {_MOST_COLUMNS} columns")
    settings = {"text": True} if is_text else {}
    return schema.Channel(
        len(channels), name, "", None, "", unit, 0.0, 0.0, 0.0, False, 0.0, 0.0, None, RECORDED, settings=settings
    )
