"""Hardware-in-the-loop measurement, from the instrument to a result with its uncertainty.

The names in `__all__` are the public interface. Each is imported on first use, so that starting is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from acquire.errors import AcquireError, InputError, RunError

if TYPE_CHECKING:
    from acquire.auditing.runner import AuditResult, audit
    from acquire.bench.acquisition import Progress
    from acquire.bench.preview import CheckResult
    from acquire.examples import demo, init
    from acquire.pipeline.calibration import CalibrationResult
    from acquire.pipeline.calibration_loading import load_calibration
    from acquire.pipeline.control_points import PlanResult, plan
    from acquire.pipeline.correction import CorrectResult, correct
    from acquire.pipeline.evaluation import show
    from acquire.pipeline.identification import FitResult
    from acquire.pipeline.propagation import BudgetResult, budget
    from acquire.pipeline.readings import export
    from acquire.pipeline.regression import fit
    from acquire.pipeline.sampling import SamplingResult
    from acquire.pipeline.stored_calibration import Calibration
    from acquire.pipeline.transfer import RetimeResult, retime
    from acquire.report.budget_page import write_budget_page
    from acquire.report.fit_page import write_fit_page
    from acquire.report.live import watch
    from acquire.reporting import ReportResult, write_report
    from acquire.session import SimulatedBench, check, run, simulate
    from acquire.store.table_options import ReadOptions
    from acquire.stream.collector import CollectResult, collect
    from acquire.stream.sending import PublishResult, publish

__all__ = [
    "AcquireError",
    "AuditResult",
    "BudgetResult",
    "Calibration",
    "CalibrationResult",
    "CheckResult",
    "CollectResult",
    "CorrectResult",
    "FitResult",
    "InputError",
    "PlanResult",
    "Progress",
    "PublishResult",
    "ReadOptions",
    "ReportResult",
    "RetimeResult",
    "RunError",
    "SamplingResult",
    "SimulatedBench",
    "audit",
    "budget",
    "check",
    "collect",
    "correct",
    "demo",
    "export",
    "fit",
    "init",
    "load_calibration",
    "plan",
    "publish",
    "retime",
    "run",
    "show",
    "simulate",
    "watch",
    "write_budget_page",
    "write_fit_page",
    "write_report",
]

_HOMES = {
    "auditing.runner": ("AuditResult", "audit"),
    "bench.acquisition": ("Progress",),
    "bench.preview": ("CheckResult",),
    "examples": ("demo", "init"),
    "pipeline.calibration": ("CalibrationResult",),
    "pipeline.calibration_loading": ("load_calibration",),
    "pipeline.control_points": ("PlanResult", "plan"),
    "pipeline.correction": ("CorrectResult", "correct"),
    "pipeline.evaluation": ("show",),
    "pipeline.identification": ("FitResult",),
    "pipeline.propagation": ("BudgetResult", "budget"),
    "pipeline.readings": ("export",),
    "pipeline.regression": ("fit",),
    "pipeline.sampling": ("SamplingResult",),
    "pipeline.stored_calibration": ("Calibration",),
    "pipeline.transfer": ("RetimeResult", "retime"),
    "report.budget_page": ("write_budget_page",),
    "report.fit_page": ("write_fit_page",),
    "report.live": ("watch",),
    "reporting": ("ReportResult", "write_report"),
    "session": ("SimulatedBench", "check", "run", "simulate"),
    "store.table_options": ("ReadOptions",),
    "stream.collector": ("CollectResult", "collect"),
    "stream.sending": ("PublishResult", "publish"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"acquire.{module}"), name)
        raise AttributeError(f"module 'acquire' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
