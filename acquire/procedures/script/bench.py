"""Opens a bench, or one instrument, for a user's own loop."""

from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Self

from acquire.bench.environment import Environment
from acquire.bench.manual import ManualModel
from acquire.bench.models import Model
from acquire.bench.operator import Ask, Operator
from acquire.engine.plan import BenchPlan, load_plan
from acquire.errors import InputError, suggest
from acquire.keys import KeySource
from acquire.procedures.script.instrument import Instrument
from acquire.procedures.script.rows import RowWriter
from acquire.procedures.script.session import Session


class Bench:
    """An open bench: `bench["dmm"]` is one of its instruments. `path` is its run file.

    Closing it puts every source in standby. Use it in a `with` block, so that this happens however the block ends.
    """

    def __init__(
        self,
        plan: BenchPlan,
        out: str | PathLike[str] | None,
        environment: Environment,
        simulate: bool = False,
        watch: bool = False,
    ) -> None:
        self._session = Session(plan, None if out is None else Path(out), environment, simulate, watch)
        self._instruments = {name: Instrument(self._session, name) for name in plan.instruments}
        self._rows = RowWriter(self._session)
        self.path = self._session.path

    def __getitem__(self, name: str) -> Instrument:
        with self._session.step():
            if name not in self._instruments:
                raise InputError(f"the bench has no instrument {name!r}; {suggest(str(name), self._instruments)}")
            return self._instruments[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._instruments)

    def __repr__(self) -> str:
        return f"<Bench of {', '.join(self._instruments)}>"

    def record(self, /, **cells: object) -> None:
        """Store one row of estimates, numbers or text. A column keeps its unit, and may be left out of a row."""
        with self._session.step():
            self._rows.write(cells)

    def close(self) -> None:
        self._session.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self._session.close(error)


def connect(
    bench: KeySource,
    out: str | PathLike[str] | None = None,
    *,
    simulate: bool = False,
    watch: bool = False,
    ask: Ask | None = None,
) -> Bench:
    """Open the instruments of a bench file, or of a mapping with its keys, for a loop of your own.

    Every reading and row goes into the new run file `out`; without one, they are kept only until the bench is closed.
    `watch` serves the live page, and logs its address. `ask` puts a question to the operator, in place of the terminal.
    """
    return Bench(load_plan(bench, scripted=True), out, Environment(Operator(ask)), simulate, watch)


def instrument(
    model: str | PathLike[str] | Model,
    address: str | None = None,
    *,
    simulate: bool = False,
    out: str | PathLike[str] | None = None,
    ask: Ask | None = None,
    **keys: object,
) -> Instrument:
    """Open one instrument. `keys` are any of [instruments.NAME], such as `nplc` or `max_output`."""
    named = str(model).strip() if isinstance(model, str | PathLike) else ""
    is_file = named.lower().endswith(".toml")
    is_linked = is_file or (bool(named) and ":" not in named and named.lower() != ManualModel.name)
    name = (Path(named).stem if is_file else named)[:64] if is_linked and named.isprintable() else "instrument"
    if address is None and simulate and is_linked:
        address = "tcp://localhost:1"  # the simulator's takes its place
    bench = {"instruments": {name: {"model": named or model, "address": address, **keys}}}
    return connect(bench, out, simulate=simulate, ask=ask)[name]
