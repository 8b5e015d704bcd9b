"""The inverse problem: what the inputs must be for a result to reach a target uncertainty."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from acquire.metrology.arrays import Floats
from acquire.metrology.errors import DataError
from acquire.metrology.estimates.inputs import correlated


def _check_target(target: float) -> None:
    if not 0 < target < math.inf:
        raise DataError(f"the target uncertainty must be above zero, and is {target:g}")


def allowed_uncertainties(
    sensitivities: ArrayLike,
    target: float,
    *,
    rule: Literal["equal influence", "least weight"] = "equal influence",
    correlation: ArrayLike | None = None,
) -> Floats:
    """The inputs' u at which the result's is `target`. An input with no influence may have any: infinity.

    "equal influence" gives each the same contribution. "least weight" makes Σ1/u², the effort of measuring, least.
    With a correlation matrix, the same proportions are scaled to the target.
    """
    _check_target(target)
    f = np.asarray(sensitivities, dtype=float)
    if rule not in ("equal influence", "least weight") or f.ndim != 1 or not np.isfinite(f).all():
        raise DataError("give a list of finite sensitivities, and the rule 'equal influence' or 'least weight'")
    contributions = np.sign(f) * (1.0 if rule == "equal influence" else np.sqrt(np.abs(f)))
    standard = correlated(0 * f, u=1.0, correlation=np.eye(len(f)) if correlation is None else correlation)
    with np.errstate(all="ignore"):
        return np.where(f == 0, np.inf, target / (contributions @ standard).u * contributions / f)


def readings_needed(s: float, target: float, systematic: float = 0.0) -> int | None:
    """The fewest readings of scatter `s` for which s²/n + systematic² ≤ target². None where no number will do."""
    _check_target(target)
    if not (0 <= s < math.inf and systematic >= 0):
        raise DataError("the scatter and the systematic part cannot be negative")
    room = (target - systematic) * (target + systematic)
    if room <= 0:
        return 1 if room == s == 0 else None
    return max(math.ceil(s**2 / room * (1 - 1e-12)), 1)


def negligible_part(s: float, systematic: float, n: int = 1) -> Literal["systematic", "random"] | None:
    """Which part of a mean of n readings is below a fifth of the other, so that leaving it out costs under 2 % of u."""
    if not (s >= 0 and systematic >= 0 and n >= 1):
        raise DataError("the scatter and the systematic part cannot be negative, and there must be a reading")
    random = s / math.sqrt(n)
    return "systematic" if systematic < random / 5 else "random" if random < systematic / 5 else None
