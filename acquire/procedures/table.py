"""The one table from a kind of run to its procedure. Nothing else asks which kind it has."""

from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import cast

from acquire.errors import InputError
from acquire.runfile.reader import RunFile
from acquire.runfile.result import RunResult


@dataclass(frozen=True)
class Procedure:
    """A bench file chooses the procedure by having the first of its `tables`. The one with none is for a user's loop.

    The modules of its `package` are imported when they are first needed:

    - `plan` has `plan(equipment, *tables)`, which returns an `engine.procedure.ProcedurePlan`.
    - `evaluation` has `evaluate(run)`, which returns a `RunResult`.
    - `report` has `write(run, request)`, which returns the certificates that it wrote, if any.
    - `trials` has `TRIALS`, a kind of `auditing.claims.Trials`.
    - `live`, if there is one, has `document(run)`, which the live page shows in place of the channels' traces.
    """

    kind: str
    package: str
    tables: tuple[str, ...]

    def module(self, name: str) -> ModuleType:
        return import_module(f"{self.package}.{name}")

    def has(self, name: str) -> bool:
        return find_spec(f"{self.package}.{name}") is not None


PROCEDURES = [
    Procedure("calibration", "acquire.procedures.calibrate", ("calibrate", "certificate")),
    Procedure("sampling", "acquire.procedures.sample", ("sample",)),
    Procedure("script", "acquire.procedures.script", ()),
]


def procedure_of(kind: str) -> Procedure:
    if found := next((procedure for procedure in PROCEDURES if procedure.kind == kind), None):
        return found
    raise InputError(f"the run is damaged, or of a later release: no procedure here makes the kind {kind[:40]!r}")


def evaluate(run: RunFile) -> RunResult:
    return cast(RunResult, procedure_of(run.header.kind).module("evaluation").evaluate(run))
