"""What decides verdicts, as a user writes it and as a run keeps it: the rule, tolerances and capability."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from acquire.analysis.transfer import Stimulus, Transfer
from acquire.certificate.details import Details, Text, overlaid
from acquire.errors import InputError, suggest
from acquire.keys import Amount, Hertz, Key, KeyFile, Keys, LimitKeys, converted_to
from acquire.limits import BudgetTerm, Capability, Limit, Specification, parse_limit
from acquire.runfile import schema
from acquire_drivers.functions import FUNCTIONS

_RULES = "simple", "ilac-g8", "ilac-g8-binary", "z540.3-method-6", "jcgm-106"
_ONLY_FOR = {"guard_band": ("ilac-g8", "ilac-g8-binary"), "probability": ("jcgm-106",)}


Probability = Annotated[float, Field(gt=0.5, lt=1), converted_to("1")]


class RuleKeys(Keys):
    name: str = "ilac-g8"
    guard_band: Annotated[float, Field(ge=0, le=10)] = 1.0
    probability: Probability = 0.95
    in_tolerance: Probability = 0.95
    target_tur: Annotated[float, Field(gt=0, le=1000)] = 4.0


@dataclass(frozen=True)
class ToleranceRecord:
    """Each side as the size of its limit, or None where it is open."""

    lower: Limit | None
    upper: Limit | None
    source: str


@dataclass(frozen=True)
class SweepRecord:
    """`stimulus` is None where the item shows it. `specified` has the limit at each point of a source under test.

    With `null`, the sweep's first point is the zero that is subtracted from the others.
    """

    tolerance: ToleranceRecord | None = None
    target_U: float | None = None
    procedure: str = "read"
    stimulus: Stimulus | None = None
    transfer: Transfer = field(default_factory=Transfer)
    degree: int | None = None
    specified: tuple[Specification | None, ...] = ()
    terms: tuple[BudgetTerm, ...] = ()
    short: bool = False
    null: bool = False
    wiring: str = ""
    settle: float | None = None
    until_steady: float | None = None


class CalibrationRecord(BaseModel):
    """A calibration run's `details`. The rule is kept with its defaults, so that verdicts never change with them."""

    model_config = ConfigDict(defer_build=True)

    certificate: Details = Details.model_construct()
    capability: list[Capability] = []
    decision_rule: RuleKeys = RuleKeys.model_construct()
    sweeps: list[SweepRecord] = []

    @classmethod
    def of(cls, header: schema.Header) -> "CalibrationRecord":
        try:
            return cls.model_validate(header.details)
        except ValidationError as error:
            cause = f"{'.'.join(map(str, error.errors()[0]['loc']))}: {error.errors()[0]['msg']}"
            raise InputError(f"the run's details, decision rule or tolerances are damaged: {cause}") from None

    def stored(self) -> dict[str, Any]:
        return self.model_dump(mode="json") | {"certificate": self.certificate.stated()}

    def under(self, certificate: Mapping[str, object], capability: Sequence[Capability]) -> "CalibrationRecord":
        """With these details laid over its own. Capabilities add up, so that no later file takes one away."""
        details = Details.model_validate(overlaid(self.certificate.stated(), certificate))
        return self.model_copy(update={"certificate": details, "capability": [*self.capability, *capability]})


class ToleranceKeys(LimitKeys):
    lower: object = None
    upper: LimitKeys | None = None
    source: Text = "the calibration procedure"

    def record(self, file: KeyFile, unit: str, span: float, output_span: float, *key: Key) -> ToleranceRecord:
        lower: Limit | None
        upper: Limit | None
        if self.lower is None and self.upper is None:
            lower = upper = self.resolve(file, unit, span, *key, output_span=output_span)
        elif self.model_fields_set & LimitKeys.model_fields.keys():
            raise file.error("give either lower and upper, or one limit for both sides", *key)
        else:
            upper = self.upper.resolve(file, unit, span, *key, "upper", output_span=output_span) if self.upper else None
            lower = None if self.lower is None else _lower(file, self.lower, unit, span, output_span, *key, "lower")
        if lower == upper == Limit():
            raise file.error("this must be greater than zero", *key)
        return ToleranceRecord(lower, upper, self.source)


def _lower(file: KeyFile, given: object, unit: str, span: float, output_span: float, *key: Key) -> Limit:
    """A table gives its size. Text is signed, as in "-1 mV" or "-(10 ppm + 5 uV)"."""
    if isinstance(given, dict):
        return file.table(LimitKeys, given, *key).resolve(file, unit, span, *key, output_span=output_span)
    text = str(given).strip().replace("\u2212", "-")
    with file.at(*key):
        size = parse_limit(text.removeprefix("-").replace(" - ", " + "), unit, span, output_span)
        if size != Limit() and not text.startswith("-"):
            raise ValueError("this limits the error, so it must not be positive")
    return size


class CapabilityKeys(LimitKeys):
    function: str = "dcv"
    frequency: Hertz | None = None
    up_to: Amount | None = None

    def record(self, file: KeyFile, *key: Key) -> Capability:
        if not (function := FUNCTIONS.get(self.function)):
            raise file.error(f"this is not a function; {suggest(self.function, FUNCTIONS)}", *key, "function")
        if self.frequency and not function.alternating:
            raise file.error(f"{function.name} has no frequency", *key, "frequency")
        top, least = file.size(self.up_to, function.unit, *key, "up_to"), self.resolve(file, function.unit, 0, *key)
        if least.digits or least == Limit():
            raise file.error("give of_reading, floor or both", *key)
        return Capability(least.relative, least.absolute, function.name, self.frequency, top)


def rule_record(file: KeyFile, given: object, *key: Key) -> RuleKeys:
    if not isinstance(given, str | dict | None):
        raise file.error(f"give the name of a rule; {suggest('', _RULES)}", *key)
    table = file.table(RuleKeys, {"name": given} if isinstance(given, str) else given or {}, *key)
    if (name := table.name.strip().lower()) not in _RULES:
        raise file.error(f"{table.name[:40]!r} is not a known rule; {suggest(name, _RULES)}", *key)
    for own, rules in _ONLY_FOR.items():
        if own in table.model_fields_set and name not in rules:
            raise file.error(f"this is only for the rule {' or '.join(map(repr, rules))}", *key, own)
    return table.model_copy(update={"name": name})
