"""What a certificate states beside the results, as a user writes it and as `Header.details` keeps it.

See docs/reference/certificates.md. Text that is not given is empty.
"""

import re
import unicodedata
from collections.abc import Mapping
from datetime import date, datetime
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from acquire.keys import Keys
from acquire.notes import Note

_LONGEST = 2000
_NUMBER = r"[0-9]{1,3}(?:\.[0-9]{1,4})?"
_CONDITION = re.compile(rf"\(?([+-]?{_NUMBER}) *(°?C|%)? *(?:(?:±|\+/?-) *({_NUMBER})\)? *(°?C|%)?)?(?: *RH)?")


def _text(given: object) -> object:
    if isinstance(given, int | float) and not isinstance(given, bool):
        raise ValueError("this is text: put it in quotes")
    if not isinstance(given, str):
        return given
    if len(given) > _LONGEST:
        raise ValueError(f"this is longer than {_LONGEST} characters")
    text = "\n".join(" ".join(line.split()) for line in given.strip().splitlines())
    if any(unicodedata.category(char) == "Cc" for char in text.replace("\n", "")):
        raise ValueError("this holds a control character")
    return unicodedata.normalize("NFC", text)


def _label(text: str) -> str:
    if len(text) > 80 or "\n" in text:
        raise ValueError("this must be one line of at most 80 characters")
    return text


def _day(given: object) -> date:
    if isinstance(given, date):
        return given.date() if isinstance(given, datetime) else given
    try:
        return date.fromisoformat(given.strip() if isinstance(given, str) else "")
    except ValueError:
        raise ValueError("this must be a date, written as year-month-day: 2027-03-31") from None


def _country(code: str) -> str:
    if not re.fullmatch("([A-Za-z]{2})?", code):
        raise ValueError('this must be the two letters of ISO 3166, such as "PL"')
    return code.upper()


Text = Annotated[str, BeforeValidator(_text)]
Label = Annotated[Text, AfterValidator(_label)]
Day = Annotated[date, BeforeValidator(_day)]


class Condition(Keys):
    """An ambient condition that stayed within value ± half_width."""

    value: float
    half_width: Annotated[float, Field(ge=0)] = 0.0

    def text(self, unit: str) -> str:
        return f"({self.value:g} ± {self.half_width:g}) {unit}" if self.half_width else f"{self.value:g} {unit}"


def _condition(unit: str, low: float, high: float, example: str) -> BeforeValidator:
    def parse(given: object) -> object:
        if isinstance(given, dict):
            return given
        match = _CONDITION.fullmatch(" ".join(str(given).replace("\u2212", "-").split()))
        units = {match[2], match[4]} - {None} if match else set()
        if not (match and units <= {unit, unit[-1]} and low <= float(match[1]) <= high):
            raise ValueError(f'give {low:g} to {high:g} {unit}, with a decimal point, as in "{example}"')
        return {"value": float(match[1]), "half_width": float(match[3] or 0)}

    return BeforeValidator(parse)


class Party(Keys):
    name: Text = ""
    address: Text = ""
    country: Annotated[Text, AfterValidator(_country)] = ""
    email: Label = ""
    phone: Label = ""


class Device(Keys):
    description: Text = ""
    manufacturer: Label = ""
    model: Label = ""
    serial: Label = ""
    asset: Label = ""


class Item(Device):
    condition: Text = ""


class Standard(Device):
    """An `auxiliary` one, such as a thermometer, is listed though it is no instrument of the bench."""

    certificate: Label = ""
    calibrated_by: Text = ""
    calibrated: Day | None = None
    due: Day | None = None
    auxiliary: bool = False

    def overdue(self, name: str, day: date) -> list[Note]:
        late = self.due is not None and day > self.due
        return [Note("overdue", f"the standard {name} is past its due date, {self.due}")] if late else []


class Details(Keys):
    number: Label = ""
    replaces: Label = ""
    amendment: Text = ""
    received: Day | None = None
    issued: Day | None = None
    next_due: Day | None = None
    place: Text = ""
    procedure: Text = ""
    deviations: Text = ""
    adjustment: Text = ""
    remarks: Text = ""
    performed_by: Label = ""
    authorised_by: Label = ""
    temperature: Annotated[Condition, _condition("°C", -70, 100, "23 ± 1 °C")] | None = None
    humidity: Annotated[Condition, _condition("%", 1, 100, "45 ± 10 %")] | None = None
    laboratory: Party = Party.model_construct()
    customer: Party = Party.model_construct()
    item: Item = Item.model_construct()
    items: dict[str, Item] = {}
    standards: dict[str, Standard] = {}

    def stated(self) -> dict[str, Any]:
        """The keys that were given, as JSON data."""
        return self.model_dump(mode="json", exclude_unset=True, exclude={"lab_file", "capability"})

    def item_of(self, meter: str) -> Item:
        own = self.items.get(meter)
        return self.item.model_copy(update=own.model_dump(exclude_unset=True)) if own else self.item

    def standards_of(self, standard: str, *others: str) -> dict[str, Standard]:
        """The standard, described or not, and what is described of the other instruments and the auxiliaries."""
        listed = {name: entry for name, entry in self.standards.items() if name in others or entry.auxiliary}
        return {standard: self.standards.get(standard, Standard())} | listed


def overlaid(under: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """Details, key by key."""
    merged = dict(under)
    for key, value in over.items():
        if isinstance(value, dict) and isinstance(under.get(key), dict):
            value = overlaid(under[key], value)
        merged[key] = value
    return merged
