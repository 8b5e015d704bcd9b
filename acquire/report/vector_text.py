"""A correlated vector result and its coverage region, as tables and sentences."""

from decimal import Decimal

from acquire.metrology.estimates.regions import Ellipsoid
from acquire.metrology.estimates.rounding import Statement
from acquire.report.text import TextTable, plain
from acquire.units import MISSING

_BASES = {
    "chi-squared": "χ²",
    "Hotelling": "Hotelling's T²",
    "F": "F",
    "Student": "the t of its least known part",
    "stated": "the caller",
}


def _decimals(value: Decimal, u: Decimal) -> list[str]:
    """Both with every digit that was kept, and with one power of ten where they would need many zeros."""
    leading = max(abs(value), u).adjusted()
    last = int(u.as_tuple().exponent) if u else 0
    if not (value or u) or (leading > -5 and last <= 0):
        return [f"{value:f}", f"{u:f}"]
    power = leading if leading < 0 else max(leading, last)
    return [f"{number.scaleb(-power):f}e{power}" if number else "0" for number in (value, u)]


def statement_table(result: Statement) -> TextTable:
    """Values, uncertainties and correlations, with the digits that keep them a valid result together."""
    with_units = any(result.units)
    several = len(result.names) > 1
    rows = [
        [
            name,
            *_decimals(result.values[n], result.u[n]),
            *([result.units[n]] if with_units else []),
            f"{100 * result.reliability[n]:.0f} %" if result.reliability[n] else MISSING,
            *("1" if n == m else f"{r:f}" for m, r in enumerate(result.correlation[n]) if several),
        ]
        for n, name in enumerate(result.names)
    ]
    heads = ["Quantity", "Value", "u", *(["Unit"] if with_units else []), "u(u)/u"]
    return TextTable([*heads, *(f"r({name})" for name in result.names if several)], rows)


def statement_facts(result: Statement) -> dict[str, str]:
    facts = {
        "Eigenvalue": f"the smallest of these correlations is {result.min_eigenvalue:.3g}; "
        f"before rounding, {result.thresholds.min_eigenvalue:.3g}",
        "Rounding": f"u is rounded up; the values moved by a Mahalanobis distance of {result.shift:.2g}",
        "Arithmetic": result.precision,
    }
    if result.dependent:
        tie = "has no uncertainty" if len(result.dependent) == 1 else "do not vary independently"
        facts["Singular"] = f"rank {result.rank} of {len(result.names)}: {', '.join(result.dependent)} {tie}"
    return facts


def region_text(region: Ellipsoid) -> str:
    m = len(region.centre)
    kind = {0: "point", 1: "line segment", 2: "ellipse"}.get(region.rank, "ellipsoid")
    flat = f", flat in {m} dimensions" if region.rank < m else ""
    dof = "" if region.basis in ("chi-squared", "stated") else f" at {plain(round(region.dof, 1), '.5g')} dof"
    return f"{100 * region.coverage:.6g} % {kind}{flat}; k = {region.k:.3f} from {_BASES[region.basis]}{dof}"
