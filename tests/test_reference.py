"""The reference page of the Python interface agrees with the code."""

import inspect
import re

import pytest

import acquire
import acquire.metrology
import acquire_drivers
from helpers import ROOT

PAGE = (ROOT / "docs" / "reference" / "python-interface.md").read_text(encoding="utf-8")
MADE_BY_FUNCTIONS = {"Bench", "Estimate", "SimulatedBench"}


def entries(package):
    """For each name that begins a row in the package's section, the text in its brackets."""
    section = PAGE.split(f"\n## `{package.__name__}`\n")[1].split("\n## ")[0]
    return dict(re.findall(r"(?m)^\| `(\w+)\(?(.*?)\)?` \|", section))


def arguments(public):
    """A function's signature without its types and long defaults. For a class, only the names."""
    if not inspect.isclass(public):
        parameters = [one.replace(annotation=one.empty) for one in inspect.signature(public).parameters.values()]
        written = str(inspect.Signature(parameters))[1:-1].replace("'", '"')
        return re.sub(r'="[^"]{30,}"', "=…", written)
    if issubclass(public, Exception) or public.__name__ in MADE_BY_FUNCTIONS:
        return ""
    parameters = inspect.signature(public).parameters.values()
    named = [one.name for one in parameters if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)]
    return ", ".join(name for name in named if not name.startswith("_"))


@pytest.mark.parametrize("package", [acquire, acquire.metrology, acquire_drivers], ids=lambda one: one.__name__)
def test_the_page_has_each_public_name_with_its_arguments_and_no_other(package):
    assert entries(package) == {name: arguments(getattr(package, name)) for name in package.__all__}
