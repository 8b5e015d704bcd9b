"""Describes what programs can rely on: names, arguments, flags, JSON keys, columns, topics and routes.

`python tests/released_interface.py` prints the description. Each release keeps its own in
tests/fixtures/interface*.json. A later release may only add to them.
"""

import dataclasses
import inspect
import json
import tempfile
from importlib import import_module
from pathlib import Path
from urllib.request import urlopen

import typer.main

import acquire
from acquire.cli.app import app
from acquire.runfile.reader import read_run
from acquire.stream import messages
from acquire.stream.snapshot import Snapshot
from helpers import CALIBRATION, ROOT, SAMPLING, read_csv, write

PACKAGES = ("acquire", "acquire.metrology", "acquire_drivers")
RUNS = {name: ROOT / "tests" / "fixtures" / f"format-1-{name}.run" for name in ("calibration", "sampling", "burst")}
RUNS |= {
    f"format 2 {name}": ROOT / "tests" / "fixtures" / f"format-2-{name}.run"
    for name in ("calibration", "transmitter", "sampling", "script")
}


def arguments(function):
    """For each: its place if it may go by position, and its default if that is plain data."""
    described = {}
    for place, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        default = parameter.default
        plain = isinstance(default, str | int | float | tuple | None)
        optional = default is not parameter.empty or parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
        described[name] = {
            "place": None if parameter.kind is parameter.KEYWORD_ONLY else place,
            "default": repr(default) if plain else "optional" if optional else "required",
        }
    return described


def callables():
    found = {}
    for package in PACKAGES:
        module = import_module(package)
        for name in module.__all__:
            thing, path = getattr(module, name), f"{package}.{name}"
            is_made_by_users = not (name.endswith(("Result", "Error")) or getattr(thing, "_is_protocol", False))
            found[path] = arguments(thing) if is_made_by_users else {}
            for member, method in inspect.getmembers(thing, inspect.isfunction) if inspect.isclass(thing) else ():
                if not member.startswith("_"):
                    found[f"{path}.{member}"] = arguments(method)
    return found


def flags():
    commands = typer.main.get_command(app).commands
    return sorted(f"{name} {flag}" for name, command in commands.items() for p in command.params for flag in p.opts)


def keys(document, path):
    if isinstance(document, dict):
        for key, value in document.items():
            yield f"{path}.{key}"
            yield from keys(value, f"{path}.{key}")
    elif isinstance(document, list):
        for item in document:
            yield from keys(item, path)


def attributes(thing, path):
    """Of a result, and of those of its parts that its JSON holds."""
    if isinstance(thing, list | dict):
        for item in thing.values() if isinstance(thing, dict) else thing:
            yield from attributes(item, path)
    elif dataclasses.is_dataclass(thing):
        yield from (f"{path}.{name}" for name in dir(thing) if not name.startswith("_"))
        for field in dataclasses.fields(thing):
            if field.metadata.get("json", True) or field.name == "trace":
                yield from attributes(getattr(thing, field.name), f"{path}.{field.name}")


def results(folder):
    calibration, sampling = (write(folder / f"{n}.toml", text) for n, text in enumerate((CALIBRATION, SAMPLING)))
    return {
        **{f"show {name}": acquire.show(run) for name, run in RUNS.items()},
        "check calibration": acquire.check(calibration, simulate=True),
        "check sampling": acquire.check(sampling, simulate=True),
        "audit": acquire.audit(calibration, 20),
        "report": acquire.write_report(RUNS["calibration"], folder / "certificate.xml"),
        "fit": acquire.fit(x=[0, 1, 1, 2, 3, 4], y=[0.1, 1.0, 1.1, 2.1, 2.9, 4.0], uy=0.1),
        "retime": acquire.retime(RUNS["sampling"], folder / "retime.csv"),
        "correct": acquire.correct([1.0, 1.1], folder / "correct.csv", calibration=RUNS["calibration"]),
        "plan": acquire.plan(RUNS["calibration"]),
        "budget": acquire.budget(ROOT / "configs" / "models" / "impedance.toml", monte_carlo=10_000),
    }


def documents(folder):
    """The JSON and the tables that are not results."""
    for name, path in RUNS.items():
        acquire.export(path, folder / f"export {name}.csv")
        with read_run(path) as run:
            sent = [messages.description(messages.description_of(run), 0), messages.file(Snapshot.of(run))]
            sent += [*messages.next_readings(run, 0, 5)[0], messages.results(run)]
        yield from ((f"topic {name} {message.topic}", json.loads(message.payload)) for message in sent)
        with acquire.watch(path) as url, urlopen(f"{url}state") as reply:
            yield f"route {name} /state", json.load(reply)
    for table in folder.glob("*.csv"):
        yield table.name, {f"{place} {name}": None for place, name in enumerate(read_csv(table)[0])}


def outputs(folder):
    found = results(folder)
    every = [*((name, result.to_dict()) for name, result in found.items()), *documents(folder)]
    return {
        "keys": sorted({key for name, document in every for key in keys(document, name)}),
        "attributes": sorted({path for name, result in found.items() for path in attributes(result, name)}),
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sections = {"callables": callables(), "flags": flags(), **outputs(Path(scratch))}
    print(json.dumps(sections, indent=1, ensure_ascii=False))
