"""A program that was written against a release keeps working."""

import json

import pytest

import released_interface
from helpers import ROOT

RELEASES = [
    json.loads(path.read_text(encoding="utf-8")) for path in (ROOT / "tests" / "fixtures").glob("interface*.json")
]


@pytest.mark.parametrize("released", RELEASES)
def test_every_name_takes_the_arguments_that_it_took(released):
    now = released_interface.callables()
    assert released["callables"].keys() - now.keys() == set()
    for name, before in released["callables"].items():
        for argument, was in before.items():
            assert argument in now[name], (name, argument)
            assert was["place"] in (None, now[name][argument]["place"]), (name, argument)
            assert was["default"] in ("required", now[name][argument]["default"]), (name, argument)
        added = {argument: new["default"] for argument, new in now[name].items() if argument not in before}
        assert "required" not in added.values(), (name, added)


@pytest.mark.parametrize("released", RELEASES)
def test_every_command_has_the_flags_that_it_had(released):
    assert set(released["flags"]) - set(released_interface.flags()) == set()


@pytest.mark.slow
def test_every_key_attribute_column_topic_and_route_is_still_there(tmp_path):
    for section, now in released_interface.outputs(tmp_path).items():
        assert {name for released in RELEASES for name in released[section]} - set(now) == set()
