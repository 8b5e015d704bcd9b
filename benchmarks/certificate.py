"""Times `acquire report` on a 60-point calibration of five functions, as a PDF, from a cold start.

The peer is the least that any such program pays: a new Python that imports NumPy, SciPy and matplotlib, and has
typst set one page. Run from the checkout: python benchmarks/certificate.py
"""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

TARGET = 5.0
REPEATS = 5
PEER = "import scipy.special, matplotlib.figure, typst; typst.compile(b'page', ignore_system_fonts=True)"


def seconds(*arguments: str | Path) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def main() -> None:
    sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
    from made_calibrations import BENCH, DETAILS, made_calibration, sixty_points

    with tempfile.TemporaryDirectory() as folder:
        run = made_calibration(Path(folder, "sixty.run"), BENCH + sixty_points() + DETAILS)
        command = "-m", "acquire", "report", run, "--out", run.with_suffix(".pdf")
        pairs = [(seconds(*command), seconds("-c", PEER)) for _ in range(REPEATS)]
    ours, peer = map(statistics.median, zip(*pairs, strict=True))
    print(
        f"60-point PDF: {ours:.2f} s; imports and one page {peer:.2f} s; ratio {ours / peer:.1f}; "
        f"target under {TARGET:g} s: {'met' if ours < TARGET else 'MISSED'}"
    )


if __name__ == "__main__":
    main()
