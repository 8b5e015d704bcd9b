"""Hardware-in-the-loop measurement, from the instrument to a result with its uncertainty.

The names in `__all__` are the public interface. Each is imported on first use, so that starting is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from acquire.errors import AcquireError, InputError, RunError

if TYPE_CHECKING:
    from acquire.bench.acquisition import Progress
    from acquire.bench.preview import CheckResult
    from acquire.examples import demo, init
    from acquire.pipeline.calibration import CalibrationResult
    from acquire.pipeline.evaluation import show
    from acquire.pipeline.identification import FitResult, fit
    from acquire.pipeline.readings import export
    from acquire.pipeline.sampling import SamplingResult
    from acquire.pipeline.transfer import RetimeResult, retime
    from acquire.report.documents import write_report
    from acquire.session import SimulatedBench, check, run, simulate

__all__ = [
    "AcquireError",
    "CalibrationResult",
    "CheckResult",
    "FitResult",
    "InputError",
    "Progress",
    "RetimeResult",
    "RunError",
    "SamplingResult",
    "SimulatedBench",
    "check",
    "demo",
    "export",
    "fit",
    "init",
    "retime",
    "run",
    "show",
    "simulate",
    "write_report",
]

_HOMES = {
    "bench.acquisition": ("Progress",),
    "examples": ("demo", "init"),
    "pipeline.calibration": ("CalibrationResult",),
    "pipeline.correction": ("CorrectResult", "correct"),
    "pipeline.control_points": ("PlanResult", "plan"),
    "pipeline.propagation": ("BudgetResult", "budget"),
    "report.live": ("watch",),
    "stream.collector": ("collect",),
    "stream.sending": ("publish",),
    "pipeline.evaluation": ("show",),
    "pipeline.identification": ("FitResult", "fit"),
    "pipeline.readings": ("export",),
    "pipeline.sampling": ("SamplingResult",),
    "pipeline.transfer": ("RetimeResult", "retime"),
    "report.documents": ("write_report",),
    "bench.preview": ("CheckResult",),
    "session": ("SimulatedBench", "check", "run", "simulate"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"acquire.{module}"), name)
        raise AttributeError(f"module 'acquire' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
