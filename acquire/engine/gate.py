"""The only way to a source. It checks every level, keeps a stopped source off, and leaves every source in standby."""

import threading
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial

from acquire.bench.environment import Environment
from acquire.bench.instruments import InstrumentPlan
from acquire.bench.stop import REAL, SIMULATED
from acquire.engine.safe_state import Permit, SourceState
from acquire.errors import InputError, RunError
from acquire_drivers.errors import ChangedError, InstrumentError
from acquire_drivers.roles import Output, Reference, Source

PERSISTENCE = 10.0


class Gate:
    def __init__(self, instruments: Mapping[str, InstrumentPlan], environment: Environment) -> None:
        self._instruments, self._operator, self._stop = instruments, environment.operator, environment.stop
        self._stops, self._clock = environment.stops, environment.clock
        self._sources: dict[str, Source] = {}
        self._states: dict[str, SourceState] = {}
        self._scopes: dict[str, tuple[str, ...]] = {}
        self._switching = threading.RLock()
        self.outputs: dict[str, Output] = {}
        """What each source that may be live was last told to put out."""
        self.before_switching_on: Callable[[], None] = lambda: None
        self.securing = self.has_secured = self.gave_up = False
        """Whether `make_safe` is at work, has been called, and has failed."""

    def add(self, name: str, source: Source, simulated_at: str | None = None) -> None:
        """Stopping a real source keeps all real ones off. A simulated one keeps only itself off, except by a signal."""
        self._sources[name], self._states[name] = source, SourceState()
        self._scopes[name] = (simulated_at, SIMULATED) if simulated_at else (REAL,)

    def apply(self, name: str, output: Output, planned: bool = True) -> Reference:
        instrument, state = self._instruments[name], self._states[name]
        try:
            instrument.check_output(output, planned)
        except ValueError as error:
            raise InputError(str(error)) from None
        hazardous = abs(output.value) > instrument.model.function(output.function, "source").hazardous
        self._stop.check()
        if self._is_found_off(name):
            raise ChangedError(f"{name} is in standby when it should be operating: it was stopped, or has tripped")
        for cause in filter(None, map(self._stops.get, self._scopes[name])):
            state.stop(cause)
        if not state.allows(hazardous):
            self._ask_person(name, output)
        with self._switching:
            self._stop.check()
            was_on, self.outputs[name] = state.on, output
            state.switch_on(hazardous)
            self.before_switching_on()
            try:
                return self._sources[name].apply(output)
            except InstrumentError as error:
                # After a fault of the link it may never have come on. At a hazardous level we assume that it did.
                state.on = was_on or hazardous or isinstance(error, ChangedError)
                raise

    def _ask_person(self, name: str, output: Output) -> None:
        self.standby(name)
        stopped = f"{name} was stopped by {self._states[name].cause}"
        if not self._operator.present:
            raise RunError(
                f"{stopped}, so it stays off until a person says otherwise, and there is no terminal to ask at. "
                "Check the bench, and then go on with `resume`, or start the program again."
            )
        level = f"{output.value:.10g} {self._instruments[name].model.function(output.function, 'source').unit}"
        self._operator.confirm(f"{stopped}, and is in standby. Make sure that it is safe to put out {level}")
        self.allow([name])

    def allow(self, names: Iterable[str] | None = None) -> None:
        """A person has said that the sources may be switched on."""
        for name in self._sources if names is None else names:
            self._states[name].person_says_yes()
            for scope in self._scopes[name]:
                self._stops.pop(scope, None)

    def stop(self, cause: str) -> None:
        """Keep every source from being switched on again, in this run and in later ones."""
        for name, state in self._states.items():
            state.stop(cause)
            self._stops[self._scopes[name][0]] = cause

    def _is_found_off(self, name: str) -> bool:
        """Whether a source that we left on is off. Ask before each change, which would hide that someone stopped it."""
        if is_off := self._states[name].on and not self._sources[name].is_live():
            self._found_off(name)
        return is_off

    def _found_off(self, name: str) -> None:
        (state := self._states[name]).found_off()
        if state.permit is Permit.NOTHING:
            self._stops[self._scopes[name][0]] = state.cause

    def check(self) -> None:
        """Raise unless every source that was switched on still puts out what it was set to."""
        for name in list(self.outputs):
            self._sources[name].check()

    def standby(self, name: str) -> None:
        self._is_found_off(name)
        self._switch_off(name)

    def _switch_off(self, name: str) -> None:
        self._sources[name].standby()
        self._states[name].switch_off()
        self.outputs.pop(name, None)

    def live(self) -> list[str]:
        return [name for name, source in self._sources.items() if source.is_live()]

    def hazardous(self) -> list[str]:
        """The sources that put out a hazardous level, or are on at a level that we did not set."""
        known = {
            name: abs(out.value) > self._instruments[name].model.function(out.function).hazardous
            for name, out in self.outputs.items()
        }
        return [name for name, source in self._sources.items() if (known[name] if name in known else source.is_live())]

    def make_safe(self, error: BaseException | None = None) -> None:
        """Put all sources in standby, side by side. `error` is what has ended their work, if anything has."""
        self._stop.heed()
        if isinstance(error, KeyboardInterrupt):
            self._stop.request(str(error))
        self.securing, self.has_secured, failures = True, True, list[str]()
        has_turn = self._switching.acquire(timeout=1.0)
        try:
            if self._stop.cause:
                self.stop(self._stop.cause)
            threads = [_beside(partial(self._insist, name, failures)) for name in list(self._sources)[1:]]
            for name in list(self._sources)[:1]:
                self._insist(name, failures)
            for thread in filter(None, threads):
                thread.join()
        finally:
            self.securing, self.gave_up = False, bool(failures)
            if has_turn:
                self._switching.release()
        if failures:
            raise RunError(f"THE OUTPUT MAY STILL BE LIVE. Press STBY on the source. {' '.join(failures)}")

    def _insist(self, name: str, failures: list[str]) -> None:
        """Try to switch off for PERSISTENCE seconds, and then once more: a link that is down may soon be back."""
        self._stop.heed()
        if not self._stop.cause:
            try:
                self._is_found_off(name)
            except Exception:
                self._found_off(name)
        end_ns = self._clock.now() + PERSISTENCE * 1e9
        while True:
            is_last = self._clock.now() >= end_ns
            try:
                return self._switch_off(name)
            except Exception as error:
                if is_last:
                    return failures.append(str(error))
            self._clock.wait_until(self._clock.now() + 200_000_000)


def _beside(work: Callable[[], None]) -> threading.Thread | None:
    """Start the work in a thread. If the interpreter is ending and starts no threads, do it here."""
    thread = threading.Thread(target=work)
    with suppress(RuntimeError):
        thread.start()
        return thread
    work()
    return None
