"""The readings of a run as flat rows, for a file or for a broker."""

import math
from collections.abc import Iterator
from os import PathLike
from pathlib import Path

from acquire.results import utc_text
from acquire.runfile import specifications
from acquire.runfile.reader import RunFile, read_run
from acquire.tables.output import check_output, write_table

_COLUMNS: dict[str, type] = {
    "channel": str,
    "n": int,
    "t_nominal": float,
    "t": float,
    "u_t": float,
    "utc": str,
    "value": float,
    "unit": str,
    "status": str,
    "t_request": float,
    "t_reply": float,
    "simulated": bool,
}
_SAMPLING_COLUMNS: dict[str, type] = {"u": float}
_CALIBRATION_COLUMNS: dict[str, type] = {"function": str, "range": float, "point": int, "nominal": float, "used": bool}


def columns(run: RunFile) -> dict[str, type]:
    return _COLUMNS | (_SAMPLING_COLUMNS if run.header.kind == "sampling" else _CALIBRATION_COLUMNS)


def rows(run: RunFile, after: int = 0, until: int | None = None) -> Iterator[tuple[int, list[object]]]:
    """Each reading's sequence number, and its cells in the order of `columns`, with None for no value."""
    header = run.header
    for seq, reading in run.readings(after, until):
        channel = run.channels[reading.channel]
        t_nominal, t, u_t, t_request, t_reply = (
            None if ns is None else ns / 1e9
            for ns in (
                reading.scheduled_ns,
                reading.t_ns,
                reading.u_t_ns,
                reading.request_ns,
                reading.reply_ns,
            )
        )
        utc = utc_text(run.utc_ns(reading.scheduled_ns if reading.t_ns is None else reading.t_ns))
        row: list[object] = [channel.name, reading.n, t_nominal, t, u_t, utc, reading.value, channel.unit]
        row += [reading.status, t_request, t_reply, header.simulated]
        if reading.point is not None:
            point = run.points[reading.point]
            used = reading.n >= point.first_n if point.status == "done" else None
            row += [channel.function, channel.range, reading.point, point.nominal, used]
        else:
            systematic = math.nan if reading.value is None else specifications.systematic_u(channel, reading.value)
            row.append(None if math.isnan(systematic) else math.hypot(systematic, specifications.random_u(channel)))
        yield seq, row


def export(run: str | PathLike[str], out: str | PathLike[str]) -> None:
    """Write the raw readings of a run to a .csv or .parquet file, one row for every slot."""
    check_output(Path(out), Path(run), (".csv", ".parquet"))
    with read_run(Path(run)) as file:
        write_table(Path(out), columns(file), (row for _, row in rows(file)))
