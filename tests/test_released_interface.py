"""A program that was written against a release keeps working."""

import json

import pytest

import released_interface
from helpers import ROOT

RELEASED = json.loads((ROOT / "tests" / "fixtures" / "interface.json").read_text(encoding="utf-8"))


def test_every_name_takes_the_arguments_that_it_took():
    now = released_interface.callables()
    assert RELEASED["callables"].keys() - now.keys() == set()
    for name, before in RELEASED["callables"].items():
        for argument, was in before.items():
            assert argument in now[name], (name, argument)
            assert was["place"] in (None, now[name][argument]["place"]), (name, argument)
            assert was["default"] in ("required", now[name][argument]["default"]), (name, argument)
        added = {argument: new["default"] for argument, new in now[name].items() if argument not in before}
        assert "required" not in added.values(), (name, added)


def test_every_command_has_the_flags_that_it_had():
    assert set(RELEASED["flags"]) - set(released_interface.flags()) == set()


@pytest.mark.slow
def test_every_key_attribute_column_topic_and_route_is_still_there(tmp_path):
    for section, now in released_interface.outputs(tmp_path).items():
        assert set(RELEASED[section]) - set(now) == set()
