"""Brings the records of an earlier format up to the present one. A format only ever adds columns."""

import re
from collections.abc import Sequence
from dataclasses import replace

from acquire.conditions import Conditions
from acquire.limits import Specification
from acquire.runfile import schema

_TITLES = {
    "dcv": "DC voltage", "acv": "AC voltage", "dci": "DC current",
    "ohm2": "Resistance, two-wire", "ohm4": "Resistance, four-wire",
}  # fmt: skip


def upgraded(records: Sequence[schema.Record], version: int) -> list[schema.Record]:
    """The header comes first."""
    return _from_format_1(records) if version < 2 else list(records)


def _from_format_1(records: Sequence[schema.Record]) -> list[schema.Record]:
    """It had no roles and no codes, so they are told from the channels and from that release's wording."""
    header, roles = records[0], dict[str, list[str]]()
    assert isinstance(header, schema.Header)
    names = [record.name for record in records if isinstance(record, schema.Instrument)]
    for channel in (record for record in records if isinstance(record, schema.Channel)):
        if channel.sweep is None:
            roles[channel.instrument] = ["meter", "sampler"] if channel.timing == "instrument" else ["meter"]
        elif channel.resolution:  # the settings of a trimmed source have none
            roles[channel.instrument] = ["meter", "item" if channel.role == "measured" else "standard"]
    source = ["source"] if ["meter", "standard"] in roles.values() else ["source", "standard"]

    def code(warning: str) -> tuple[str, str]:
        overdue = re.fullmatch("the standard .* is past its due date, [0-9-]+", warning)
        return "overdue" if overdue else "warning", next(
            (name for name in names if warning.startswith(f"{name}: ")), ""
        )

    def upgrade(record: schema.Record) -> schema.Record:
        if isinstance(record, schema.Instrument):
            return replace(record, roles=roles.get(record.name, source))
        if isinstance(record, schema.Channel):
            return replace(record, title=_TITLES.get(record.function, ""), period_ns=header.period_ns)
        return record

    return [replace(header, warning_codes=list(map(code, header.warnings))), *map(upgrade, records[1:])]


def conditions_of(figure: Specification) -> Conditions:
    """Format 1 stored none. Its built-in figures were all for 23 ± 5 °C, and they name their interval."""
    if figure.conditions or not (named := re.search(r"one-year|(\d+)-day figure", figure.source)):
        return figure.conditions or Conditions()
    return Conditions(temperature=(18.0, 28.0), interval=float(named[1] or 366))
