"""The keys of an instrument file, and of the table [instruments.NAME.scpi]. See docs/reference/instrument-files.md."""

from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from acquire.bench.keys import AccuracyKeys, SerialKeys
from acquire.keys import Amount, Keys, Name, Seconds, Several, as_list
from acquire_drivers.described import PLACEHOLDER

_LONGEST_COMMAND = 250


def _line(text: str, allowed: tuple[str, ...] = ()) -> str:
    if not (text.strip() and text.isascii() and text.isprintable() and len(text) <= _LONGEST_COMMAND):
        raise ValueError(f"this must be one line of 1 to {_LONGEST_COMMAND} ASCII characters")
    rest = PLACEHOLDER.sub(lambda match: "" if match[1] in allowed else match[0], text)
    if "{" in rest or "}" in rest:
        names = " and ".join(f"{{{name}}}" for name in allowed)
        raise ValueError(f"only {names} may stand in braces here" if allowed else "nothing may stand in braces here")
    return text


def _command(*allowed: str) -> AfterValidator:
    def check(text: str) -> str:
        if "?" in text:
            raise ValueError("this must be a command, not a query with a ?, since nothing would read its reply")
        return _line(text, allowed)

    return AfterValidator(check)


_ONE_OR_MORE = BeforeValidator(as_list)
_FEW, _SOME = Field(max_length=100), Field(min_length=1, max_length=100)
_Text = Annotated[str, Field(max_length=_LONGEST_COMMAND)]
_Ending = Annotated[str, Field(max_length=4, pattern=r"^[\x00-\x7f]*$")]
_Query = Annotated[str, AfterValidator(_line)]
_OptionalQuery = Annotated[str, AfterValidator(lambda text: text and _line(text))]
_Commands = Annotated[list[Annotated[str, _command()]], _FEW, _ONE_OR_MORE]
_Short = Annotated[Seconds, Field(le=3600)]


class _FunctionKeys(Keys):
    """A function that is not one of the known ones needs a `unit`."""

    unit: str | None = None
    title: Name | None = None
    reply: _Text = "{value}"
    accuracy: Several[AccuracyKeys] = []


class MeasureKeys(_FunctionKeys):
    query: _OptionalQuery = ""
    resolution: Amount
    reading: str = "any"
    overload: Annotated[list[_Text | float], _FEW, _ONE_OR_MORE] = []
    configure: Annotated[list[Annotated[str, _command("range", "nplc")]], _FEW, _ONE_OR_MORE] = []
    confirm: Annotated[list[_Query], _FEW, _ONE_OR_MORE] = []
    ranges: Annotated[list[Amount], _FEW, _ONE_OR_MORE] = []
    full_scale: Annotated[float, Field(ge=1, le=10)] = 1.0
    longest: _Short = 0.0


class ComplianceKeys(Keys):
    query: _Query
    good: _Text


class SupplyKeys(_FunctionKeys):
    select: _Commands = []
    set: Annotated[list[Annotated[str, _command("value", "frequency")]], _SOME, _ONE_OR_MORE]
    get: _Query
    span: Annotated[list[Amount], Field(min_length=2, max_length=2)]
    decimals: Annotated[int, Field(ge=0, le=12)] | None = None
    compliance: ComplianceKeys | None = None


class _SessionKeys(Keys):
    errors: _OptionalQuery = ""
    setup: _Commands = []
    close: _Commands = []


class InstrumentFileKeys(SerialKeys, _SessionKeys):
    name: Name | None = None
    identity: Name | None = None
    identity_query: _Query = "*IDN?"
    boot: Annotated[Seconds, Field(le=60)] = 0.0
    terminator: _Ending = "\n"
    line_end: Annotated[_Ending, Field(min_length=1)] | None = None
    prompt: _Text = ""
    echo: bool = False
    acknowledge: _Text = ""
    period: Annotated[_Short, Field(gt=0)] = 0.1
    latency: _Short = 0.02
    on: _Commands = []
    off: _Commands = []
    state: _OptionalQuery = ""
    wait: _OptionalQuery = ""
    measure: Annotated[dict[Name, MeasureKeys], _FEW] = {}
    source: Annotated[dict[Name, SupplyKeys], _FEW] = {}


class ScpiMeasureKeys(MeasureKeys):
    """Its `resolution` is always a share of the range."""

    configure: Annotated[list[Annotated[str, _command("range", "nplc")]], _SOME, _ONE_OR_MORE]


class ScpiMeterKeys(_SessionKeys):
    identity: Name
    errors: _OptionalQuery = "SYST:ERR?"
    read: _Query = "READ?"
    reading: str = "+1.23456789E+00"
    longest: _Short = 1.0


class ScpiSourceKeys(_SessionKeys):
    identity: Name
    errors: _OptionalQuery = "SYST:ERR?"
    on: Annotated[_Commands, _SOME]
    off: Annotated[_Commands, _SOME]
    state: _Query
    wait: _OptionalQuery = ""
