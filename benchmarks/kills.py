"""A fault campaign: runs are killed at random moments and resumed, and are then compared with the simulators' truth."""

import random
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import acquire
from acquire.runfile.reader import read_run

METER = """
[instruments.dut]
model = "hp-34401a"
address = "/no/such/dut"
nplc = 0.02
autozero = false
trigger_delay = 0
[simulate.dut]
noise = "1 mV"
resolution = 0
"""
BENCHES = {
    "calibration": f"""{METER}
[instruments.cal]
model = "fluke-5522a"
address = "/no/such/cal"
[simulate.cal]
settling = "5 ms"
[calibrate]
source = "cal"
meters = ["dut"]
[[calibrate.sweep]]
range = 10
points = {[n % 10 + 1 for n in range(1000)]}
readings = 50
settle = "10 ms"
""",
    "sampling": f"""{METER}
[sample]
period = "2 ms"
[sample.channels.v]
instrument = "dut"
range = 10
""",
}


@dataclass
class Outcome:
    """`lost` and `doubled` count readings that a reader had seen in the file. `in_flight` is the most that the meter
    gave and one kill kept from the file. `slowest_standby` is in seconds from the kill."""

    kills: int = 0
    readings: int = 0
    lost: int = 0
    doubled: int = 0
    in_flight: int = 0
    left_live: int = 0
    slowest_standby: float = 0.0
    not_interrupted: int = 0


def stored(out):
    with suppress(acquire.InputError), read_run(out) as run:
        return [(r.n, r.value) for _, r in run.readings() if r.status == "ok"]
    return []


def is_live(bench):
    return "cal" in bench.addresses and any(change.live for change in bench.outputs("cal")[-1:])


def kill_once(bench, path, out, chance, outcome):
    kept, given = stored(out), len(bench.readings("dut"))
    command = [sys.executable, "-m", "acquire", "run", path, "--out", out, *["--resume"] * out.exists()]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as run:
        # One kill in five falls in the start-up, and the rest among the readings.
        if chance.random() > 0.2:
            while len(bench.readings("dut")) == given and run.poll() is None:
                time.sleep(0.005)
        time.sleep(chance.uniform(0, 0.4))
        seen = stored(out)
        assert run.poll() is None, run.stderr.read()
        run.kill()
        killed = time.perf_counter_ns()
        run.stderr.read()  # this ends when the guard does
    outcome.kills += 1
    outcome.left_live += is_live(bench)
    if "cal" in bench.addresses and (live := [n for n, c in enumerate(bench.outputs("cal")[:-1]) if c.live]):
        off_ns = bench.outputs("cal")[live[-1] + 1].instant_ns
        outcome.slowest_standby = max(outcome.slowest_standby, (off_ns - killed) / 1e9)
    time.sleep(0.05)
    now, shown = stored(out), [float(f"{truth.reading:.8E}") for truth in bench.readings("dut")[given:]]
    new = [value for _, value in now[len(kept) :]]
    outcome.lost += len(set(seen) - set(now)) + sum(a != b for a, b in zip(new, shown, strict=False))
    outcome.doubled += len(now) - len(dict(now)) + max(len(new) - len(shown), 0)
    outcome.in_flight = max(outcome.in_flight, len(shown) - len(new))
    outcome.readings += len(new)
    if out.exists():
        with read_run(out) as file:
            outcome.not_interrupted += file.status != "interrupted"


def campaign(kills=200, seed=0):
    chance, outcome = random.Random(seed), Outcome()
    with tempfile.TemporaryDirectory() as folder:
        for kind, text in BENCHES.items():
            (path := Path(folder, f"{kind}.toml")).write_text(text)
            with acquire.simulate(path) as bench:
                for name, address in bench.addresses.items():
                    text = text.replace(f"/no/such/{name}", f"tcp://127.0.0.1:{address.split('::')[2]}")
                path.write_text(text)
                for _ in range(kills // 2):
                    kill_once(bench, path, path.with_suffix(".run"), chance, outcome)
    return outcome


def main():
    found = campaign()
    good = not (found.lost or found.doubled or found.left_live or found.not_interrupted)
    print(
        f"{found.kills} kills, {found.readings:,} readings: {found.lost} lost, {found.doubled} doubled, "
        f"at most {found.in_flight} in flight; {found.left_live} sources left live, the slowest standby after "
        f"{found.slowest_standby:.2f} s; target none, one in flight, 5 s: "
        f"{'met' if good and found.in_flight <= 1 and found.slowest_standby < 5 else 'MISSED'}"
    )


if __name__ == "__main__":
    main()
