from .analysis.budget import BudgetResult as BudgetResult, budget as budget
from .analysis.calibration_result import CalibrationResult as CalibrationResult
from .analysis.correct import CorrectResult as CorrectResult, correct as correct
from .analysis.fit import fit as fit
from .analysis.fit_result import FitResult as FitResult
from .analysis.load_calibration import load_calibration as load_calibration
from .analysis.open_run import open_run as open_run
from .analysis.plan import PlanResult as PlanResult, plan as plan
from .analysis.retime import RetimeResult as RetimeResult, retime as retime
from .auditing.audit import AuditResult as AuditResult, audit as audit
from .bench.python import meter_from as meter_from, source_from as source_from
from .bench_schema import schema as schema
from .demonstration import demo as demo
from .engine.acquisition import Progress as Progress
from .engine.check import check as check
from .engine.preview import CheckResult as CheckResult
from .engine.run import run as run
from .engine.simulate import SimulatedBench as SimulatedBench, simulate as simulate
from .errors import AcquireError as AcquireError, InputError as InputError, RunError as RunError
from .examples import init as init
from .procedures.sample.evaluation import SamplingResult as SamplingResult
from .procedures.script.bench import Bench as Bench, connect as connect, instrument as instrument
from .procedures.script.evaluation import ScriptResult as ScriptResult
from .report.budget_page import write_budget_page as write_budget_page
from .report.fit_page import write_fit_page as write_fit_page
from .report.live import watch as watch
from .report.report import ReportResult as ReportResult, show as show, write_report as write_report
from .runfile.calibration import Calibration as Calibration
from .runfile.export import export as export
from .stream.collect import CollectResult as CollectResult, collect as collect
from .stream.publish import PublishResult as PublishResult, publish as publish
from .tables.options import ReadOptions as ReadOptions
