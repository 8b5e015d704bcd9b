"""Carries out trials, in this process or as a helper of the one that audits."""

import json
import os
import sys
from pathlib import Path
from typing import Any, NamedTuple

from acquire.auditing.claims import Trials
from acquire.engine.plan import BenchPlan, load_plan
from acquire.errors import AcquireError
from acquire.procedures.table import procedure_of


class Job(NamedTuple):
    """Trials `first` to before `stop` of one `series`. Each has its own seed, so any process gives the same."""

    series: str
    first: int
    stop: int
    bows: list[float] | None = None


class Worker:
    def __init__(self, plan: BenchPlan, seed: int) -> None:
        self.trials: Trials = procedure_of(plan.kind).module("trials").TRIALS(plan)
        self._seed = seed

    def do(self, job: Job) -> list[Any]:
        import numpy as np

        trial = getattr(self.trials, job.series)
        arguments = [job.bows] if job.bows else []
        rngs = (np.random.default_rng([self._seed, len(job.series), n]) for n in range(job.first, job.stop))
        return [outcome for rng in rngs for outcome in trial(rng, *arguments)]


def _main() -> None:
    # The matrices are tiny, and the other cores have workers of their own.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    request = json.loads(sys.stdin.readline())
    worker = Worker(load_plan(Path(request["bench"])), request["seed"])
    for line in sys.stdin:
        try:
            print(json.dumps(worker.do(Job(*json.loads(line)))), flush=True)
        except AcquireError as error:
            print(json.dumps(str(error)), flush=True)


if __name__ == "__main__":
    _main()
