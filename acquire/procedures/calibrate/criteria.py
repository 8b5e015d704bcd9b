"""What a run's points are judged by: its decision rule, its tolerances and the laboratory's capability."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context, Decimal
from typing import Any

from acquire.errors import InputError
from acquire.metrology.conformity.decisions import Rule, Tolerance
from acquire.runfile import schema

_TWO_DIGITS_UP = Context(prec=2, rounding=ROUND_CEILING)


@dataclass(frozen=True)
class Limit:
    """The size of one side of a tolerance. `digits` counts steps of the meter's resolution.

    `specification` is the meter's own, where the limit is from that: it may add a term at high voltages.
    """

    relative: float
    absolute: float
    digits: float = 0.0
    specification: schema.Specification | None = None

    def at(self, value: float, resolution: float) -> float:
        added = self.specification.added(abs(value)) if self.specification else 0.0
        return self.relative * abs(value) + self.absolute + self.digits * resolution + added


@dataclass(frozen=True)
class Capability:
    """The least U that the laboratory may state."""

    function: str
    frequency: float | None
    up_to: float | None
    relative: float
    absolute: float


@dataclass(frozen=True)
class Criteria:
    """For one meter in one sweep. A side that is None is open. The tolerance holds from `lowest` up.

    `in_tolerance` is the share of such meters that is taken to be in tolerance, for the global risks.
    `trimmed` says that the source was moved until the meter showed each point.
    """

    rule: Rule
    in_tolerance: float
    target_tur: float
    target_U: float | None
    lower: Limit | None
    upper: Limit | None
    resolution: float
    lowest: float
    source: str
    capability: tuple[Capability, ...]
    declares_capability: bool
    trimmed: bool

    @classmethod
    def of(cls, details: Mapping[str, Any], meter: schema.Channel) -> "Criteria":
        """`details` is `Header.details`."""
        try:
            rule = {"in_tolerance": 0.95, "target_tur": 4.0, **details.get("decision_rule", {})}
            sweep = details["sweeps"][meter.sweep] if "sweeps" in details else {}
            lower = upper = None
            lowest, source = 0.0, ""
            if stated := sweep.get("tolerance"):
                lower, upper = (Limit(**stated[side]) if stated[side] else None for side in ("lower", "upper"))
                source = stated["source"]
            elif own := meter.accuracy:
                lower = upper = Limit(own.relative, own.absolute, specification=own)
                lowest, source = own.lowest, own.source + ", with its high-voltage term" * bool(own.adder)
            rows = [Capability(**row) for row in details.get("capability", ())]
            return cls(
                in_tolerance=rule.pop("in_tolerance"),
                target_tur=rule.pop("target_tur"),
                rule=Rule(**rule),
                target_U=sweep.get("target_U"),
                lower=lower,
                upper=upper,
                resolution=meter.resolution,
                lowest=lowest,
                source=source,
                capability=tuple(
                    row for row in rows if row.function == meter.function and row.frequency in (None, meter.frequency)
                ),
                declares_capability=bool(rows),
                trimmed=sweep.get("procedure") == "trim",
            )
        except (LookupError, TypeError, AttributeError) as error:
            raise InputError(f"the run's decision rule or tolerances are damaged: {error}") from None

    def tolerance(self, value: float) -> Tolerance:
        """The limits of the error at a reference value. They grow with its size, whatever its sign."""
        if not ((self.lower or self.upper) and abs(value) >= self.lowest):
            return Tolerance()
        lower, upper = (side.at(value, self.resolution) if side else math.inf for side in (self.lower, self.upper))
        return Tolerance(0.0 - lower, upper)

    def least_U(self, nominal: float) -> float:
        """From the narrowest line that holds the point, or NaN. It is rounded up, so no rounding of U goes below it."""
        rows = [row for row in self.capability if abs(nominal) <= (row.up_to or math.inf)]
        if not rows:
            return math.nan
        top = min(row.up_to or math.inf for row in rows)
        least = max(row.relative * abs(nominal) + row.absolute for row in rows if (row.up_to or math.inf) == top)
        return float(_TWO_DIGITS_UP.plus(Decimal(f"{least:.12g}")))
