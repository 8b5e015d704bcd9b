"""A simulated HP 3458A multimeter: its triggering, its memory and its output buffer."""

import math
from array import array
from dataclasses import dataclass

from acquire_simulators import hp3458a_formats as formats, hp3458a_settings as settings
from acquire_simulators.burst import CHUNK, Burst
from acquire_simulators.device import MARK, Arguments, Device, RejectedError, Reply
from acquire_simulators.hp3458a_settings import CHOICES, FUNCTIONS, NUMBERS, field, number, word
from acquire_simulators.meter import HIGH_IMPEDANCE, Conversion, Converter
from acquire_simulators.scpi_meter import STALE_READING


@dataclass(frozen=True)
class HP3458AModel:
    identity: str
    memory_bytes: int
    timed: bool = True


MODELS = {"hp-3458a": HP3458AModel("HP3458A", 148 * 1024)}
# The resolution, as a share of the range, from each aperture on.
_STEPS = ((0.1, 1e-8), (0.016, 3e-8), (5e-4, 1e-7), (1e-4, 1e-6), (6e-6, 1e-5), (0.0, 1e-4))
_AUTOCAL_SECONDS = {"DCV": 165, "AC": 145, "OHMS": 660, "ALL": 960}
_MOST_READINGS = 16_777_215
_BESIDE_A_RUN = ("BEEP", "CSB", "EMASK", "END", "INBUF", "LOCK", "NDIG", "RQS")
"""Any other command ends a timed run."""
_BATCH = 4096
_BATCH_NS = 2_000_000


class HP3458A(Device):
    """Readings are not answers: they wait in the output buffer or in memory until the controller takes them.

    Off GPIB it stands behind a gateway that takes every reading as soon as there is one.
    """

    one_client = True
    separator = "\r\n"
    stops_at_error = False
    mishaps = ("null", "range", "terminals", "power")
    _terminals = 1

    def __init__(self, model: HP3458AModel, converter: Converter, link: str) -> None:
        super().__init__(converter.clock, link)
        self.model, self.converter = model, converter
        self.terminator = "\r\n"
        self._state = dict(settings.POWER_ON)
        self._output, self._memory = array("d"), array("d")
        self._burst: Burst | None = None
        self._arms = 0
        self._read_wanted = False

    def queue(self, error: RejectedError) -> None:
        """The errors are bits in a register, so each is held once."""
        self.errors = sorted({other.code: other for other in [*self.errors, error]}.values(), key=lambda e: e.code)

    def begin_line(self) -> None:
        self._read_wanted = False
        if self.link == "gpib":
            self.clock.wait_until(self._burst.end_ns if self._burst and self.deaf else 0)
            self._catch_up()

    @property
    def deaf(self) -> bool:
        return self._burst is not None and self._high_speed

    def execute(self, header: str, arguments: Arguments) -> str | None:
        if header.endswith("?"):
            answer = self._answer(header[:-1])
            del self._output[:]
            return answer
        if header == "RMEM":
            return self._recall(arguments)
        if header not in _BESIDE_A_RUN:
            self._burst = None
        self._carry_out({"T": "TRIG", "R": "RANGE"}.get(header, header), arguments)
        return None

    def compose(self, answers: list[str]) -> Reply | None:
        if self._read_wanted and not answers and self.link != "gpib":
            self._fire(by_read=True)
        if not (reply := super().compose(answers)):
            return None
        bare = self.gave_readings and self._state["OFORMAT"] != "ASCII"
        return Reply(reply.data[:-2] if bare else reply.data, reply.readings, self._state["END"] != "OFF", bare)

    def _carry_out(self, header: str, arguments: Arguments) -> None:
        state, first, second = self._state, field(arguments, 0), field(arguments, 1)
        if header in CHOICES:
            self._choose(header, word(first, CHOICES[header][0], CHOICES[header][2]), second)
        elif header in NUMBERS:
            state[header] = settings.rounded(header, number(first, *NUMBERS[header]))
            if header in ("APER", "NPLC"):
                state["by aperture"] = header == "APER"
        elif header in FUNCTIONS:
            self._select(header, first)
        elif header == "FUNC":
            self._select(word(first, {name: row[0] for name, row in FUNCTIONS.items()}, "DCV"), second)
        elif header == "RANGE":
            self._select(state["FUNC"], first)
        elif header == "NRDGS":
            count = round(number(first, 1, _MOST_READINGS, 1))
            state |= {"NRDGS": count, "event": word(second, settings.SAMPLE_EVENTS, "AUTO")}
        elif header == "SWEEP":
            interval, count = number(first, 1e-8, 6000, 1e-7), round(number(second, 1, _MOST_READINGS, 1024))
            state |= {"TIMER": settings.rounded("TIMER", interval), "NRDGS": count, "event": "TIMER"}
        elif header in ("RESET", "PRESET"):
            preset = word(first, {"FAST": 0, "NORM": 1, "DIG": 2}, "NORM")
            state |= settings.POWER_ON if header == "RESET" else settings.PRESETS[preset]
            self.abort()
            if header == "RESET":
                self.errors.clear()
                del self._memory[:]
        elif header == "ACBAND":
            number(first, 1, 1e7, 20), number(second, 1, 1e7, 2e6)
        elif header == "ACAL":
            self.clock.pause(_AUTOCAL_SECONDS[word(first, {"ALL": 0, "DCV": 1, "AC": 2, "OHMS": 4}, "ALL")])
        elif header != "CSB":
            raise settings.SYNTAX

    def _choose(self, header: str, choice: str, second: str | None) -> None:
        self._state[header] = {"SGL": "HOLD", "ONCE": "OFF"}.get(choice, choice)
        match header, choice:
            case "TARM", "SGL":
                self._arms = round(number(second, 1, 2.1e9, 1))
                self._fire()
            case "TRIG", "SGL":
                self._fire(by_command=True)
            case "TARM" | "TRIG", _:
                self._arms = self._arms if header == "TRIG" else 0
                self._read_wanted = choice == "SYN"
                if self._arms:
                    self._fire()
            case "MEM", "FIFO" | "LIFO":
                del self._memory[:]
            case "MEM", "CONT":
                self._state["MEM"] = "FIFO"
            case "MATH", _:
                self._state["null"] = None

    def _select(self, function: str, largest: str | None) -> None:
        ranges = FUNCTIONS[function][2]
        if largest in (None, "AUTO"):
            self._state |= {"FUNC": function, "RANGE": ranges[-1], "ARANGE": "ON"}
            return
        size = number(largest, 0, settings.full_scale(function, ranges[-1]), 0)
        span = next(span for span in ranges if size <= settings.full_scale(function, span) * (1 + 1e-12))
        self._state |= {"FUNC": function, "RANGE": span, "ARANGE": "OFF"}

    def _answer(self, name: str) -> str:
        state, mains = self._state, self.converter.errors.line_frequency
        if name in CHOICES:
            return f"{CHOICES[name][0][state[name]]}" + ",0" * name.endswith("MATH")
        match name:
            case "ID":
                return f"{self.model.identity} {MARK}"
            case "ERRSTR":
                error = self.errors.pop(0) if self.errors else RejectedError(0, "NO ERROR")
                return f'{error.code},"{error.text}"'
            case "ERR":
                errors, self.errors = self.errors, []
                return str(sum(1 << (error.code - 100) for error in errors))
            case "FUNC":
                return f"{FUNCTIONS[state['FUNC']][0]},{state['RANGE']: .8E}"
            case "NRDGS":
                return f"{state['NRDGS']},{settings.SAMPLE_EVENTS[state['event']]}"
            case "SWEEP":
                return f"{state['TIMER']: .9E},{state['NRDGS']}"
        values = {
            **{setting: state[setting] for setting in (*NUMBERS, "RANGE")},
            **{"APER": self._aperture, "NPLC": self._aperture * mains, "LINE": mains, "LFREQ": mains},
            **{"ISCALE": formats.scale(state["OFORMAT"], state["RANGE"]), "MCOUNT": len(self._memory)},
            **{"MSIZE": f"{self.model.memory_bytes},14000", "REV": "9,2", "OPT": 1, "TERM": self._terminals},
            **{"TEMP": 36.5, "AUXERR": 0, "STB": self._status(False)},
        }
        if name not in values:
            raise settings.SYNTAX
        return f"{values[name]: .9E}" if isinstance(values[name], float) else str(values[name])

    @property
    def _aperture(self) -> float:
        state = self._state
        seconds: float = state["APER"] if state["by aperture"] else state["NPLC"] / self.converter.errors.line_frequency
        return max(round(seconds, 7), 5e-7)

    @property
    def _high_speed(self) -> bool:
        state = self._state
        form = state["OFORMAT" if state["MEM"] == "OFF" else "MFORMAT"]
        return form in formats.INTEGER_STEPS and state["DISP"] == state["MATH"] == state["ARANGE"] == "OFF"

    def _conversion(self) -> Conversion:
        state, aperture = self._state, self._aperture
        function, (_, quantity, ranges) = state["FUNC"], FUNCTIONS[state["FUNC"]]
        low_range_load = HIGH_IMPEDANCE if state["FIXEDZ"] == "OFF" else 1e7
        if state["ARANGE"] == "ON":
            state["RANGE"] = self.converter.autorange(quantity, ranges, 1.2, low_range_load)
        span, ac = state["RANGE"], quantity.startswith("ac")
        if quantity == "frequency":
            return Conversion(quantity, span, span, 0.0, 1e6, max(state["DELAY"], 0.0), 1.0, 0, state["null"] or 0.0)
        passes = (1 + (state["AZERO"] == "ON")) * (1 + (quantity == "ohm" and state["OCOMP"] == "ON"))
        ac_step = max(state["RES"] / 100, 1e-7) if quantity == "acv" and state["SETACV"] == "SYNC" else 1e-6
        # A cable's dielectric absorption makes a compensated reading low, unless it is waited for. The size is made up.
        absorbs = quantity == "ohm" and state["OCOMP"] == "ON" and span >= 1e4
        absorbed = 2e-5 * span * math.exp(-max(state["DELAY"], 0.0) / 0.1) if absorbs else 0.0
        return Conversion(
            quantity=quantity,
            range=span,
            full_scale=settings.full_scale(function, span),
            resolution=span * (ac_step if ac else next(step for least, step in _STEPS if aperture >= least)),
            load=1e6 if ac else low_range_load if span <= 10 else 1e7,
            delay=max(state["DELAY"], 0.0),
            aperture=aperture,
            zeroing=0 if ac else passes - 1,
            null=(state["null"] or 0.0) + absorbed,
        )

    def _fire(self, by_command: bool = False, by_read: bool = False) -> None:
        """Take readings if the arm and trigger events have both come. Running free, it reads when it is read."""
        state = self._state
        armed = self._arms or state["TARM"] == "AUTO" or (by_read and state["TARM"] == "SYN")
        triggered = by_command or state["TRIG"] == "AUTO" or (by_read and state["TRIG"] == "SYN")
        if not (armed and triggered) or state["event"] == "EXT":
            return
        rounds = max(self._arms, 1) if state["TRIG"] == "AUTO" else 1
        self._arms = max(self._arms - rounds, 0)
        del self._output[:]
        conversion, count = self._conversion(), rounds * state["NRDGS"]
        if state["event"] == "TIMER":
            self._burst = Burst(self.converter, conversion, self._timer_interval(conversion), count)
            return
        for _ in range(count):
            value = self.converter.convert(self._conversion())
            if state["MATH"] == "NULL" and state["null"] is None:
                state["null"], value = value, 0.0
            if state["MEM"] == "OFF":
                self._output.append(value)
            else:
                self._store(array("d", [value]))

    def _timer_interval(self, conversion: Conversion) -> float:
        """A timer event that finds the meter busy is lost."""
        interval: float = self._state["TIMER"]
        busy = conversion.aperture * (1 + conversion.zeroing)
        needed = 10e-6 if busy <= 1.4e-6 and self._high_speed else busy + (17e-6 if self._high_speed else 30e-6)
        if needed <= interval * (1 + 1e-9):
            return interval
        self.queue(settings.TOO_FAST)
        return interval * (needed // interval + 1)

    def _store(self, values: "array[float]") -> None:
        """A full FIFO drops new readings, and a full LIFO old ones. Neither is an error."""
        import numpy as np

        form = self._state["MFORMAT"]
        self._memory.frombytes(formats.stored(np.asarray(values), form, self._state["RANGE"]).tobytes())
        capacity = self.model.memory_bytes // formats.SIZES[form]
        del self._memory[slice(capacity, None) if self._state["MEM"] == "FIFO" else slice(-capacity)]

    def _catch_up(self, reading: bool = False) -> None:
        """Bring a timed run up to now. While somebody is `reading`, samples leave as they come, and none is lost."""
        if not (burst := self._burst):
            return
        if self._state["MEM"] == "LIFO" and not reading:
            burst.skip(max(burst.backlog - 2 * CHUNK, 0))
        to_memory, backlog = self._state["MEM"] != "OFF", burst.backlog
        count = min(backlog, _BATCH if reading else 2 * CHUNK if to_memory else 1 - len(self._output))
        if count > 0:
            values, lost = burst.take(count), burst.overrun(count)
            kept = array("d", values[~lost].tobytes())
            if to_memory:
                self._store(kept)
            else:
                self._output.extend(kept)
                if lost.any():
                    self.queue(settings.TOO_FAST)
        if not reading and (missed := backlog - max(count, 0)):
            burst.skip(missed)
            if not to_memory:
                self.queue(settings.TOO_FAST)
        if burst.over:
            self._burst = None

    def _recall(self, arguments: Arguments) -> str:
        """Reading 1 is the newest. Recalling turns the memory off, and erases nothing."""
        first, count = (round(number(field(arguments, i), 1, _MOST_READINGS, 1)) for i in (0, 1))
        if first + count - 1 > len(self._memory):
            raise settings.MEMORY_ERROR
        self._state["MEM"], self._burst, self.gave_readings = "OFF", None, True
        data = self._encode(self._memory[::-1][first - 1 : first - 1 + count]).decode("latin-1")
        return data.removesuffix("\r\n").replace("\r\n", ",") if self._state["OFORMAT"] == "ASCII" else data

    def _encode(self, values: "array[float]") -> bytes:
        return formats.encode(values, self._state["OFORMAT"], self._state["RANGE"])

    @property
    def _waiting(self) -> "array[float]":
        """The readings that a plain read would get."""
        return self._output if self._output or self._state["MEM"] == "OFF" else self._memory

    def talk(self) -> Reply | None:
        if stale := super().talk():
            return stale
        with self.lock:
            if not self._waiting:
                self._catch_up(reading=True)
            if not (waiting := self._waiting):
                return None
            end = self._state["END"]
            count = 1 if end == "ALWAYS" and self.link == "gpib" else len(waiting)
            if waiting is self._memory and self._state["MEM"] == "LIFO":
                values = waiting[::-1][:count]
                del waiting[-count:]
            else:
                values = waiting[:count]
                del waiting[:count]
            eoi = end == "ALWAYS" or (end == "ON" and not self._burst)
            return Reply(self._encode(values), True, eoi, self._state["OFORMAT"] != "ASCII")

    def due(self) -> int | None:
        if not (burst := self._burst):
            return None
        if burst.backlog > _BATCH:
            return 0
        return min(max(burst.ready_ns(burst.taken + 1), self.clock.now() + _BATCH_NS), burst.end_ns)

    def addressed_in_vain(self) -> None:
        with self.lock:
            self._catch_up()
            if not (self._burst or self._waiting):
                self._fire(by_read=True)

    def trigger(self) -> None:
        self.respond("TRIG SGL")

    @property
    def holds_bus(self) -> bool:
        return bool(self._state["INBUF"] == "OFF")

    def _status(self, ready: bool) -> int:
        data = self._waiting or (self._burst and self._burst.backlog)
        return 16 * ready | 32 * bool(self.errors) | 128 * bool(data)

    def status_byte(self, reply_waits: bool, busy: bool) -> int:
        running = (burst := self._burst) is not None and self.clock.now() < burst.end_ns
        status = self._status(not (busy or running)) | 128 * reply_waits
        return status | 64 * bool(status & self._state["RQS"])

    def abort(self) -> None:
        self._burst, self._arms = None, 0
        del self._output[:]

    def suffer(self, mishap: str) -> None:
        state = self._state
        if mishap == "null":
            state |= {"MATH": "NULL", "null": self.converter.present(self._conversion())}
        elif mishap == "range":
            ranges = FUNCTIONS[state["FUNC"]][2]
            state["RANGE"] = ranges[(ranges.index(state["RANGE"]) + 1) % len(ranges)]
        elif mishap == "terminals":
            self._terminals, self.converter.leads = 2, 0.0
        else:
            self._carry_out("RESET", ())

    def soil(self) -> None:
        self.queue(settings.SYNTAX)
        self.queue(settings.OUT_OF_RANGE)
        self._state |= {"FUNC": "ACI", "RANGE": 1.0, "MATH": "NULL", "null": 0.0123, "NRDGS": 3, "FIXEDZ": "ON"}
        self.unread = Reply(formats.encode([STALE_READING], "ASCII", 1.0), eoi=False)
