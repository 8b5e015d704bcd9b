"""What the drivers of all sources do alike."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Self

from acquire_drivers.accuracy import Accuracy, Conditions, linearity_of, with_prefix
from acquire_drivers.errors import ChangedError, InstrumentError, SettingError
from acquire_drivers.functions import FUNCTIONS
from acquire_drivers.links import Link
from acquire_drivers.model_files import ModelData
from acquire_drivers.roles import Output

_STANDBY_ATTEMPTS = 3


@dataclass(frozen=True)
class Span:
    """One range, with its one-year limit. The floor is in the output's unit."""

    range: float
    ppm_of_output: float
    floor: float
    checked: bool = True
    linearity: Mapping[str, float] | None = None


@dataclass(frozen=True)
class SourceSheet:
    """What is known of a model without asking it. The mappings are by function."""

    name: str
    spans: Mapping[str, tuple[float, float]]
    frequencies: Mapping[str, tuple[float, float]]
    tables: Mapping[str, tuple[Span, ...]]
    specification: str
    k: float | None
    conditions: Conditions | None = None

    @classmethod
    def of(cls, data: ModelData) -> Self:
        tables = data["source"].items()
        return cls(
            data["name"],
            {name: table["span"] for name, table in tables},
            {name: table["hertz"] for name, table in tables if "hertz" in table},
            {name: tuple(Span(**row) for row in table.get("ranges", ())) for name, table in tables},
            data.get("specification", "one-year specification"),
            data.get("k"),
            Conditions.of(data),
        )

    def validate(self, output: Output) -> None:
        check_span(self.name, output, self.spans)
        low, high = self.frequencies.get(output.function, (0, 0))
        if FUNCTIONS[output.function].alternating and not low <= output.frequency <= high:
            raise SettingError(
                f"the {self.name} cannot put out {output.frequency:g} Hz; it spans {low:g} Hz to {high / 1e3:g} kHz"
            )

    def accuracy(self, output: Output) -> Accuracy | None:
        spans = (span for span in self.tables.get(output.function, ()) if self._holds(span, abs(output.value)))
        return self.accuracy_on(output.function, span) if (span := next(spans, None)) else None

    def accuracy_on(self, function: str, span: Span) -> Accuracy:
        label = with_prefix(float(f"{span.range:.4g}"), FUNCTIONS[function].unit)
        return Accuracy(
            relative=span.ppm_of_output / 1e6,
            absolute=span.floor,
            k=self.k,
            range=label,
            source=f"{self.name} {self.specification}",
            checked=span.checked,
            linearity=linearity_of(span.linearity, span.range),
            conditions=self.conditions,
        )

    def _holds(self, span: Span, size: float) -> bool:
        return size < span.range


def check_span(name: str, output: Output, spans: Mapping[str, tuple[float, float]], unit: str | None = None) -> None:
    if output.function not in spans:
        raise SettingError(f"the {name} cannot put out {output.function}; it has {', '.join(spans)}")
    (low, high), unit = spans[output.function], FUNCTIONS[output.function].unit if unit is None else unit
    if not low <= output.value <= high:
        raise SettingError(
            f"the {name} cannot put out {output.value:.10g} {unit} as {output.function}; "
            f"it spans {low:.10g} to {high:.10g} {unit}"
        )


def level_set(
    link: Link, output: Output, shown: Decimal, allowed: float, unit: str | None = None
) -> tuple[float, float]:
    """The level that is really set, and the uncertainty that the digits of the reply leave.

    `allowed` is how far the source may round the level.
    """
    difference, unit = abs(float(shown) - output.value), FUNCTIONS[output.function].unit if unit is None else unit
    if difference > allowed:
        raise InstrumentError(f"{link.label} was set to {output.value:.10g} {unit}, but reports {shown} {unit}")
    # Within its last digit, the reply may have been rounded, or the output itself.
    if difference <= 0.51 * 10.0 ** int(shown.as_tuple().exponent):
        return output.value, difference
    return float(shown), 0.0


def switch_off(link: Link, commands: tuple[str, ...], is_live: Callable[[], bool]) -> None:
    """Send the commands until the source confirms that its output is off."""
    failure = InstrumentError(f"{link.label} is still operating after {commands[-1]}")
    for _ in range(_STANDBY_ATTEMPTS):
        try:
            # Sent before anything is asked: a source that has gone mute may still listen.
            for command in commands:
                link.write_blind(command)
            if not is_live():
                return
        except InstrumentError as error:
            failure = error
    raise failure


def tripped(link: Link, errors: list[str]) -> InstrumentError:
    return ChangedError(
        f"{link.label} is in standby when it should be operating (queued errors: {', '.join(errors) or 'none'}). "
        "Someone has stopped it, or it has tripped: check the load and the wiring."
    )


def limited(link: Link) -> InstrumentError:
    return ChangedError(
        f"{link.label} is held back by its limiter, so its output is not the level that was set. "
        "Check the load and the limit."
    )
