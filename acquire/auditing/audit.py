"""The audit of a bench file."""

import os
import queue
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

from acquire.auditing.claims import Bow, Check, Claim, Counts, Outcome, judge, tally
from acquire.auditing.worker import Job, Worker
from acquire.engine.acquisition import Progress
from acquire.engine.plan import plan_bench
from acquire.errors import InputError, RunError
from acquire.keys import KeySource, read_keys
from acquire.notes import Note
from acquire.process import Helper, helper
from acquire.results import Chart, Result

FEWEST_TRIALS, MOST_TRIALS = 20, 1_000_000
_JOB_SIZE = 20
_TRIALS_WORTH_A_PROCESS = 200


@dataclass(frozen=True)
class AuditResult(Result):
    verdict: Literal["pass", "fail"]
    trials: int
    seed: int
    checks: list[Check]
    bows: list[Bow]
    notes: list[Note]
    simulated: bool = True
    view = "acquire.report.views:audit_blocks"
    rows = "checks"

    def _charts(self) -> list[Chart]:
        table, numbers = self._table(), range(1, len(self.checks) + 1)
        bars = [[c.observed - c.low for c in self.checks], [c.high - c.observed for c in self.checks]]
        return [Chart("claim", numbers, "share of the trials", table["observed"], bars, [(numbers, table["nominal"])])]


def audit(
    bench: KeySource,
    trials: int = 2000,
    *,
    seed: int = 0,
    progress: Callable[[Progress], None] | None = None,
    script: Callable[[Any], object] | str | None = None,
) -> AuditResult:
    """Repeat a bench on simulators whose errors are drawn from the stated specifications, and check its claims.

    No instrument is opened. The result depends on `seed`, and not on the number of cores.
    `script` is a loop of your own: a function, or "module:function", that takes the open bench and returns a fit or
    estimates.
    """
    if not FEWEST_TRIALS <= trials <= MOST_TRIALS or seed < 0:
        raise InputError(f"the trials must be from {FEWEST_TRIALS} to {MOST_TRIALS:,}, and the seed not negative")
    file, keys = read_keys(bench)
    plan = plan_bench(file, keys, script is not None)
    worker, extra = Worker(plan, seed, script), max(trials // 8, FEWEST_TRIALS)
    ticker = _Ticker(trials + worker.trials.further_series * extra, progress)
    cores = min(os.cpu_count() or 1, trials // _TRIALS_WORTH_A_PROCESS)
    # A Python object cannot be sent to another process.
    portable = not callable(script) and all(isinstance(own["model"], str) for own in keys["instruments"].values())
    request = {"path": str(file.path), "text": file.text, "seed": seed, "script": script}
    with _pool(worker, request, cores if portable else 1) as do_all:

        def series(name: str, bows: list[float] | None = None, count: int = extra) -> Counts:
            jobs = [Job(name, first, min(first + _JOB_SIZE, count), bows) for first in range(0, count, _JOB_SIZE)]
            return tally(
                outcome for job, done in zip(jobs, do_all(jobs), strict=True) for outcome in ticker.count(job, done)
            )

        counts = series("trial", count=trials)
        further, bows = worker.trials.further(series)
    if not (checks := judge(counts | further)):
        raise plan.file.error("its trials gave no value that could be checked")
    verdict: Literal["pass", "fail"] = "fail" if any(check.verdict == "fail" for check in checks) else "pass"
    return AuditResult(verdict, trials, seed, checks, bows, [*plan.warnings, *worker.trials.notes])


class _Ticker:
    """Tells of the progress."""

    def __init__(self, total: int, progress: Callable[[Progress], None] | None) -> None:
        self._total, self._progress, self._done, self._start = total, progress, 0, time.monotonic()

    def count(self, job: Job, outcomes: list[Outcome]) -> list[Outcome]:
        self._done += job.stop - job.first
        if self._progress:
            elapsed = time.monotonic() - self._start
            self._progress(Progress(self._done, self._total, elapsed, elapsed * (self._total / self._done - 1)))
        return outcomes


@contextmanager
def _pool(worker: Worker, request: object, cores: int) -> Iterator[Callable[[list[Job]], Iterator[list[Outcome]]]]:
    """Helper processes rather than multiprocessing, which would run a user's unguarded script again on Windows."""
    if cores < 2:
        yield partial(map, worker.do)
        return
    idle: queue.SimpleQueue[Helper] = queue.SimpleQueue()

    def do(job: Job) -> list[Outcome]:
        process = idle.get()
        try:
            process.send(job)
            answer = process.receive()
        finally:
            idle.put(process)
        if not isinstance(answer, list):
            raise RunError(f"a trial failed: {answer or 'its process ended'}")
        return [(Claim(*claim), happened) for claim, happened in answer]

    with ExitStack() as stack:
        for _ in range(cores):
            idle.put(stack.enter_context(helper("acquire.auditing.worker", request)))
        threads = ThreadPoolExecutor(cores)
        stack.callback(threads.shutdown, cancel_futures=True)
        yield partial(threads.map, do)
