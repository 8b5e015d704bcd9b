"""Models made of a user's own Python functions. See docs/reference/python.md."""

import math
import queue
import reprlib
import sys
import threading
import time
import traceback
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import ExitStack, closing, suppress
from decimal import Decimal
from functools import partial
from numbers import Real
from typing import Any

from acquire.bench.environment import Environment
from acquire.bench.models import Drivers, Model, Placement, Role, functions_in
from acquire.bench.stop import Stop
from acquire.errors import InputError, blaming
from acquire_drivers.errors import GarbledReplyError, InstrumentError, NoReplyError
from acquire_drivers.functions import Function
from acquire_drivers.roles import MeterProfile, MeterSetup, Output, Reading, Reference, Timing
from acquire_simulators.catalogue import HAND_SET, HANDHELD
from acquire_simulators.rig import Part

_TIMEOUT = 10.0
_PATIENCE = 0.1
"""A wait this short can be interrupted on Windows too."""


def meter_from(function: Callable[[], object], unit: str = "") -> Model:
    """A model whose reading is what `function()` returns, in this unit. Infinity marks an overload."""
    return PythonModel("meter", unit, function=function)


def source_from(set: Callable[[float], object], off: Callable[[], object], unit: str = "V") -> Model:
    """A model of a source. `set(level)` puts out a level in this unit and switches on, and `off()` makes it safe."""
    return PythonModel("source", unit, set=set, off=off)


class PythonModel(Model):
    """Its functions are the known ones that have its unit, and "value". `size` takes that unit to SI."""

    name = "python"

    def __init__(self, role: Role, unit: str, **callables: Callable[..., object]) -> None:
        for argument, given in callables.items():
            if not callable(given):
                raise InputError(
                    f"`{argument}` must be a function, not a {type(given).__name__}; for a property, use a lambda"
                )
        self.roles, self.callables = (role,), callables
        self.keys = ("identity", "timeout", *(("resolution", "calibration") if role == "meter" else ("max_output",)))
        with blaming("unit"):
            known, self.size = functions_in(unit)
        self.functions = {name: one for name, one in known.items() if not (role == "source" and one.alternating)}

    def only_range(self, function: Function) -> float:
        return 0.0

    def __repr__(self) -> str:
        first = next(iter(self.callables.values()))
        return f"Python function {getattr(first, '__name__', type(first).__name__)}"

    def profile(self, setup: MeterSetup) -> MeterProfile:
        return MeterProfile(math.inf, setup.resolution, 0.0, Timing(0.0, 0.0, 0.0, 0.0), None)

    def open(self, instrument: Placement, environment: Environment, stack: ExitStack) -> Drivers:
        driver = _PythonDriver(self, instrument, environment)
        stack.callback(driver.close)
        return Drivers(driver.connect(), "this program", **{self.roles[0]: driver})  # type: ignore[arg-type]

    def simulator(self, roles: tuple[Role, ...]) -> Part:
        return Part(HANDHELD if "meter" in self.roles else HAND_SET)


class _Caller:
    """Calls functions one after another in a thread of its own, so that one which hangs does not hang the run."""

    def __init__(self, label: str, timeout: float, stop: Stop) -> None:
        self._label, self._timeout, self._stop = label, timeout, stop
        self._jobs: queue.SimpleQueue[tuple[Future[Any], Callable[[], object]] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._work, name=label, daemon=True)
        self._thread.start()
        self.busy = False

    def _work(self) -> None:
        for outcome, function in iter(self._jobs.get, None):
            if outcome.set_running_or_notify_cancel():
                self.busy = True
                try:
                    result, finish = function(), outcome.set_result
                except BaseException as error:
                    result, finish = error, outcome.set_exception  # type: ignore[assignment]
                self.busy = False
                finish(result)

    def call(self, function: Callable[[], object], even_late: bool = False) -> Any:
        """A call that has not begun when the wait ends is dropped, unless it is to be made `even_late`."""
        outcome: Future[Any] = Future()
        deadline = time.monotonic() + self._timeout
        try:
            self._jobs.put((outcome, function))
            while not wait([outcome], _PATIENCE).done:
                self._stop.waiting()
                if time.monotonic() > deadline:
                    advice = "If it needs longer, raise the instrument's key timeout"
                    hang = NoReplyError(f"{self._label} did not return within {self._timeout:g} s. {advice}")
                    hang.traceback = "".join(traceback.format_stack(sys._current_frames().get(self._thread.ident or 0)))
                    hang.add_note(hang.traceback)
                    raise hang
        finally:
            if not even_late:
                outcome.cancel()
        if (error := outcome.exception()) is None:
            return outcome.result()
        fault = InstrumentError(f"{self._label} raised {type(error).__name__}: {str(error)[:200]}")
        fault.traceback = "".join(traceback.format_exception(error))
        raise fault from error

    def close(self) -> None:
        self._jobs.put(None)


class _PythonDriver:
    """A meter or a source. When it is simulated, the user's functions are never called."""

    def __init__(self, model: PythonModel, instrument: Placement, environment: Environment) -> None:
        self._model, self._instrument, self._environment = model, instrument, environment
        self._name, self._simulators = instrument.name, environment.simulators
        self._new_caller = partial(
            _Caller, f"the function of {self._name}", instrument.keys.timeout or _TIMEOUT, environment.stop
        )
        self._caller = self._new_caller()
        self._setup = MeterSetup("value", 0.0)
        self._live = False

    def connect(self) -> str:
        return self._environment.marked(self._instrument.keys.identity or repr(self._model))

    def configure(self, setup: MeterSetup) -> None:
        self._setup = setup

    def read(self) -> Reading:
        now, setup = self._environment.clock.now, self._setup
        if self._simulators:
            before = now()
            value = self._simulators.indication(self._name, setup.function, setup.range, setup.resolution)
            after = now()
        else:
            before, value, after = self._caller.call(lambda: (now(), self._model.callables["function"](), now()))
            value = self._number(value) * self._model.size
        return Reading(value if math.isfinite(value) else math.nan, before, after, before, after)

    def _number(self, given: Any) -> float:
        number = given[()] if getattr(given, "shape", None) == () and type(given).__module__ == "numpy" else given
        with suppress(OverflowError):
            if isinstance(number, Real | Decimal) and not isinstance(number, bool) and not math.isnan(number):
                return float(number)
        raise GarbledReplyError(f"the function of {self._name} returned {reprlib.repr(given)}, which is not a number")

    def apply(self, output: Output) -> Reference:
        self._live = True
        if self._simulators:
            self._simulators.drive(self._name, True, output.function, output.value)
        else:
            level = float(Decimal(repr(output.value)) / Decimal(repr(self._model.size)))
            self._caller.call(partial(self._model.callables["set"], level))
        return Reference(output.value, None)

    def standby(self) -> None:
        if self._simulators:
            self._simulators.drive(self._name, False, "", 0.0)
        else:
            # A `set` that hangs may yet switch on. So `off` is called at once, and again behind it.
            if self._caller.busy:
                with closing(self._new_caller()) as other, suppress(InstrumentError):
                    other.call(self._model.callables["off"], even_late=True)
            self._caller.call(self._model.callables["off"], even_late=True)
        self._live = False

    def is_live(self) -> bool:
        return self._live

    def check(self) -> None:
        """A function cannot be asked how it is."""

    def close(self) -> None:
        self._caller.close()
