"""Carries out trials, in this process or as a helper of the one that audits."""

import json
import logging
import os
import sys
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

from acquire.auditing.claims import Trials
from acquire.engine.plan import BenchPlan, plan_bench
from acquire.errors import AcquireError, InputError, blaming
from acquire.importing import imported
from acquire.keys import KeyFile
from acquire.procedures.table import procedure_of


class Job(NamedTuple):
    """Trials `first` to before `stop` of one `series`. Each has its own seed, so any process gives the same."""

    series: str
    first: int
    stop: int
    bows: list[float] | None = None


class Worker:
    def __init__(self, plan: BenchPlan, seed: int, script: object = None) -> None:
        """A `script` may be named as "module:function"."""
        if isinstance(script, str):
            with blaming("script"):
                script = imported(script, plan.file.path.parent)
        if script is not None and not callable(script):
            raise InputError("`script` must be a function that takes the open bench")
        self.trials: Trials = procedure_of(plan.kind).module("trials").TRIALS(plan, *filter(None, [script]))
        self._seed = seed

    def do(self, job: Job) -> list[Any]:
        import numpy as np

        trial = getattr(self.trials, job.series)
        arguments = [job.bows] if job.bows else []
        rngs = (np.random.default_rng([self._seed, len(job.series), n]) for n in range(job.first, job.stop))
        return [(claim, bool(happened)) for rng in rngs for claim, happened in trial(rng, *arguments)]


def _main() -> None:
    # The matrices are tiny, and the other cores have workers of their own.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    request = json.loads(sys.stdin.readline())
    file, script = KeyFile(Path(request["path"]), request["text"]), request["script"]
    logging.disable()  # the process that audits gives the warnings
    worker = Worker(plan_bench(file, tomllib.loads(file.text), script is not None), request["seed"], script)
    for line in sys.stdin:
        try:
            print(json.dumps(worker.do(Job(*json.loads(line)))), flush=True)
        except AcquireError as error:
            print(json.dumps(str(error)), flush=True)


if __name__ == "__main__":
    _main()
