"""A long trace inside a page, with the script that zooms it. The chart is that of the live page."""

import base64
import hashlib
from importlib.resources import files
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from acquire.metrology.arrays import Floats

_FEWEST, _MOST_BUCKETS = 500, 30_000


class Script(NamedTuple):
    """The page's policy allows the script with this `digest`, and no other."""

    text: str
    digest: str


def script() -> Script:
    folder = files("acquire.report")
    text = "".join(part.read_text(encoding="utf-8") for part in (folder / "live" / "chart.js", folder / "zoom.js"))
    return Script(text, base64.b64encode(hashlib.sha256(text.encode()).digest()).decode())


def packed(t: Floats, values: Floats, lost: NDArray[np.bool_]) -> dict[str, object] | None:
    """Buckets of `width` slots, each with its extremes. None for a trace that one picture shows whole.

    Values are singles about a `level`, which halves their size and keeps a steady signal's last digits.
    """
    if len(t) <= _FEWEST or np.isnan(values).all():
        return None
    width, level = -(-len(t) // _MOST_BUCKETS), float(np.nanmean(values))
    starts = np.arange(0, len(t), width)
    columns = {
        "times": np.append(t[starts], t[-1]).astype("<f8"),
        "lows": (np.fmin.reduceat(values, starts) - level).astype("<f4"),
        "highs": (np.fmax.reduceat(values, starts) - level).astype("<f4"),
        "lost": np.logical_or.reduceat(lost, starts),
    }
    return {"width": width, "level": level} | {k: base64.b64encode(v.tobytes()).decode() for k, v in columns.items()}
