"""The manual: the examples of its reference pages run, and its commands, links and keys exist."""

import re
import shlex
import subprocess
import sys
import tomllib

import numpy as np
import pytest
import typer.main

import acquire
from acquire.bench import keys
from acquire.cli.app import app
from helpers import ROOT, write

PAGES = {path.name: path for path in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]}


def text(page):
    return PAGES[page].read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text(page), re.DOTALL)


def commands(page):
    return [
        shlex.split(line, comments=True)
        for line in re.findall(
            r"(?m)^[$ ]*acquire ([a-z].*?)(?: &&.*)?$", "".join(re.findall(r"```.*?```", text(page), re.DOTALL))
        )
    ]


@pytest.mark.slow
def test_the_fixtures_example_passes_in_a_project_of_its_own(tmp_path):
    write(tmp_path / "test_mine.py", blocks("simulators.md", "python")[0])
    done = subprocess.run([sys.executable, "-m", "pytest", "-q"], cwd=tmp_path, capture_output=True, text=True)
    assert "2 passed" in done.stdout, done.stdout


def test_the_retiming_example():
    t = np.arange(50) + np.random.default_rng(0).normal(0, 0.02, 50)
    names = {"acquire": acquire, "t": t, "v": 3 * t}
    exec(blocks("retiming.md", "python")[0], names)
    assert names["v"].value == pytest.approx(3 * names["v"].t, abs=1e-6)


def test_every_command_and_flag_in_the_manual_exists_and_every_command_is_listed():
    known = typer.main.get_command(app).commands
    for name, *words in (words for page in PAGES for words in commands(page)):
        flags = {flag for parameter in known[name].params for flag in parameter.opts}
        assert {word for word in words if word.startswith("--")} <= flags, (name, words)
    assert [name for name in known if f"`{name} " not in text("commands.md")] == []


def test_every_toml_example_parses_and_every_key_of_a_bench_is_described():
    assert all(tomllib.loads(block) for page in PAGES for block in blocks(page, "toml"))
    tables = [
        kind
        for kind in vars(keys).values()
        if kind is not keys.MqttKeys and isinstance(kind, type) and issubclass(kind, keys.Keys)
    ]
    known = {key for table in tables for key in table.model_fields}
    assert [key for key in known if not re.search(rf"[`.\[]{key}[`.\]]", text("bench-file.md"))] == []


@pytest.mark.parametrize("page", sorted(PAGES))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
