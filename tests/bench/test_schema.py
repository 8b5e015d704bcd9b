"""The JSON Schema, judged by an independent validator."""

import json
import re
import tomllib

import pytest
from jsonschema import Draft202012Validator

import acquire
from acquire.procedures.table import PROCEDURES
from driver_bench import DESCRIPTIONS
from helpers import CALIBRATION, ROOT, SAMPLING, cli, edited

BENCHES = [path for path in (ROOT / "configs").rglob("*.toml") if "[instruments." in path.read_text(encoding="utf-8")]


@pytest.fixture(scope="module")
def validator():
    Draft202012Validator.check_schema(acquire.schema())
    return Draft202012Validator(acquire.schema())


def as_json(text):
    """As an editor sees it: a date is text."""
    return json.loads(json.dumps(tomllib.loads(text), default=str))


@pytest.mark.parametrize("path", BENCHES, ids=lambda path: path.stem)
def test_each_example_points_to_the_schema_and_follows_it(validator, path):
    text = path.read_text(encoding="utf-8")
    assert text.startswith("#:schema bench.schema.json\n")
    validator.validate(as_json(text))


def test_the_manuals_tables_follow_it(validator):
    pages = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "docs").rglob("*.md"))
    blocks = [as_json(block) for block in re.findall(r"```toml\n(.*?)```", pages, re.DOTALL)]
    blocks = [block for block in blocks if block.keys() <= validator.schema["properties"].keys()]
    blocks += [{"instruments": {"a": {"model": model, "scpi": table}}} for model, table in DESCRIPTIONS.items()]
    assert len(blocks) > 5
    # A page may show only a part of a table.
    assert [e.message for block in blocks for e in validator.iter_errors(block) if e.validator != "required"] == []


@pytest.mark.parametrize(
    ("text", "change"),
    [
        (CALIBRATION, ("nplc = 10", "nlpc = 10")),
        (CALIBRATION, ("readings = 5", 'readings = "five"')),
        (CALIBRATION, ("settle = 0", "settle = 0\ntolerance = { of_readng = 1e-5 }")),
        (CALIBRATION, ('source = "cal"', "")),
        (CALIBRATION, ("aperture = 0", 'link = "usb"')),
        (CALIBRATION, ("aperture = 0", 'signal = { kind = "sine", amplitude = 1, hertz = 1 }')),
        (SAMPLING, ("[sample]", "[mqtt]\nurl = 5\n[sample]")),
    ],
)
def test_a_mistake_is_marked(validator, text, change):
    assert validator.is_valid(as_json(text))
    assert not validator.is_valid(as_json(edited(text, change)))


def test_the_command_writes_every_procedures_tables_and_offers_the_models(tmp_path):
    assert cli("schema", "--out", tmp_path / "s.json").returncode == 0
    assert cli("schema", "--out", tmp_path / "bench.toml").returncode == 2
    written = json.loads((tmp_path / "s.json").read_text(encoding="utf-8"))
    assert {table for procedure in PROCEDURES for table in procedure.tables} <= written["properties"].keys()
    assert "hp-34401a" in written["$defs"]["InstrumentKeys"]["properties"]["model"]["examples"]
