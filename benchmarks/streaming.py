"""MQTT and the live page: their cost to the clock, many rigs, a long run, and a broker that keeps restarting.

    python benchmarks/streaming.py [clock] [rigs] [page] [restarts]

It needs Mosquitto and Chromium.
"""

import json
import random
import shutil
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.request import urlopen

import acquire
from acquire.report.live import watched
from acquire.runfile import database
from acquire.runfile.reader import read_run
from acquire.stream.broker import make_broker
from acquire.stream.following import published

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from local_broker import Mosquitto
from made_runs import being_written, reading, records

ACQUIRE = [sys.executable, "-m", "acquire"]
BENCH = """
[instruments.dmm]
model = "hp-34401a"
address = "COM1"
nplc = 0.02
autozero = false
trigger_delay = 0
[simulate.dmm]
aperture = 0
[sample.channels.v]
instrument = "dmm"
range = 10
[sample]
"""


def verdict(what: str, target: str, met: bool) -> None:
    print(f"{what}; target: {target}: {'met' if met else 'MISSED'}", flush=True)


def until(condition, timeout: float = 60):
    deadline = time.monotonic() + timeout
    while not (value := condition()) and time.monotonic() < deadline:
        time.sleep(0.02)
    return value


def last_seq(run: Path) -> int:
    with suppress(acquire.InputError), read_run(run) as file:
        return file.last_seq()
    return 0


@contextmanager
def stage() -> Iterator[tuple[Path, Mosquitto]]:
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder)) as broker:
        yield Path(folder), broker


@contextmanager
def collector(broker: Mosquitto, out: Path) -> Iterator[None]:
    command = [*ACQUIRE, "collect", broker.url, "--out", out]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        try:
            process.stderr.readline()  # it says when it has subscribed
            yield
        finally:
            process.terminate()
            process.communicate()


@contextmanager
def looking_at(url: str) -> Iterator[None]:
    """Asks as an open page does. The browser is left out: it may be on any computer."""
    stop = threading.Event()

    def ask() -> None:
        while not stop.wait(0.5):
            with suppress(OSError), urlopen(f"{url}state") as reply:
                reply.read()

    thread = threading.Thread(target=ask)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def bare_lateness(count: int, period: float) -> float:
    start, lateness = time.perf_counter(), []
    for n in range(1, count + 1):
        time.sleep(max(start + n * period - time.perf_counter(), 0))
        lateness.append(time.perf_counter() - start - n * period)
    return statistics.median(lateness)


def _kilohertz(out: Path, count: int, more: str = "") -> tuple[float, float]:
    """The median lateness of a run at 1 kHz, and the share of its slots that were missed."""
    (bench := out.with_suffix(".toml")).write_text(f"{BENCH}period = 0.001\ncount = {count}\n{more}")
    subprocess.run([*ACQUIRE, "run", bench, "--out", out, "--simulate"], check=True, capture_output=True)
    (channel,) = acquire.show(out).channels
    return channel.timing.lateness_median, 1 - channel.counts["ok"] / channel.slots


def clock(count: int = 20_000) -> None:
    with stage() as (folder, broker):
        alone, missed_alone = _kilohertz(folder / "alone.run", count)
        mqtt = f'[mqtt]\nurl = "{broker.url}"'
        with watched(out := folder / "fast.run") as url, looking_at(url):
            ours, missed = _kilohertz(out, count, mqtt)
        with collector(broker, folder / "copies"), watched(out := folder / "crowded.run") as url, looking_at(url):
            _, missed_crowded = _kilohertz(out, count, mqtt)
    bare = bare_lateness(count // 4, 0.001)
    verdict(
        f"1 kHz with MQTT and the live page: median lateness {ours * 1e6:.1f} µs, {missed:.2%} of slots missed "
        f"(without them {alone * 1e6:.1f} µs, {missed_alone:.2%}; "
        f"with a collector on the same computer as well, {missed_crowded:.2%}); "
        f"a bare deadline loop {bare * 1e6:.1f} µs; ratio {ours / bare:.2f}",
        "under 100 µs, with under 1 % missed",
        ours < 100e-6 and missed < 0.01,
    )


def rigs(count: int = 20, seconds: int = 20) -> None:
    """Each rig is a run file that grows at 100 Hz, with the publisher that a run has."""
    period_ns, behind = 10_000_000, []
    with stage() as (folder, broker), collector(broker, copies := folder / "copies"), ExitStack() as stack:
        writers = []
        for index in range(count):
            writers.append(stack.enter_context(being_written(run := folder / f"{index}.run", records(period_ns))))
            stack.enter_context(published(run, make_broker(broker.url, f"lab/rig{index}")))
        until(lambda: len(list(copies.glob("*.run"))) == count, timeout=300)
        start = time.monotonic()
        for n in range(100 * seconds):
            time.sleep(max(start + n / 100 - time.monotonic(), 0))
            for writer in writers:
                writer.add(reading(n, period_ns))
            if n % 100 == 99:
                behind.append(time.monotonic() - start - min(map(last_seq, copies.glob("*.run"))) / 100)
        for writer in writers:
            writer.finish("complete", "", seconds * 10**9)
        stack.close()
        stored = [_readings(copy) for copy in copies.glob("*.run")]
    whole = stored == [[(n + 1, reading(n, period_ns)) for n in range(100 * seconds)]] * count
    first, second = statistics.median(behind[: seconds // 2]), statistics.median(behind[seconds // 2 :])
    verdict(
        f"{count} rigs at 100 Hz into one collector: the furthest copy is {second:.2f} s behind in the second half; "
        f"{first:.2f} s in the first; ratio {second / first:.2f}; copies {'whole' if whole else 'NOT whole'}",
        "whole, and under 1 s behind",
        whole and second < 1,
    )


def _long_run(path: Path, count: int) -> Path:
    contents = records(10**6)
    with closing(sqlite3.connect(path)) as db:
        database.create(db, [replace(contents[0], status="complete"), *contents[1:]])
        with db:
            database.put_readings(db, ((n + 1, reading(n, 10**6)) for n in range(count)))
    return path


def _page_times(browser, run: Path) -> tuple[float, float, float]:
    """Seconds to the first trace, to the whole run's, and for each later answer."""
    with watched(run) as url, browser.new_page() as tab:
        start = time.perf_counter()
        tab.goto(url)
        tab.wait_for_selector("svg")
        first = time.perf_counter() - start
        tab.wait_for_selector("#reading", state="detached", timeout=600_000)
        whole, answers = time.perf_counter() - start, []
        for _ in range(21):
            start = time.perf_counter()
            with urlopen(f"{url}state") as reply:
                state = json.load(reply)
            answers.append(time.perf_counter() - start)
        assert state["channels"][0]["whole"]["slots"] == last_seq(run)
    return first, whole, statistics.median(answers)


def page(count: int = 10_000_000) -> None:
    from playwright.sync_api import sync_playwright

    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        (first, whole, answer), (_, _, short) = (
            _page_times(browser, _long_run(Path(folder, f"{size}.run"), size)) for size in (count, 10_000)
        )
    verdict(
        f"live page on {count:,} readings: first trace after {first:.2f} s, the whole run's after {whole:.1f} s, "
        f"then {answer * 1e3:.1f} ms an update; on 10,000 readings {short * 1e3:.1f} ms; ratio {answer / short:.2f}",
        "first trace within 2 s, ratio under 2",
        first < 2 and answer < 2 * short,
    )


@dataclass(frozen=True)
class Comparison:
    """A collected copy against its original. `same` says that the two give the same results."""

    readings: int
    lost: int
    doubled: int
    same: bool


def _readings(run: Path) -> list:
    with read_run(run) as file:
        return list(file.readings())


def broker_restarts(restarts: int = 20, seed: int = 0) -> Comparison:
    """Kill the broker at random moments of a simulated run at 100 Hz, and compare the collected copy."""
    chance = random.Random(seed)
    with stage() as (folder, broker), collector(broker, copies := folder / "copies"):
        bench, out = folder / "bench.toml", folder / "original.run"
        bench.write_text(f'{BENCH}period = 0.01\n[mqtt]\nurl = "{broker.url}"')
        command = [*ACQUIRE, "run", bench, "--out", out, "--simulate"]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as run:
            try:
                copy = until(lambda: next(copies.glob("*.run"), None))
                for _ in range(restarts):
                    time.sleep(chance.uniform(0.2, 1.5))
                    broker.kill()
                    time.sleep(chance.uniform(0, 0.6))
                    broker.start()
            finally:
                run.terminate()
        original = acquire.show(out)
        same = until(lambda: acquire.show(copy).to_dict() == original.to_dict(), timeout=15)
        taken, collected = (Counter(row for _, row in _readings(path)) for path in (out, copy))
    return Comparison(taken.total(), (taken - collected).total(), (collected - taken).total(), same)


def restarts() -> None:
    result = broker_restarts()
    verdict(
        f"20 broker restarts: of {result.readings:,} readings, {result.lost} lost and {result.doubled} doubled; "
        f"results {'the same' if result.same else 'DIFFER'}",
        "none lost or doubled",
        result.same and not (result.lost or result.doubled),
    )


def main() -> None:
    for part in (clock, rigs, page, restarts):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()


if __name__ == "__main__":
    main()
