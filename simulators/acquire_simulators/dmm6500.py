"""A simulated Keithley DMM6500 multimeter, in its native SCPI."""

import sys
from array import array
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import chain

from acquire_simulators import scpi
from acquire_simulators.burst import CHUNK, Burst
from acquire_simulators.device import Arguments, RejectedError
from acquire_simulators.keithley2000 import FUNCTION_NAMES, declare_sense
from acquire_simulators.meter import HIGH_IMPEDANCE, Conversion, Converter
from acquire_simulators.reading_buffer import ReadingBuffer
from acquire_simulators.scpi_meter import (
    DC_FUNCTIONS,
    HEADERS,
    INIT_IGNORED,
    STALE,
    STALE_READING,
    MeterModel,
    ScpiMeter,
    decades,
)

MODELS = {
    "keithley-dmm6500": MeterModel(
        "KEITHLEY INSTRUMENTS,MODEL DMM6500,04592448,1.7.12b",
        dcv=decades(-1, 3), acv=decades(-1, 2, 750), dci=decades(-5, 1, 3), ohm2=decades(1, 8), ohm4=decades(0, 8),
        steps={0.0005: 3e-5, 0.01: 1e-5, 0.1: 2e-6, 1: 4e-7, 5: 1e-7}, memory=7_000_000, timed=True,
        rangeless=("frequency", "temperature"),
    ),
}  # fmt: skip
_DIGITIZED = {"VOLT": ("VOLTage", "dcv"), "CURR": ("CURRent", "dci")}
_DEFAULT_BUFFERS = ("defbuffer1", "defbuffer2")
_MOST_SAMPLES = 55_000_000


def _digitize_function(argument: str) -> str:
    return scpi.keyword(scpi.string(argument).upper(), "VOLTage", "CURRent")


def _digitize_aperture(argument: str) -> str | float:
    return "AUTO" if argument in ("AUTO", "0") else round(scpi.numeric(argument, 1e-6, 1e-3), 6)


class DMM6500(ScpiMeter):
    """Of the trigger model it has what a burst needs: blocks that clear a buffer, and one that fills it."""

    gpib_address = 16
    queue_length = 1000
    no_error = '0,"No error;0;0 0"'
    integer_format = "d"
    function_names: Mapping[str, str] = FUNCTION_NAMES | {"frequency": "FREQ:VOLT"}
    nplc_default = 1.0
    nplc_limits = (0.0005, 15.0)
    range_header = "RANGe[:UPPer]"
    sense = "[SENSe[1]:]"

    def __init__(self, model: MeterModel, converter: Converter, link: str) -> None:
        super().__init__(model, converter, link)
        self._run: tuple[Burst, ReadingBuffer, float] | None = None
        self.reset()

    def reset(self) -> None:
        super().reset()
        self._buffers = {name: ReadingBuffer(100_000, "CONT") for name in _DEFAULT_BUFFERS}
        # By number: a buffer, and how many readings to add to it. None clears it.
        self._blocks: dict[int, tuple[ReadingBuffer, int | None]] = {}

    @classmethod
    def declare(cls, commands: scpi.Commands, model: MeterModel) -> None:
        super().declare(commands, model)
        commands.constant("*LANG?", "SCPI")
        commands.constant("*LANG")  # A new language takes effect only after a reboot.
        commands["ROUTe:TERMinals?"] = cls.terminals
        commands.constant(f"{cls.sense}AZERo:ONCE")
        for header in ("SYSTem:BEEPer[:IMMediate]", "DISPlay:CLEar", "DISPlay:SCReen", "STATus:PRESet", "STATus:CLEar"):
            commands.constant(header)
        commands["SYSTem:CLEar"] = lambda meter, _: meter.errors.clear()
        commands["SYSTem:ERRor:COUNt?"] = lambda meter, _: str(len(meter.errors))
        commands["SYSTem:LFRequency?"] = cls.line_frequency
        parse = partial(cls.parse_function, model=model)
        commands.setting(f"{cls.sense}FUNCtion[:ON]", "function", "dcv", parse, {"digitize": "NONE"})
        commands[f"{cls.sense}FUNCtion[:ON]?"] = commands[f"{cls.sense}FUNCtion?"] = cls._function_name
        commands.setting(f"{cls.sense}COUNt", "count", 1, scpi.whole(1, 1_000_000))
        inputs = scpi.one_of("AUTO", "MOHM10")
        commands.setting(f"{cls.sense}VOLTage[:DC]:INPutimpedance", "input", "MOHM10", inputs)
        commands.setting(
            f"{cls.sense}FRESistance:OCOMpensated", "compensated", "AUTO", scpi.one_of("AUTO", "ON", "OFF")
        )
        commands.setting("FORMat[:DATA]", "format", "ASC", scpi.one_of("ASCii", "REAL", "SREal"))
        commands.setting("FORMat:BORDer", "byte order", "SWAP", scpi.one_of("NORMal", "SWAPped"))
        commands.setting("FORMat:ASCii:PRECision", "precision", 0, scpi.whole(0, 16))
        commands["READ?"] = commands["MEASure?"] = partial(cls._read, digitize=False)
        commands["FETCh?"] = cls._fetch
        for function, header in HEADERS.items():
            node = cls.sense + header
            declare_sense(commands, function, "RELative")
            commands.setting(f"CALCulate[1]:{header}:MATH:STATe", (function, "math on"), False, scpi.boolean)
            commands.setting(f"DISPlay:{header}:DIGits", (function, "digits"), 6, scpi.whole(3, 6))
            commands.setting(f"{node}:DELay:AUTO", (function, "auto delay"), True, scpi.boolean)
            commands[f"MEASure:{header}?"] = partial(cls._measure, function=function)
            if function in (*DC_FUNCTIONS, "temperature"):
                commands.setting(f"{node}:AZERo[:STATe]", (function, "autozero"), True, scpi.boolean)
                commands[f"{node}:NPLCycles"] = partial(cls._set_integration, function=function, in_seconds=False)
                commands[f"{node}:APERture"] = partial(cls._set_integration, function=function, in_seconds=True)
                commands[f"{node}:APERture?"] = partial(cls._integration_time, function=function)
        node = f"{cls.sense}TEMPerature"
        commands.setting(f"{node}:TRANsducer", "probe", "TC", scpi.one_of("TCouple", "RTD", "FRTD"))
        commands.setting(f"{node}:RTD:FOUR", "curve", "PT100", scpi.one_of("PT100", "PT385"))
        commands.setting(f"{node}:UNIT", "unit", "CELS", scpi.one_of("CELSius"))
        cls._declare_digitizer(commands, model)
        cls._declare_buffers(commands)

    @classmethod
    def _declare_digitizer(cls, commands: scpi.Commands, model: MeterModel) -> None:
        commands.setting(f"{cls.sense}DIGitize:FUNCtion[:ON]", "digitize", "NONE", _digitize_function)
        commands.setting(f"{cls.sense}DIGitize:COUNt", "digitize count", 10_000, scpi.whole(1, _MOST_SAMPLES))
        inputs = scpi.one_of("AUTO", "MOHM10")
        commands.setting(f"{cls.sense}DIGitize:VOLTage:INPutimpedance", "digitize input", "MOHM10", inputs)
        for name, (header, function) in _DIGITIZED.items():
            node, ranges = f"{cls.sense}DIGitize:{header}", model.ranges(function)
            commands.setting(
                f"{node}:{cls.range_header}", (name, "range"), ranges[2], partial(scpi.step_up, steps=ranges)
            )
            commands.setting(f"{node}:SRATe", (name, "rate"), 1_000_000, scpi.whole(1000, 1_000_000))
            commands.setting(f"{node}:APERture", (name, "aperture"), "AUTO", _digitize_aperture)
            commands.setting(f"{node}:RELative:STATe", (name, "null on"), False, scpi.boolean)
        commands["READ:DIGitize?"] = commands["MEASure:DIGitize?"] = partial(cls._read, digitize=True)
        commands["TRACe:TRIGger"] = lambda meter, a: meter._start(meter._buffer(a), False)
        commands["TRACe:TRIGger:DIGitize"] = lambda meter, a: meter._start(meter._buffer(a), True)
        commands["TRIGger:LOAD"] = cls._load
        commands["TRIGger:BLOCk:BUFFer:CLEar"] = partial(cls._set_block, clears=True)
        is_old = model.identity.split(",")[-1].startswith("1.0.")
        for block in ("DIGitize", "MEASure", *["MDIGitize"] * (not is_old)):
            commands[f"TRIGger:BLOCk:{block}"] = partial(cls._set_block, clears=False)
        commands["TRIGger:STATe?"] = lambda meter, _: "RUNNING;RUNNING;1" if meter._run else "IDLE;IDLE;0"
        commands["INITiate[:IMMediate]"] = cls._initiate
        commands["ABORt"] = lambda meter, _: meter.abort()

    @classmethod
    def _declare_buffers(cls, commands: scpi.Commands) -> None:
        commands["TRACe:MAKE"] = cls._make
        commands["TRACe:DELete"] = cls._delete
        commands["TRACe:CLEar"] = lambda meter, a: meter._buffer(a).clear()
        commands["TRACe:POINts"] = lambda meter, a: meter._buffer(a[1:]).resize(meter._size(a[:1]))
        commands["TRACe:POINts?"] = lambda meter, a: str(meter._buffer(a).capacity)
        commands["TRACe:FILL:MODE"] = cls._set_fill_mode
        commands["TRACe:FILL:MODE?"] = lambda meter, a: meter._buffer(a).fill_mode
        commands["TRACe:ACTual?"] = lambda meter, a: str(len(meter._buffer(a).values))
        commands["TRACe:ACTual:STARt?"] = lambda meter, a: str(meter._buffer(a).start)
        commands["TRACe:ACTual:END?"] = lambda meter, a: str(meter._buffer(a).end)
        commands["TRACe:DATA?"] = cls._data

    def describe(self, error: RejectedError) -> str:
        return f'{error.code},"{error.text};1;2020/01/01 00:00:00.000"'

    def number(self, value: float) -> str:
        return f"{value:.9g}"

    def reading(self, value: float) -> str:
        return f"{value:.{(self.values['precision'] or 7) - 1}E}"

    def load(self, span: float) -> float:
        choice = self.values["input" if self.values["digitize"] == "NONE" else "digitize input"]
        return HIGH_IMPEDANCE if choice == "AUTO" and span <= 10 else 1e7

    def zeroing(self) -> int:
        return int(self.values[self.function, "autozero"])

    def _function_name(self, _: Arguments) -> str:
        return self.function_names[self.function] if self.values["digitize"] == "NONE" else "NONE"

    def _set_integration(self, arguments: Arguments, function: str, in_seconds: bool) -> None:
        mains = self.converter.errors.line_frequency
        scale, longest = (mains if in_seconds else 1.0), (12 if mains == 50 else 15)
        self.values[function, "nplc"] = scale * scpi.numeric(scpi.only(arguments), 0.0005 / scale, longest / scale)

    def _integration_time(self, _: Arguments, function: str) -> str:
        return self.number(self.values[function, "nplc"] / self.converter.errors.line_frequency)

    def _buffer(self, arguments: Arguments) -> ReadingBuffer:
        """The buffer that the first argument names, or the default one."""
        if (name := scpi.string(arguments[0]) if arguments else _DEFAULT_BUFFERS[0]) not in self._buffers:
            raise scpi.ILLEGAL_VALUE
        return self._buffers[name]

    def _size(self, arguments: Arguments) -> int:
        """A size of 0 asks for the largest."""
        return round(scpi.numeric(scpi.only(arguments), 0, self.model.memory)) or self.model.memory

    def _make(self, arguments: Arguments) -> None:
        if (name := scpi.string(scpi.only(arguments[:1]))) in self._buffers:
            raise RejectedError(1115, "Parameter error: TRACe:MAKE cannot take an existing reading buffer name")
        self._buffers[name] = ReadingBuffer(self._size(arguments[1:2]), "ONCE")

    def _delete(self, arguments: Arguments) -> None:
        name = scpi.string(scpi.only(arguments))
        if name in _DEFAULT_BUFFERS or self._buffers.pop(name, None) is None:
            raise scpi.ILLEGAL_VALUE

    def _set_fill_mode(self, arguments: Arguments) -> None:
        self._buffer(arguments[1:]).fill_mode = scpi.keyword(scpi.only(arguments[:1]), "CONTinuous", "ONCE")

    def _load(self, arguments: Arguments) -> None:
        if scpi.keyword(scpi.string(scpi.only(arguments[:1])).upper(), "EMPTY", "SIMPLELOOP") == "EMPTY":
            self._blocks = {}
        else:
            buffer, count = self._buffer(arguments[3:]), scpi.whole(1, _MOST_SAMPLES)(scpi.only(arguments[1:2]))
            self._blocks = {1: (buffer, None), 2: (buffer, count)}

    def _set_block(self, arguments: Arguments, clears: bool) -> None:
        number, count = scpi.whole(1, 63)(scpi.only(arguments[:1])), (*arguments[2:], "1")[0]
        named = {"INF": sys.maxsize, "AUTO": self._count()}
        readings = None if clears else named.get(count) or scpi.whole(1, _MOST_SAMPLES)(count)
        self._blocks[number] = self._buffer(arguments[1:]), readings

    def _initiate(self, _: Arguments) -> None:
        if self._run:
            raise INIT_IGNORED
        for _number, (buffer, count) in sorted(self._blocks.items()):
            self.finish()
            if count is None:
                buffer.clear()
            else:
                self._start(buffer, self.values["digitize"] != "NONE", count)

    def _count(self) -> int:
        return int(self.values["count" if self.values["digitize"] == "NONE" else "digitize count"])

    def _start(self, buffer: ReadingBuffer, digitize: bool, count: int | None = None) -> None:
        if self._run or digitize == ((name := self.values["digitize"]) == "NONE"):
            raise scpi.CONFLICT
        if not digitize:
            for _ in range(count or self._count()):
                elapsed = buffer.elapsed(self.clock.now())
                buffer.add(array("d", [scpi.sentinel(self.convert())]), array("d", [elapsed]))
            return
        span, interval, quantity = self.values[name, "range"], 1 / self.values[name, "rate"], _DIGITIZED[name][1]
        aperture = interval if (chosen := self.values[name, "aperture"]) == "AUTO" else chosen
        if aperture > interval * (1 + 1e-9):
            raise scpi.CONFLICT
        step = 2 * self.over_range * span / 2**16
        conversion = Conversion(quantity, span, self.full_scale(quantity, span), step, self.load(span), 0.0, aperture)
        burst = Burst(self.converter, conversion, interval, count or self._count())
        self._run = burst, buffer, buffer.elapsed(self.clock.now())

    def begin_line(self) -> None:
        super().begin_line()
        self._catch_up()

    def _catch_up(self) -> None:
        """Time stamps come from the clock that paces the samples, so they show neither its error nor its jitter."""
        if not self._run:
            return
        import numpy as np

        burst, buffer, began = self._run
        for left in range(burst.backlog, 0, -CHUNK):
            count = min(left, CHUNK)
            times = began + np.arange(burst.taken, burst.taken + count) * burst.interval
            values, kept = burst.take(count).clip(-9.9e37, 9.9e37), ~burst.overrun(count)
            buffer.add(array("d", values[kept].tobytes()), array("d", times[kept].tobytes()))
        if burst.over:
            self._run = None

    def finished_ns(self) -> int:
        return run[0].end_ns if (run := self._run) else 0

    def finish(self) -> None:
        super().finish()
        self._catch_up()

    def abort(self) -> None:
        self._catch_up()
        self._run = None

    def _measure(self, arguments: Arguments, function: str) -> str:
        self.values |= {"function": function, "digitize": "NONE"}
        return self._read(arguments, digitize=False)

    def _read(self, arguments: Arguments, digitize: bool) -> str:
        self._start(self._buffer(arguments), digitize)
        self.finish()
        return self._fetch(arguments)

    def _fetch(self, arguments: Arguments) -> str:
        if not (buffer := self._buffer(arguments)).values:
            raise STALE
        return self._entries(buffer, buffer.end, buffer.end, arguments[1:])

    def _data(self, arguments: Arguments) -> str:
        buffer = self._buffer(arguments[2:])
        first = scpi.whole(1, len(buffer.values))(scpi.only(arguments[:1]))
        last = scpi.whole(first, len(buffer.values))(scpi.only(arguments[1:2]))
        return self._entries(buffer, first, last, arguments[3:])

    def _entries(self, buffer: ReadingBuffer, first: int, last: int, elements: Sequence[str]) -> str:
        binary, columns = self.values["format"] != "ASC", []
        for element in elements or ["READ"]:
            if element not in scpi.spellings("READing") | scpi.spellings("RELative"):
                raise RejectedError(1133, "Parameter 4, Syntax error, expected valid name parameters")
            columns.append((buffer.times if element.startswith("REL") else buffer.values)[first - 1 : last])
        if not binary:
            return self.report(chain.from_iterable(zip(*columns, strict=True)))
        data = columns[0] * len(columns)
        for offset, column in enumerate(columns):
            data[offset :: len(columns)] = column
        return "#0" + self.binary(array("f", data) if self.values["format"] == "SRE" else data)

    def soil(self) -> None:
        super().soil()
        self.values |= {"count": 3, "format": "REAL"}
        self._buffer(()).add(array("d", [STALE_READING]), array("d", [0.0]))
        for function in HEADERS:
            self.values |= {(function, "filter on"): True, (function, "filter kind"): "MOV"}
