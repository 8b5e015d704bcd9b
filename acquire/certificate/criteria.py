"""The keys that decide verdicts: the decision rule, a sweep's tolerance and the laboratory's capability."""

from typing import Annotated, Any

from pydantic import Field

from acquire.bench.keys import Amount, Hertz, Share, in_unit
from acquire.certificate.details import Text
from acquire.errors import suggest
from acquire.keys import Key, KeyFile, Keys
from acquire.units import parse_quantity
from acquire_drivers.roles import UNITS, Function

_RULES = {"simple": "", "ilac-g8": "guard_band", "z540.3-method-6": "", "jcgm-106": "probability"}
"""Each rule, with the key that is for it alone."""

Probability = Annotated[float, Field(gt=0.5, lt=1), in_unit("1")]


class RuleKeys(Keys):
    name: str = "ilac-g8"
    guard_band: Annotated[float, Field(ge=0, le=10)] = 1.0
    probability: Probability = 0.95
    in_tolerance: Probability = 0.95
    target_tur: Annotated[float, Field(gt=0, le=1000)] = 4.0


class LimitKeys(Keys):
    of_reading: Share = 0.0
    of_range: Share = 0.0
    floor: Amount | None = None
    digits: Annotated[float, Field(ge=0, le=1e9)] = 0


class ToleranceKeys(LimitKeys):
    lower: Any = None
    upper: Any = None
    source: Text = "the calibration procedure"


class CapabilityKeys(Keys):
    function: Function = "dcv"
    frequency: Hertz | None = None
    up_to: Amount | None = None
    of_reading: Share = 0.0
    floor: Amount | None = None


def rule_record(file: KeyFile, given: object, *key: Key) -> dict[str, Any]:
    """With its defaults, so that a run's verdicts never change with them."""
    if not isinstance(given, str | dict | None):
        raise file.error(f"give the name of a rule; {suggest('', _RULES)}", *key)
    table = file.table(RuleKeys, {"name": given} if isinstance(given, str) else given or {}, *key)
    if (name := table.name.strip().lower()) not in _RULES:
        raise file.error(f"{table.name[:40]!r} is not a known rule; {suggest(name, _RULES)}", *key)
    for rule, own in _RULES.items():
        if own in table.model_fields_set and rule != name:
            raise file.error(f"this is only for the rule {rule!r}", *key, own)
    return table.model_dump() | {"name": name}


def tolerance_record(file: KeyFile, given: object, unit: str, span: float, *key: Key) -> dict[str, Any] | None:
    """Each side as the size of its limit, or None where it is open."""
    if given is None:
        return None

    def limit(side: object, sign: int, *key: Key) -> dict[str, float]:
        if isinstance(side, dict):
            table = file.table(LimitKeys, side, *key)
            if not table.model_fields_set:
                raise file.error("give at least one of of_reading, of_range, floor and digits", *key)
            absolute = table.of_range * span + _floor(file, table, unit, *key)
            return {"relative": table.of_reading, "absolute": absolute, "digits": table.digits}
        with file.at(*key):
            amount = parse_quantity(side.strip().removeprefix("±") if isinstance(side, str) else side)
            size = sign * (amount.value if amount.unit == "1" else amount.in_unit(unit)) + 0.0
            if size < 0:
                raise ValueError(f"this limits the error, so it must not be {'negative' if sign > 0 else 'positive'}")
        relative, absolute = (size, 0.0) if amount.unit == "1" else (0.0, size)
        return {"relative": relative, "absolute": absolute, "digits": 0}

    table = file.table(ToleranceKeys, given if isinstance(given, dict) else {}, *key)
    if isinstance(given, dict):
        given = {name: value for name, value in given.items() if name in LimitKeys.model_fields}
    sides: dict[str, dict[str, float] | None]
    if table.lower is None and table.upper is None:
        sides = dict.fromkeys(("lower", "upper"), limit(given, 1, *key))
    elif given:
        raise file.error("give either lower and upper, or one limit for both sides", *key)
    else:
        sides = {
            "lower": None if table.lower is None else limit(table.lower, -1, *key, "lower"),
            "upper": None if table.upper is None else limit(table.upper, 1, *key, "upper"),
        }
    if all(side and not any(side.values()) for side in sides.values()):
        raise file.error("this must be greater than zero", *key)
    return {**sides, "source": table.source}


def capability_record(file: KeyFile, row: CapabilityKeys, *key: Key) -> dict[str, Any]:
    unit = UNITS[row.function]
    with file.at(*key, "up_to"):
        if (top := row.up_to.in_unit(unit) if row.up_to else None) is not None and top <= 0:
            raise ValueError("this must be greater than zero")
    if row.frequency and row.function != "acv":
        raise file.error("only acv has a frequency", *key, "frequency")
    if not ((floor := _floor(file, row, unit, *key)) or row.of_reading):
        raise file.error("give of_reading, floor or both", *key)
    place = {"function": row.function, "frequency": row.frequency, "up_to": top}
    return place | {"relative": row.of_reading, "absolute": floor}


def _floor(file: KeyFile, table: LimitKeys | CapabilityKeys, unit: str, *key: Key) -> float:
    with file.at(*key, "floor"):
        if (floor := table.floor.in_unit(unit) if table.floor else 0.0) < 0:
            raise ValueError("this must not be negative")
    return floor
