"""What Fluke's calibrators share: OUT with its units, operate and standby, limits, faults and terminal mode."""

import re
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from acquire_simulators.device import MARK, Arguments, Device, RejectedError, Reply
from acquire_simulators.source import OutputStage

_VALUE = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?)\s*([A-Z]*)")
_UNITS = {
    "UV": ("V", 1e-6), "MV": ("V", 1e-3), "V": ("V", 1.0), "KV": ("V", 1e3),
    "UA": ("A", 1e-6), "MA": ("A", 1e-3), "A": ("A", 1.0),
    "OHM": ("OHM", 1.0), "KOHM": ("OHM", 1e3), "MOHM": ("OHM", 1e6),
    "CEL": ("CEL", 1.0), "HZ": ("HZ", 1.0), "KHZ": ("HZ", 1e3), "MHZ": ("HZ", 1e6),
}  # fmt: skip
_PASSIVE = {"OHM": "ohm", "CEL": "temperature"}
_LINE_ENDS = {"CR": "\r", "LF": "\n", "CRLF": "\r\n"}
_PORT_WORDS = re.compile(r"\d+|XON|RTS|NOSTALL|DBIT[78]|SBIT[12]|PNONE|PODD|PEVEN")
_SAVING = 2.0


class Range(NamedTuple):
    """Holds values below `end`. Its one-year limit is in ppm of the output, plus a floor."""

    end: float
    name: str
    ppm: float
    floor: float


class Output(NamedTuple):
    value: float = 0.0
    unit: str = "V"
    frequency: float = 0.0

    @property
    def quantity(self) -> str:
        if self.unit in _PASSIVE:
            return _PASSIVE[self.unit]
        return ("ac" if self.frequency else "dc") + ("v" if self.unit == "V" else "i")


@dataclass(frozen=True, eq=False)
class CalibratorModel:
    """`ranges` are by quantity. An instrument stays silent on the queries that it `lacks`."""

    identity: str
    ranges: Mapping[str, Sequence[Range]]
    lacks: tuple[str, ...] = ()


def ranges(*rows: tuple[float, str, float, float]) -> tuple[Range, ...]:
    return tuple(Range(*row) for row in rows)


class FlukeCalibrator(Device):
    """A family gives the number and text of each fault in `faults`."""

    queue_length = 16
    queue_overflow = RejectedError(1, "Error queue overflow")
    gpib_address = 4
    mishaps = ("level", "power", "zero-due")
    hazardous_volts: float
    digits: int
    faults: Mapping[str, tuple[int, str]]

    def __init__(self, model: CalibratorModel, stage: OutputStage, link: str) -> None:
        super().__init__(stage.clock, link)
        self.model, self.stage = model, stage
        self.output = Output()
        self.terminal_mode = False
        self.switches = {"EXTGUARD": False, "EXTSENSE": False}
        self.locked: Range | None = None
        tops = {"V": round(model.ranges["dcv"][-1].end, 1), "A": round(model.ranges["dci"][-1].end, 1)}
        self._limits = {unit: (top, -top) for unit, top in tops.items()}
        self._events = 0
        self._masks = {"*ESE": 0, "*SRE": 0}
        self._line_faults: list[RejectedError] = []
        self._lines = 0
        stage.tripped = lambda: self.queue(self.fault("trip"))

    def fault(self, name: str) -> RejectedError:
        return RejectedError(*self.faults[name])

    def execute(self, header: str, arguments: Arguments) -> str | None:
        if header in self.model.lacks:
            raise self.fault("unknown")
        if header.endswith("?"):
            return self.answer(header, arguments)
        self.carry_out(header, arguments)
        return None

    def carry_out(self, header: str, arguments: Arguments) -> None:
        match header, arguments:
            case "OUT", [_] | [_, _]:
                self._set_output([self._parse(argument) for argument in arguments])
            case "OPER", []:
                # At a hazardous voltage, unread faults keep the output off.
                self.drive(self.stage.live or not (self.hazardous and self.errors))
            case "STBY", []:
                self.drive(False)
            case "*RST", []:
                self.reset()
            case "*CLS", []:
                self.errors.clear()
                self._events = 0
            case "*WAI" | "*OPC", []:
                self.clock.wait_until(self.stage.settled_ns)
                self._events |= header == "*OPC"
            case "*ESE" | "*SRE", [mask] if re.fullmatch(r"\d{1,3}", mask):
                self._masks[header] = int(mask)
            case "REMOTE" | "LOCKOUT" | "LOCAL", []:
                self.remote = header != "LOCAL"
            case "EXTGUARD", ["ON" | "OFF" as state]:
                self.switches[header] = state == "ON"
            case "RANGELCK", ["ON" | "OFF" as state]:
                self.locked = self.range if state == "ON" else None
            case "LIMIT", [upper, lower]:
                self._set_limits(self._parse(upper), self._parse(lower))
            case "SP_SET", [_, *_]:
                self._set_port(arguments)
            case "OUT" | "OPER" | "STBY" | "LIMIT" | "EXTGUARD" | "RANGELCK" | "SP_SET", _:
                raise self.fault("syntax")
            case _:
                raise self.fault("unknown")

    def answer(self, header: str, arguments: Arguments) -> str:
        match header:
            case "*IDN?":
                return f"{self.model.identity} {MARK}"
            case "*OPC?":
                self.clock.wait_until(self.stage.settled_ns)
                return "1"
            case "*OPT?" | "*TST?":
                return "0"
            case "*STB?":
                return str(self.status_byte(False, False))
            case "*ESR?":
                events, self._events = self._events, 0
                return str(events)
            case "*ESE?" | "*SRE?":
                return str(self._masks[header[:-1]])
            case "FAULT?":
                return str(self.errors.pop(0).code if self.errors else 0)
            case "EXPLAIN?":
                texts = {str(code): text for code, text in [*self.faults.values(), (0, "No Error")]}
                return f'"{texts.get("".join(arguments), "Unknown fault")}"'
            case "ISR?":
                settled = self.stage.live and self.clock.now() >= self.stage.settled_ns
                return str(self.stage.live + 2048 * self.remote + 4096 * settled + self.own_status())
            case "LIMIT?":
                return ",".join(f"{limit:8.4f}" for pair in self._limits.values() for limit in pair)
            case "EXTGUARD?":
                return "ON" if self.switches["EXTGUARD"] else "OFF"
            case "RANGELCK?":
                return "ON" if self.locked else "OFF"
            case "SP_SET?":
                end = next(name for name, text in _LINE_ENDS.items() if text == self.terminator)
                return f"9600,{'TERM' if self.terminal_mode else 'COMP'},XON,DBIT8,SBIT1,PNONE,{end}"
        raise self.fault("unknown")

    @abstractmethod
    def own_status(self) -> int:
        """The bits of ISR? that differ between the families."""

    @abstractmethod
    def drops_to_standby(self, before: Output, after: Output) -> bool:
        """Whether a change of function turns the output off."""

    def realise(self, wanted: Output) -> Output:
        """The output that the instrument gives when it is asked for this."""
        return wanted._replace(value=float(f"{wanted.value:.{self.digits - 1}E}"))

    def reset(self) -> None:
        self.output, self.locked = Output(), None
        self.switches = dict.fromkeys(self.switches, False)
        self.drive(False)

    @property
    def hazardous(self) -> bool:
        return self.output.unit == "V" and abs(self.output.value) >= self.hazardous_volts

    @property
    def range(self) -> Range:
        return self.locked or next(r for r in self.model.ranges[self.output.quantity] if abs(self.output.value) < r.end)

    @property
    def one_year_limit(self) -> float:
        return self.range.ppm * 1e-6 * abs(self.output.value) + self.range.floor

    @property
    def rms(self) -> float:
        return self.output.value

    def drive(self, live: bool) -> None:
        output = self.output
        divider = self.range is self.model.ranges["dcv"][0]
        self.stage.drive(live, output.quantity, self.rms, 50.0 if divider else 0.0, output.frequency)

    def _parse(self, argument: str) -> tuple[float, str]:
        if not (match := _VALUE.fullmatch(argument)):
            raise self.fault("value")
        if match[2] not in _UNITS:
            raise self.fault("unit" if match[2] else "no unit")
        unit, scale = _UNITS[match[2]]
        return float(match[1]) * scale, unit

    def _set_output(self, parts: list[tuple[float, str]]) -> None:
        value, unit, frequency = before = self.output
        if parts[0][1] != "HZ":
            value, unit = parts.pop(0)
        if parts and (len(parts) > 1 or parts[0][1] != "HZ"):
            raise self.fault("unit")
        if parts and unit in _PASSIVE:
            raise self.fault("frequency with ohms")
        wanted = Output(value, unit, parts[0][0] if parts else 0.0 if unit in _PASSIVE else frequency)
        self._check(wanted)
        was_hazardous, self.output = self.hazardous, self.realise(wanted)
        if wanted.quantity != before.quantity:
            self.locked = None
        drops = (self.hazardous and not was_hazardous) or self.drops_to_standby(before, self.output)
        self.drive(self.stage.live and not drops)

    def _check(self, wanted: Output) -> None:
        quantity, size = wanted.quantity, abs(wanted.value)
        if not 0 <= wanted.frequency <= 1.2e6 or (wanted.value < 0 and quantity in ("acv", "aci", "ohm")):
            raise self.fault("not available")
        if quantity not in self.model.ranges:
            raise self.fault("not available")
        if size >= self.model.ranges[quantity][-1].end:
            raise self.fault("too large")
        if (limits := self._limits.get(wanted.unit)) and not limits[0] >= wanted.value >= limits[1]:
            raise self.fault("outside limits")
        if self.locked and quantity == self.output.quantity and size >= self.locked.end:
            raise self.fault("locked")

    def _set_limits(self, upper: tuple[float, str], lower: tuple[float, str]) -> None:
        if (unit := upper[1]) != lower[1] or unit not in self._limits:
            raise self.fault("unit")
        top = self.model.ranges["dcv" if unit == "V" else "dci"][-1].end
        if not top > upper[0] >= 0 >= lower[0] > -top:
            raise self.fault("value")
        if self.output.unit == unit and not upper[0] >= self.output.value >= lower[0]:
            raise self.fault("limit below output")
        self._limits[unit] = upper[0], lower[0]
        self.clock.pause(_SAVING)

    def _set_port(self, words: Arguments) -> None:
        if not all(word in ("TERM", "COMP", *_LINE_ENDS) or _PORT_WORDS.fullmatch(word) for word in words):
            raise self.fault("syntax")
        for word in words if self.link == "serial" else ():
            if word in _LINE_ENDS:
                self.terminator = _LINE_ENDS[word]
            elif word in ("TERM", "COMP"):
                self.terminal_mode = word == "TERM"

    def begin_line(self) -> None:
        self._line_faults = []

    def queue(self, error: RejectedError) -> None:
        super().queue(error)
        self._line_faults.append(error)
        self._events |= 32 if error.args in (self.faults["syntax"], self.faults["unknown"]) else 8

    def compose(self, answers: list[str]) -> Reply | None:
        if not self.terminal_mode:
            return super().compose(answers)
        self._lines += 1
        lines = [*answers, *(f"Fault {error.code}: {error.text} (REM)" for error in self._line_faults)]
        return Reply(("".join(line + self.terminator for line in lines) + f"{self._lines}> ").encode())

    def status_byte(self, reply_waits: bool, busy: bool) -> int:
        status = 8 * bool(self.errors) | 16 * reply_waits | 32 * bool(self._events & self._masks["*ESE"])
        return status | 64 * bool(status & self._masks["*SRE"])

    def suffer(self, mishap: str) -> None:
        if mishap == "level":
            self.output = self.output._replace(value=0.99 * self.output.value)
            self.drive(self.stage.live)
        elif mishap == "zero-due":
            self.queue(self.fault("zero due"))
        else:
            self.reset()
            self.errors.clear()
            self.remote = self.link != "serial"

    def soil(self) -> None:
        self.queue(self.fault("syntax"))
        self.queue(self.fault("unit"))
        self.output = Output(1.0, "V", 1000.0)
        self.terminal_mode = self.link == "serial"
