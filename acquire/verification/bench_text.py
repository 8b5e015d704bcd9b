"""A verification as the text of a bench file."""

import json
import os
import textwrap
import tomllib
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from os import PathLike
from pathlib import Path

from acquire.bench.model_data import DataModel, data_model
from acquire.engine.plan import plan_bench
from acquire.errors import InputError
from acquire.keys import KeyFile
from acquire.verification.points import Gap, Selection, Setting, hertz
from acquire_drivers.accuracy import with_prefix
from acquire_drivers.functions import FUNCTIONS

_BENCH = """\
#:schema bench.schema.json
# For completion in an editor, run: acquire schema --out bench.schema.json
#
# Verifies the {meter} against the {source}, at points chosen after EURAMET cg-15. Edit it as you need.
#   acquire run verification.toml --simulate --out trial.run    with no hardware
#   acquire check verification.toml                             once the addresses are yours
#   acquire run verification.toml --out 00123.run --set certificate.item.serial=00123 --set certificate.number=C-17
{gaps}
[instruments.cal]
model = {source_model}
address = "/your/source"      # replace: a VISA resource such as GPIB0::4::INSTR, tcp://host:port, COM3 or /dev/ttyUSB0
max_output = {max_output}   # the highest levels below; nothing beyond them is ever sent

[instruments.dut]
model = {meter_model}
address = "/your/meter"       # replace
nplc = {nplc:g}   # integration time in mains cycles; long enough for the meter's specification

# Fill these in, or give them with --set. A certificate is a draft until it has its details.
[certificate]
# lab_file = "lab.toml"       # your laboratory and its standards: acquire init lab
number = ""
performed_by = ""
procedure = "Direct comparison with a calibrated source, at points chosen after EURAMET cg-15"
# temperature = "23 ± 1 °C"
# humidity = "45 ± 10 %"

[certificate.customer]
name = ""
address = ""

[certificate.item]
description = "Digital multimeter"
serial = ""
condition = ""

[simulate]
real_time = false             # with --simulate, nothing is waited for

[calibrate]
source = "cal"
meters = ["dut"]
decision_rule = "ilac-g8"

# CONFIRM EVERY TERM in this file. Each is a typical limit, and was not measured on your bench.
"""
_TERMS = {
    "dcv": ("thermal voltages", '"1 uV"   # for copper leads that have come to the temperature of the room'),
    "ohm2": ("leads", '"5 mohm"   # the change in the resistance of leads and contacts after the null'),
}
_SETTLE = 'settle = { at_least = "2 s", until_steady = "30 s" }'


def verification_bench(meter: str | PathLike[str] | None, source: str | PathLike[str] | None, path: Path) -> str:
    """The text for a file at `path`. Each instrument is a built-in model's name, or the path of a data file."""
    if not (meter and source):
        raise InputError("a verification needs both a meter and a source")
    dut, cal = data_model(meter), data_model(source)
    name, standard = dut.data["name"], cal.data["name"]
    for is_wrong, problem in (
        ("meter" not in dut.roles, f"the {name} is not a meter"),
        ("source" not in cal.roles, f"the {standard} is not a source"),
        ("source" in dut.roles, f"the {name} measures only while its own output is on, so a source cannot verify it"),
        ("switch" in dut.roles, f"the {name} reads only through a channel, and a calibration cannot choose one"),
    ):
        if is_wrong:
            raise InputError(problem)
    if not (chosen := Selection(dut, cal)).sweeps:
        raise InputError(f"the {standard} can put out no point for the {name}")
    head = _BENCH.format(
        meter=name,
        source=standard,
        gaps=_gaps("Not covered:", chosen.omitted) + _gaps("Measured, but unable to pass:", chosen.unjudged),
        meter_model=_model(dut, meter, path),
        source_model=_model(cal, source, path),
        max_output=_quoted(list(_max_output(chosen))),
        nplc=chosen.nplc,
    )
    text = head + "\n".join([*_terms(chosen), *_shorts(chosen.shorts), *_sweeps(chosen)])
    plan_bench(KeyFile(path, text), tomllib.loads(text))  # a corrected copy may not allow what was chosen
    return text


def _quoted(value: str | list[str]) -> str:
    return json.dumps(value, ensure_ascii=False)


def _quantity(value: float, function: str) -> str:
    """In ASCII where that is possible, so that it is easy to edit."""
    return with_prefix(value, FUNCTIONS[function].unit).replace("Ω", "ohm").replace("µ", "u")


def _model(model: DataModel, given: str | PathLike[str], path: Path) -> str:
    if not model.definition:
        return _quoted(model.name)
    try:
        return _quoted(Path(os.path.relpath(Path(given).resolve(), path.parent.resolve())).as_posix())
    except ValueError:  # on another drive
        return _quoted(Path(given).resolve().as_posix())


def _gaps(heading: str, gaps: Sequence[Gap]) -> str:
    places: dict[tuple[str, str], list[str]] = {}
    for gap in dict.fromkeys(gaps):
        places.setdefault((gap.function, gap.reason), []).append(gap.where)
    lines = ["#", f"# {heading}"] if gaps else []
    for (function, reason), where in places.items():
        text = f"{function}: {reason}." + (f" This concerns {', '.join(where)}." if any(where) else "")
        lines += textwrap.wrap(text, 120, initial_indent="#   - ", subsequent_indent="#     ")
    return "".join(f"{line}\n" for line in lines)


def _max_output(chosen: Selection) -> Iterator[str]:
    for unit in ("V", "A"):
        own = (levels for setting, levels in chosen.sweeps.items() if FUNCTIONS[setting.function].unit == unit)
        if highest := max((abs(level) for levels in own for level in levels), default=0):
            yield with_prefix(highest, unit)


def _table(heading: str, *lines: str) -> str:
    return "".join(f"{line}\n" for line in (f"[[{heading}]]", *lines) if line)


def _terms(chosen: Selection) -> Iterator[str]:
    for function, (name, floor) in _TERMS.items():
        if any(setting.function == function for setting in chosen.sweeps):
            yield _table("calibrate.term", f'name = "{name}"', f'function = "{function}"', f"floor = {floor}")


def _sweep(setting: Setting, wiring: str, *lines: str) -> str:
    return _table(
        "calibrate.sweep",
        f'function = "{setting.function}"',
        f'range = "{_quantity(setting.range, setting.function)}"' if setting.range else "",
        f'frequency = "{hertz(setting.frequency)}"' if setting.frequency else "",
        *lines,
        _SETTLE,
        f"wiring = {_quoted(wiring)}" if wiring else "",
    )


def _changes(texts: Iterable[str]) -> Iterator[str]:
    """Each text, but only where it differs from the one before."""
    return ("" if text == before else text for before, text in pairwise(("", *texts)))


def _shorts(shorts: Sequence[Setting]) -> Iterator[str]:
    yield "# The zeros. The run asks for a short, which should be a low-thermal one, or for an open current input.\n"
    yield from (_sweep(short, "", "short = true") for short in shorts)


def _wiring(setting: Setting) -> str:
    if setting.terminals:
        meter, source = (f"{name} terminals" if name else "" for _, name in setting.terminals)
        return f"two leads from the source's {source or 'output'} to the meter's {meter or 'current terminals'}"
    if setting.function in ("ohm4", "temperature"):
        return "four leads from the source's output and sense terminals to the meter's input and sense terminals"
    return "two leads from the source's output to the meter's input HI and LO"


def _sweeps(chosen: Selection) -> Iterator[str]:
    wirings = _changes(map(_wiring, chosen.sweeps))
    headings = _changes(FUNCTIONS[setting.function].title for setting in chosen.sweeps)
    for (setting, levels), wiring, heading in zip(chosen.sweeps.items(), wirings, headings, strict=True):
        if heading:
            yield f"# {heading}\n"
        points = _quoted([_quantity(level, setting.function) for level in levels])
        yield _sweep(
            setting, wiring, f"points = {points}", "null = true" * setting.null, "rewiring = false" * (not wiring)
        )
        if setting.loading:
            size = f'of_reading = "{setting.loading * 1e6:g} ppm"   # the source\'s output resistance into 1 Mohm'
            yield _table("calibrate.sweep.term", 'name = "loading"', size)
