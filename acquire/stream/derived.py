"""Derived quantities as messages. They are for displays: a collector works them out again from the readings."""

import math

from acquire.runfile.reader import RunFile
from acquire.runfile.result import utc_text
from acquire.stream.messages import BATCH, DERIVED, Message, compact_json, topic_level


def derived_messages(run: RunFile, after: int, until: int) -> list[Message]:
    """The messages that go with a batch of readings. A batch that stands for a long gap has none."""
    if not run.header.derived or until - after > BATCH:
        return []
    from acquire.analysis.derived_so_far import derived_between  # this loads SciPy

    (slots, instants, found), messages = derived_between(run, after, until), []
    for series in found:
        columns = slots, instants, series.moved.value, series.moved.u, series.moved.status
        rows = [
            {
                "channel": series.name,
                "n": int(n),
                "t": t,
                "utc": utc_text(run.utc_ns(round(t * 1e9))),
                "value": value if math.isfinite(value) else None,
                "u": u if math.isfinite(u) else None,
                "unit": series.unit,
                "status": status,
                "simulated": run.header.simulated,
                "run": run.header.id,
            }
            for n, t, value, u, status in zip(*(column.tolist() for column in columns), strict=True)
        ]
        topic = f"{DERIVED}/{topic_level(series.name)}"
        messages += [Message(topic, compact_json(rows[first : first + BATCH])) for first in range(0, len(rows), BATCH)]
    return messages
