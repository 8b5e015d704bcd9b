"""The calibrations in a Digital Calibration Certificate that acquire wrote."""

import math
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from acquire.analysis.dcc_xml import NAMESPACES, UNITS, dsi_unit, find_all, parse
from acquire.errors import InputError
from acquire.limits import Specification
from acquire.metrology.arrays import Floats
from acquire.metrology.estimates.matrices import normalised
from acquire.metrology.fitting.correction_curves import MAX_CONTROL_POINTS, ControlPoints
from acquire.notes import Note
from acquire.runfile.calibration import Calibration

_LONGEST_LIST = 40 * MAX_CONTROL_POINTS
_MOST_COEFFICIENTS = 8
_TEXT = "dcc:noQuantity/dcc:content"


def written_by_acquire(path: Path) -> bool:
    return bool(find_all(parse(path), "identification", "acquire_run"))


def read_dcc(path: Path) -> list[tuple[Calibration, Specification | None]]:
    """At least one calibration, each with the meter's specification."""
    root = parse(path)
    if not (results := find_all(root, "result", "acquire_controlPoints")):
        raise InputError(f"{path} holds no sweep with two or more usable levels, so it can correct no reading")
    try:
        about = {key: _identification(root, key) for key in ("run", "runStart", "meter", "model", "identity")}
        simulated = bool(find_all(root, "statement", "acquire_simulated"))
        flags = _flags(root)
        return [(_calibration(result, about, simulated, flags), _specification(result)) for result in results]
    except ValueError as error:
        raise InputError(f"{path} is damaged: {error}") from None


def _flags(root: Element) -> list[Note]:
    """What the certificate warns of. An older DCC has no `acquire_flag`, and only a mark for an overdue standard."""
    flags = [
        Note(
            _text(statement, "quantity", "flagCode", _TEXT),
            " ".join(statement.findtext("dcc:declaration/dcc:content", "", NAMESPACES).split()),
            _text(statement, "quantity", "flagSubject", _TEXT),
        )
        for statement in find_all(root, "statement", "acquire_flag")
    ]
    if not all(flag and flag.code for flag in flags):
        raise ValueError("an acquire_flag lacks its text or its code")
    return flags + [
        Note("marked-certificate", f"its certificate is marked {mark}")
        for mark in (["draft"] if flags else ["draft", "overdue"])
        if find_all(root, "statement", f"acquire_{mark}")
    ]


def _notes(result: Element, flags: list[Note]) -> list[Note]:
    """The sweep's notes, and then the flags that are not among them. An older DCC has no codes for its notes."""
    texts = _text(result, "quantity", "notes", _TEXT).splitlines()
    codes = _text(result, "quantity", "noteCodes", "dcc:charsXMLList").split() or ["calibration"] * len(texts)
    if len(codes) != len(texts):
        raise ValueError("acquire_noteCodes must have one code for each line of acquire_notes")
    own = list(map(Note, codes, texts))
    return own + [flag for flag in flags if not any(note.code == flag.code and note.endswith(flag) for note in own)]


def _text(parent: Element, tag: str, key: str, path: str) -> str:
    found = find_all(parent, tag, f"acquire_{key}")
    return found[0].findtext(path, "", NAMESPACES).strip() if found else ""


def _identification(root: Element, key: str) -> str:
    if not (value := _text(root, "identification", key, "dcc:value")) and key != "identity":
        raise ValueError(f"it lacks acquire_{key}")
    return value


def _figures(element: Element | None, key: str, unit: str) -> Floats:
    """The unit is checked and never converted, because acquire always writes these lists in SI units."""
    text = "" if element is None else element.findtext("si:valueXMLList", "", NAMESPACES)
    if element is None or not text.strip() or len(text) > _LONGEST_LIST:
        raise ValueError(f"acquire_{key} is missing, empty or too long")
    if element.findtext("si:unitXMLList", "", NAMESPACES).strip() != unit:
        raise ValueError(f"acquire_{key} must be in {unit}")
    return np.array(text.split(), dtype=float)


def _list(result: Element, key: str, symbol: str) -> Floats:
    path = f".//dcc:quantity[@refType='acquire_{key}']/si:realListXMLList"
    return _figures(result.find(path, NAMESPACES), key, dsi_unit(symbol))


def _size(result: Element, key: str, symbol: str) -> float:
    values = _list(result, key, symbol)
    if len(values) != 1 or not 0 <= values[0] < math.inf:
        raise ValueError(f"acquire_{key} must be one number, and not negative")
    return float(values[0])


def _unit(result: Element) -> str:
    if named := _text(result, "quantity", "unit", _TEXT):
        return named
    stated = _text(result, "quantity", "reading", "si:realListXMLList/si:unitXMLList")
    for symbol, unit in UNITS.items():
        if unit == stated:
            return symbol
    raise ValueError("acquire_reading has no unit that is known")


def _covariance(result: Element, unit: str) -> Floats:
    columns = result.findall(".//si:covarianceXMLList", NAMESPACES)
    rows = [_figures(column, "correction's covariance", dsi_unit(unit) + r"\tothe{2}") for column in columns]
    if {len(row) for row in rows} != {len(rows)}:
        raise ValueError("the corrections' covariance is missing or not square")
    matrix = np.array(rows)
    if np.isfinite(matrix).all() and (np.diag(matrix) > 0).all():
        correlation = normalised(matrix)[1]
        if np.allclose(correlation, correlation.T) and np.linalg.eigvalsh(correlation)[0] > -1e-6:
            return matrix
    raise ValueError("the corrections' covariance is not a covariance matrix")


def _calibration(result: Element, about: dict[str, str], simulated: bool, flags: list[Note]) -> Calibration:
    unit = _unit(result)
    readings, input_unit = _list(result, "reading", unit), _text(result, "quantity", "inputUnit", _TEXT)
    points = ControlPoints(
        readings,
        _list(result, "input", input_unit) - readings if input_unit else _list(result, "correction", unit),
        _covariance(result, input_unit or unit),
        np.where(np.isnan(dof := _list(result, "dof", "")), math.inf, dof),
        _size(result, "bow", input_unit or unit),
    )
    return Calibration(
        id=about["run"],
        sweep=int(_size(result, "sweep", "")),
        date=about["runStart"],
        simulated=simulated,
        meter=about["meter"],
        model=about["model"],
        identity=about["identity"],
        function=_text(result, "quantity", "function", _TEXT),
        range=_size(result, "range", unit),
        frequency=_size(result, "frequency", "Hz"),
        unit=unit,
        points=points,
        reading_u=_size(result, "readingU", input_unit or unit),
        input_unit=input_unit,
        notes=_notes(result, flags),
    )


def _specification(result: Element) -> Specification | None:
    if not find_all(result, "quantity", "acquire_specificationDivisor"):
        return None
    parts = ("Relative", ""), ("Absolute", _unit(result)), ("Divisor", "")
    relative, absolute, k = (_size(result, f"specification{part}", unit) for part, unit in parts)
    knee, adder = 0.0, ()
    if find_all(result, "quantity", "acquire_specificationKnee"):
        knee, adder = (
            _size(result, "specificationKnee", _unit(result)),
            tuple(_list(result, "specificationAdder", "").tolist()),
        )
        if len(adder) > _MOST_COEFFICIENTS or not np.isfinite(adder).all():
            raise ValueError("acquire_specificationAdder must be a few finite numbers")
    return Specification(relative, absolute, k, "", "the certificate", True, 0.0, knee, adder)
