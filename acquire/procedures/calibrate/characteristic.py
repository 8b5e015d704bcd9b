"""A sweep's levels and its nominal transfer, from their keys."""

from decimal import Decimal

import numpy as np

from acquire.analysis.transfer import Transfer
from acquire.keys import Key, KeyFile
from acquire.procedures.calibrate.keys import ListedKeys, StepsKeys, TransferKeys

_GRID = 1001


def levels_of(file: KeyFile, given: object, unit: str, *key: Key) -> list[float]:
    if not isinstance(given, dict):
        levels = []
        for position, point in enumerate(file.table(ListedKeys, {"points": given}, *key).points):
            with file.at(*key, "points", position):
                levels.append(point.in_unit(unit))
        return levels
    steps = file.table(StepsKeys, given, *key, "points")
    with file.at(*key, "points"):
        first, last = (Decimal(repr(end.in_unit(unit))) for end in (steps.first, steps.to))
        if first == last:
            raise ValueError("from and to must differ")
    levels = [float(f"{first + (last - first) * n / (steps.count - 1):.12g}") for n in range(steps.count)]
    return levels + levels[-2::-1] * steps.back


def transfer_of(file: KeyFile, given: TransferKeys, units: tuple[str, str], levels: list[float], *key: Key) -> Transfer:
    """`units` are those of the input and the output."""
    if given.formula and not (given.input or given.output):
        transfer, grid = Transfer(formula=given.formula), np.linspace(min(levels), max(levels), _GRID)
        with file.at(*key):
            if not np.isfinite([transfer(grid), transfer.slope(grid)]).all():
                raise ValueError("this formula, or its slope, has no value at some of the sweep's levels")
        slopes = transfer.slope(grid)
    else:
        if given.formula or not 2 <= len(given.input) == len(given.output):
            raise file.error("give a formula in x, or input and output as two lists of one length, 2 or more", *key)
        columns = []
        for name, unit in zip(("input", "output"), units, strict=True):
            with file.at(*key, name):
                columns.append([value.in_unit(unit) for value in getattr(given, name)])
        inputs, outputs = zip(*sorted(zip(*columns, strict=True)), strict=True)
        transfer, slopes = Transfer(inputs, outputs), np.diff(outputs) * np.sign(np.diff(inputs))
    if not ((slopes > 0).all() or (slopes < 0).all()):
        raise file.error("this must be monotonic: the output must only rise, or only fall, as the input rises", *key)
    return transfer


def output_span(transfer: Transfer, levels: list[float]) -> float:
    """Of the pairs that define it, or else over the levels. It is 0 if the transfer is not known."""
    return float(np.ptp(transfer.output or transfer(np.array(levels)))) if transfer.known else 0.0
