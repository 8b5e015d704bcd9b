"""Verdicts against a tolerance."""

import math
from collections.abc import Iterable
from typing import Literal

Verdict = Literal["pass", "fail", "indeterminate", "incomplete"]
DECISION_RULE = "guard band of one U on each side of the tolerance limit (ILAC G8)"


def judge(error: float, expanded: float, tolerance: float) -> Verdict:
    """Pass or fail only if the whole interval error ± `expanded` lies on one side of the limit."""
    if math.isnan(error):
        return "incomplete"
    if abs(error) + expanded <= tolerance:
        return "pass"
    return "fail" if abs(error) - expanded > tolerance else "indeterminate"


def overall(verdicts: Iterable[Verdict]) -> Verdict:
    """One failed point fails the whole, however many are missing. It passes only if every point does."""
    found = set(verdicts) or {"incomplete"}
    gravest_first: tuple[Verdict, ...] = ("fail", "incomplete", "indeterminate", "pass")
    return next(verdict for verdict in gravest_first if verdict in found)
