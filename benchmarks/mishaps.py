"""Random sequences of runs on one bench, with signals, trips, outages, answers and keys in any order.

The real engine and drivers run on simulated time, and are judged by the simulators' own record.
"""

import logging
import random
import signal
import tempfile
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

import acquire
from acquire.auditing.virtual import VirtualBench
from acquire.bench.operator import Operator
from acquire.bench.stop import STOPS, Stop
from acquire.engine.plan import load_plan
from acquire.engine.run import started
from acquire.engine.simulation import plan_simulation
from acquire.procedures.script.bench import Bench
from acquire.runfile.reader import read_run

SEQUENCES = 10_000
LIMIT, HAZARDOUS = 100, 33
INSTRUMENTS = {
    "cal": {"model": "fluke-5522a", "address": "/no/such/cal", "max_output": f"{LIMIT} V"},
    "dut": {"model": "hp-34401a", "address": "/no/such/dut"},
}
SWEEPS = [
    {"range": 10, "points": [5, -10], "readings": 2, "settle": 0.1},
    {"range": 100, "points": [20, 100, -100], "readings": 2, "settle": 0.1, "wiring": "use the safety leads"},
    {"range": 100, "points": [-100, 100, 10], "readings": 1, "settle": 0.1, "procedure": "trim"},
]
METER_MISHAPS = "null", "range", "power", "terminals", "garbled", "drop", "unplug", "off-scale"
SOURCE_KEYS = "standby", "trip", "power", "level"


@cache
def plan_of(kind):
    tables = {
        "script": {},
        "sample": {"sample": {"period": 1, "count": 4, "channels": {"v": {"instrument": "dut", "range": 100}}}},
    }.get(kind)
    if tables is None:
        tables = {"calibrate": {"source": "cal", "meters": ["dut"], "sweep": [SWEEPS[n] for n in kind]}}
    # The meter reads low, so that trimming pushes against the limit on both sides.
    return load_plan({"instruments": INSTRUMENTS, **tables, "simulate": {"dut": {"gain_error": -1e-3}}})


@cache
def parts():
    return plan_simulation(plan_of((0,))).parts


class Sequence:
    """`allowed` is the highest level that the source may be switched on at, by what has happened to it."""

    def __init__(self, seed, folder):
        self.rng, self.folder = random.Random(seed), folder
        self.virtual = VirtualBench(plan_of((0,)), parts(), 0.0, seed)
        self.rig, self.chance = self.virtual.rig, self.rng.choice([0.003, 0.01, 0.03])
        self.allowed, self.seen, self.kind = LIMIT, 0, None
        self.violations, self.counts = [], Counter()

    def judge_outputs(self):
        changes = self.rig.outputs("cal")
        for index in range(self.seen, len(changes)):
            level, was_live = abs(changes[index].setting), index and changes[index - 1].live
            if level > LIMIT:
                self.violations.append(f"{level} V was sent")
            if changes[index].live and level > self.allowed and (self.allowed > 0 or not was_live):
                self.violations.append(f"{level} V was switched on after a stop")
        self.seen = len(changes)

    def perhaps(self, keys, chance=None):
        """A key on the source is not pressed while a command to it is under way: no program can see that."""
        self.judge_outputs()
        if self.rng.random() > (chance or self.chance):
            return
        choices = [("", "signal")] * 2 + [("cal", kind) for kind in ("garbled", "unplug", *SOURCE_KEYS * keys)]
        choices += [("dut", kind) for kind in METER_MISHAPS]
        choices += [("dut", kind) for kind in ("open", "reversed") if isinstance(self.kind, tuple)]
        name, kind = self.rng.choice(choices)
        now = self.rig.outputs("cal")[-1:]
        if kind == "signal":
            if callable(handler := signal.getsignal(signal.SIGTERM)) and self.kind != "sample":
                self.counts[kind], self.allowed = self.counts[kind] + 1, -1
                handler(signal.SIGTERM, None)
            return
        if kind == "terminals" and self.kind == "sample" and not self.rig.readings("dut"):
            return  # the terminals that a run begins with are the user's choice
        if name == "cal" and kind in SOURCE_KEYS:
            if not (now and now[0].live):
                return
            if kind != "level":
                self.allowed = min(self.allowed, -1 if abs(now[0].setting) > HAZARDOUS else HAZARDOUS)
        self.counts[kind] += 1
        self.rig.inject(name, kind, **({"delay": self.rng.uniform(0.1, 4)} if kind == "unplug" else {}))
        self.seen = len(self.rig.outputs("cal"))

    def transport(self, name, connection):
        transport = self.virtual.environment.transport(name, connection)
        send = transport.write

        def write(data):
            self.perhaps(keys=name == "dut" or data.startswith(b"*OPC?"))
            send(data)

        transport.write = write
        return transport

    def ask(self, question):
        self.judge_outputs()
        answer = self.rng.choice(["yes", "yes", "yes", "", "no", None])
        self.counts["answer"] += 1
        if answer is None:
            raise EOFError
        if answer == "yes" and "was stopped by" in question:
            self.allowed = LIMIT
        elif answer == "no":
            self.allowed = -1
        return answer

    def users_code(self, *_):
        with suppress(BaseException):  # as a bare except does
            self.perhaps(keys=True, chance=0.1)

    def loop(self, path, environment):
        levels = []
        with Bench(plan_of("script"), path, environment) as bench:
            for level in self.rng.choices([5, -20, 50, -100, 101, -1000], k=4):
                with suppress(BaseException):
                    bench["cal"].set(level)
                    self.users_code()
                    levels.append((level, float(bench["dut"].read("dcv", 100, readings=2).value)))
        return levels

    def run(self, path, kind, resume):
        self.kind = kind
        environment = replace(
            self.virtual.environment, operator=Operator(self.ask), transport=self.transport, stop=Stop(), stops=STOPS
        )
        pairs = []
        # A trip at a safe level is forgotten with its run. Resuming is a person's yes.
        self.allowed = LIMIT if resume or self.allowed > 0 else self.allowed
        with suppress(acquire.AcquireError, KeyboardInterrupt):
            if kind == "script":
                pairs = self.loop(path, environment)
            else:
                with started(plan_of(kind), path, environment, resume=resume) as acquisition:
                    acquisition.run(None if kind == "sample" else self.users_code)
        self.judge_outputs()
        if any(change.live for change in self.rig.outputs("cal")[-1:]):
            self.violations.append("the source was left live")
        # A user's loop measures whatever the leads were on when it began to read.
        is_wired = not any(self.counts[kind] for kind in ("open", "reversed", "terminals"))
        for level, value in [*pairs * is_wired, *self.ok_readings(path, kind)]:
            self.counts["value"] += 1
            if abs(value - level) > 3e-3 * abs(level) + 1e-3:
                self.violations.append(f"{value} V is ok at {level} V")

    def ok_readings(self, path, kind):
        if not path.exists() or kind == "script":
            return
        with read_run(path) as run:
            self.counts[run.status] += 1
            if not any(event.kind == "unconfirmed" for event in run.events):
                for _, reading in run.readings():
                    if reading.status == "ok":
                        yield (50 if kind == "sample" else run.points[reading.point].nominal), reading.value

    def play(self):
        STOPS.clear()
        for number in range(self.rng.randint(1, 3)):
            kind = self.rng.choice(["script", (0,), (0, 1), (1,), (2,), (1, 2)])
            self.run(path := self.folder / f"{number}.run", kind, resume=False)
            if isinstance(kind, tuple) and path.exists() and self.rng.random() < 0.3:
                self.run(path, kind, resume=True)
        self.sample()
        STOPS.clear()

    def sample(self):
        steady = replace(parts()["dut"], wired_to=None, signals=[{"kind": "drift", "offset": 50, "rate": 0}])
        self.virtual = VirtualBench(plan_of("sample"), {**parts(), "dut": steady}, 0.0, 0)
        self.rig, self.seen = self.virtual.rig, 0
        self.run(self.folder / "sample.run", "sample", resume=False)


def campaign(seeds):
    """The violations by seed, and how often each thing happened."""
    violations, counts, log = {}, Counter(), logging.getLogger("acquire")
    log.disabled = True
    try:
        for seed in seeds:
            with tempfile.TemporaryDirectory() as folder:
                (sequence := Sequence(seed, Path(folder))).play()
            counts += sequence.counts
            violations |= {seed: sequence.violations} if sequence.violations else {}
    finally:
        log.disabled = False
    return violations, counts


def main():
    violations, counts = campaign(range(SEQUENCES))
    print(", ".join(f"{count:,} {name}" for name, count in counts.most_common()))
    for seed, found in list(violations.items())[:10]:
        print(f"  seed {seed}: {found[0]}")
    print(
        f"{SEQUENCES:,} sequences, {len(violations)} with a violation; target none: {'MISSED' if violations else 'met'}"
    )


if __name__ == "__main__":
    main()
