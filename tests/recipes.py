"""Follows a page of the manual in an empty folder, as a reader would.

To bring the outputs and pictures on the pages up to date, run this. Then read the changes, and the prose around them.

    python tests/recipes.py [PAGE ...]        such as README or sine; by default, all

- A block after a line that ends with "`NAME.EXT`:" is saved as that file.
- In a `console` block, "$ " starts a command, which must succeed. A command that ends with "&" is the MQTT broker.
- The lines below a command are what it prints, and "..." stands for lines that are left out. If there are no lines
  below a command, its output is not compared.
- A picture is the file of that name that the commands made, or the first page of the PDF of that name.
"""

import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from difflib import SequenceMatcher
from pathlib import Path
from typing import NamedTuple

from helpers import ACQUIRE, ROOT, free_port, wait_for, write
from local_broker import MOSQUITTO

PAGES = {path.stem: path for path in [ROOT / "README.md", *sorted((ROOT / "docs" / "recipes").glob("*.md"))]}
PROGRAMS = {"acquire": ACQUIRE, "python": [sys.executable], "mosquitto": [MOSQUITTO]}
BROKER_PORT = "18830"  # replaced with a free one, so that a test reaches only its own broker

BLOCK = re.compile(r"(?ms)(?:`(?P<file>[\w-]+\.\w+)`:\n\n)?^```(?P<language>\w*)\n(?P<body>.*?)^```$")
COMMAND = re.compile(r"(?m)^\$ (?P<command>.*)\n(?P<shown>(?:(?!\$ ).*\n)*)")
PROGRESS = re.compile(r"\[[#-]+\] ")


class Step(NamedTuple):
    command: str
    shown: list[str]
    printed: list[str]
    place: slice  # of the shown lines in the page's text


def follow(text, folder):
    """Save the page's files and run its commands, in order."""
    steps, port = [], str(free_port())
    with ExitStack() as stack:
        for block in BLOCK.finditer(text):
            if block["language"] == "console":
                for found in COMMAND.finditer(text, *block.span("body")):
                    words = shlex.split(found["command"].replace(BROKER_PORT, port))
                    printed = _run([*PROGRAMS[words[0]], *words[1:]], folder, stack, int(port))
                    place = slice(*found.span("shown"))
                    steps.append(Step(found["command"], found["shown"].splitlines(), printed, place))
            elif block["file"]:
                write(folder / block["file"], block["body"].replace(BROKER_PORT, port))
    return steps


def _run(words, folder, stack, port):
    options = {"cwd": folder, "stdin": subprocess.DEVNULL, "stderr": subprocess.STDOUT}
    if words[-1] == "&":
        broker = stack.enter_context(subprocess.Popen(words[:-1], stdout=subprocess.DEVNULL, **options))
        stack.callback(broker.kill)
        wait_for(lambda: _listens(port))
        return []
    environment = os.environ | {"PYTHONUTF8": "1", "PYTHONUNBUFFERED": "1", "PYTEST_ADDOPTS": ""}
    done = subprocess.run(words, stdout=subprocess.PIPE, encoding="utf-8", env=environment, **options)
    assert done.returncode == 0, f"{shlex.join(words)}\n{done.stdout}"
    return [line.rstrip() for line in done.stdout.rstrip().splitlines() if not PROGRESS.match(line)]


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def shape(line):
    """Its words, with # for each number, and its units without their prefixes."""
    masked = re.sub(r"[-+]?\d[\d,.]*(e[-+]?\d+)?", "#", line)
    return " ".join(re.sub(r"\b[nµmk](V|A|s|Hz)\b", r"\1", masked).split())


def agrees(step, form=str):
    """Whether the page shows what was printed, once each line is put in that `form`."""
    pattern = "".join(r"(.*\n)*?" if line == "..." else re.escape(form(line)) + "\n" for line in step.shown)
    return not step.shown or bool(re.fullmatch(pattern, "".join(form(line) + "\n" for line in step.printed)))


def excerpt(shown, printed):
    """The same parts of a new output. Each part runs between the lines that are most like its old first and last."""

    def most_like(line, start):
        def likeness(n):
            return [SequenceMatcher(None, form(line), form(printed[n])).ratio() for form in (shape, str)]

        return max(range(start, len(printed)), key=likeness)

    lines, end = [], 0
    for n, line in enumerate(shown):
        if line == "...":
            lines.append(line)
            continue
        if n == 0 or shown[n - 1] == "...":
            start = most_like(line, end) if n else 0
        if n == len(shown) - 1 or shown[n + 1] == "...":
            end = len(printed) if n == len(shown) - 1 else most_like(line, start) + 1
            lines += printed[start:end]
    return lines


def pictures(page, folder):
    """Each picture on the page, with the file that it comes from."""
    for link in re.findall(r"!\[.*?\]\((.*?)\)", page.read_text(encoding="utf-8")):
        picture = page.parent / link
        (source,) = [*folder.rglob(picture.name), *folder.rglob(f"{picture.stem}.pdf")]
        yield picture, source


def refresh(page, folder):
    text = page.read_text(encoding="utf-8")
    for step in reversed(follow(text, folder)):
        lines = "".join(f"{line}\n" for line in excerpt(step.shown, step.printed))
        text = text[: step.place.start] + lines + text[step.place.stop :]
    write(page, text)
    for picture, source in pictures(page, folder):
        if source.suffix == ".pdf":
            subprocess.run(["pdftoppm", "-png", "-singlefile", "-r", "70", source, picture.with_suffix("")], check=True)
        else:
            shutil.copy(source, picture)


if __name__ == "__main__":
    for name in sys.argv[1:] or PAGES:
        print(name)
        with tempfile.TemporaryDirectory() as scratch:
            refresh(PAGES[name], Path(scratch))
