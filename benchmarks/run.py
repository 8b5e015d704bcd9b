"""Runs every benchmark, each in a process of its own, or just those that are named.

    python benchmarks/run.py [NAME ...]

The exit status is 1 if a target is missed. Use a quiet computer.
"""

import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).parent
BENCHMARKS = [path.stem for path in sorted(FOLDER.glob("*.py")) if "\ndef main(" in path.read_text(encoding="utf-8")]


def run(name):
    print(f"== {name}", flush=True)
    missed = False
    with subprocess.Popen([sys.executable, "-u", FOLDER / f"{name}.py"], stdout=subprocess.PIPE, text=True) as process:
        for line in process.stdout:
            print(line, end="", flush=True)
            missed |= "MISSED" in line
    return missed or process.returncode != 0


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(f"there is no benchmark {', '.join(unknown)}; choose from {', '.join(BENCHMARKS)}")
    short = [name for name in sys.argv[1:] or BENCHMARKS if run(name)]
    sys.exit(f"missed a target or failed: {', '.join(short)}" if short else 0)
