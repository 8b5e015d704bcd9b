"""The one result from which a certificate is written, in whichever format."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from pathlib import Path

from acquire.certificate.criteria import CalibrationRecord
from acquire.certificate.details import Details, Item, Standard
from acquire.certificate.history import SweepDrift, drifts, not_repeated
from acquire.certificate.item_runs import ItemRun, same_item, with_identity
from acquire.errors import InputError
from acquire.metrology.conformity.decisions import Verdict, overall
from acquire.notes import Note
from acquire.results import NOT_IN_JSON, Result

_REQUIRED = (
    "number",
    "laboratory.name",
    "laboratory.address",
    "laboratory.country",
    "customer.name",
    "customer.address",
    "temperature",
    "humidity",
    "authorised_by",
)
_AMBIENT = ("temperature", "humidity")


@dataclass(frozen=True)
class Certificate(Result):
    """Of one meter. `verdict` is that of `final`, and of `standing`: the points measured only as found.

    `missing` lists the keys, and whatever else, without which it is a draft. `flags` are for the first page.
    """

    meter: str
    number: str
    issued: str
    simulated: bool
    draft: bool
    missing: list[str]
    flags: list[Note]
    notes: list[Note]
    verdict: Verdict
    final: ItemRun
    as_found: ItemRun | None
    history: list[ItemRun]
    drift: list[SweepDrift]
    standing: list[Verdict] = field(metadata=NOT_IN_JSON)
    item: Item = field(metadata=NOT_IN_JSON)
    standards: list[tuple[str, Standard]] = field(metadata=NOT_IN_JSON)
    view, brief = "acquire.report.views:certificate_blocks", ("number", "meter", "verdict", "draft")

    @property
    def details(self) -> Details:
        return self.final.details

    @property
    def marks(self) -> list[str]:
        """The words for the head of every page."""
        unfinished = any(run.status != "complete" or run.lacking for _, run in self.stages)
        return ["SIMULATED"] * self.simulated + ["INCOMPLETE"] * unfinished + ["DRAFT"] * self.draft

    @property
    def stages(self) -> list[tuple[str, ItemRun]]:
        """The runs whose results are stated, each with its name."""
        return [("as found", self.as_found), ("as left", self.final)] if self.as_found else [("", self.final)]

    @property
    def performed(self) -> tuple[date, date]:
        return (self.as_found or self.final).days[0], self.final.days[1]


def certify(
    run: Path, meter: str, added: CalibrationRecord, as_found: Path | None = None, history: Sequence[Path] = ()
) -> Certificate:
    """`added` is laid over the details that the run holds."""
    given = added.certificate.stated()
    final = ItemRun.load(run, lambda stored: stored.under(given, added.capability), lambda _: meter)
    notes: list[Note] = []

    def earlier(path: Path, stated: bool) -> ItemRun:
        def details(stored: CalibrationRecord) -> CalibrationRecord:
            if not stated:
                return stored
            # One certificate has one rule. What is added describes this run's standards, and its room if it has no
            # record of that, but never its meter.
            room = {key: given[key] for key in _AMBIENT if key in given and not getattr(stored.certificate, key)}
            stored.decision_rule = final.record.decision_rule
            return stored.under(room | {"standards": given.get("standards", {})}, final.record.capability)

        other, unproved = same_item(final, path, details)
        notes.extend(unproved)
        return other

    found = earlier(as_found, True) if as_found else None
    before = sorted((earlier(path, False) for path in history), key=lambda other: other.started)
    stated = [found, final] if found else [final]
    runs = [*before, *stated]
    _check_order(runs)
    drift = drifts([(one.started, one.sweeps) for one in runs], found is not None) if before else []
    if before and not drift:
        text = "the earlier runs share no point with this one over a span of time, so no drift is stated"
        notes.append(Note("no-drift", text))

    standing = [point.verdict for point in not_repeated(found.sweeps, final.sweeps)] if found else []
    if standing:
        text = f"{len(standing)} of the points were measured only as found; their verdicts count in the result"
        notes.append(Note("as-found-only", text))

    details, item = final.details, with_identity(final.details.item_of(meter), final.instrument)
    issued = details.issued or datetime.now(UTC).date()
    missing = _missing(final, item) + [text for one in stated for text in _untraced(one) + one.objections()]
    if found:
        missing += [f"{key} (as found)" for key in _AMBIENT if not (key in missing or getattr(found.details, key))]
    if details.issued and issued < final.days[0]:
        missing.append(f"issued ({issued} is before the calibration)")
    if details.number and details.number == details.replaces:
        missing.append("number (an amended certificate needs a new one)")
    if details.replaces and not details.amendment:
        missing.append("amendment (what has changed from the certificate that this replaces)")
    number = details.number or f"draft-{final.run[:8]}"
    return Certificate(
        meter=meter,
        number=f"{number}/{final.meters.index(meter) + 1}" if len(final.meters) > 1 else number,
        issued=issued.isoformat(),
        simulated=final.simulated,
        draft=bool(missing),
        missing=list(dict.fromkeys(missing)),
        flags=list(dict.fromkeys(flag for one in stated for flag in one.flags)),
        notes=list(dict.fromkeys(_notes(found, final) + notes)),
        verdict=overall([final.verdict, *standing]),
        final=final,
        as_found=found,
        history=before,
        drift=drift,
        standing=standing,
        item=item,
        standards=_standards(stated),
    )


def _check_order(runs: Sequence[ItemRun]) -> None:
    for position, one in enumerate(runs):
        for later in runs[position + 1 :]:
            if one.run == later.run:
                raise InputError(f"{one.path} and {later.path} are the same run")
            if one.started > later.started:
                raise InputError(
                    f"{one.path} is later than {later.path}. The history comes first, then the as-found run, "
                    "then the run that is reported."
                )


def _standards(runs: Sequence[ItemRun]) -> list[tuple[str, Standard]]:
    listed: list[tuple[str, Standard]] = []
    for one in runs:
        listed += [pair for pair in one.standards.items() if vars(pair[1]) not in [vars(s) for _, s in listed]]
    return listed


def _missing(run: ItemRun, item: Item) -> list[str]:
    given = run.details.model_dump()
    missing = []
    for key in _REQUIRED:
        table, _, name = key.rpartition(".")
        if not (given[table] if table else given)[name]:
            missing.append(key)
    table = f"items.{run.instrument.name}" if len(run.meters) > 1 else "item"
    if not (item.description or item.model):
        missing.append(f"{table}.description")
    if not (item.serial or item.asset):
        missing.append(f"{table}.serial")
    if not item.condition:
        missing.append(f"{table}.condition")
    return missing


def _untraced(run: ItemRun) -> list[str]:
    missing = []
    for name, standard in run.standards.items():
        if standard.auxiliary or name in run.traced or standard.certificate or standard.due:
            missing += [f"standards.{name}.{key}" for key in ("certificate", "due") if not getattr(standard, key)]
    return missing


def _notes(found: ItemRun | None, final: ItemRun) -> list[Note]:
    if found is None:
        return final.notes
    both = [note for note in final.notes if note in found.notes]
    stages = ("as found", found), ("as left", final)
    return both + [note.prefixed(f"{stage}, ") for stage, run in stages for note in run.notes if note not in both]
