"""A simulated Rigol DP832 power supply. The output that is switched first is the one that is connected."""

from functools import partial

from acquire_simulators import scpi
from acquire_simulators.device import Arguments
from acquire_simulators.gs200 import SourceModel
from acquire_simulators.source import OutputStage

MODELS = {"rigol-dp832": SourceModel("RIGOL TECHNOLOGIES,DP832,DP8C000000001,00.01.16")}
_TOPS = {"CH1": 32.0, "CH2": 32.0, "CH3": 5.3}


class DP832(scpi.ScpiDevice):
    gpib_address = 2
    mishaps = ("level", "power", "limit")
    no_error = '0,"No error"'
    integer_format = "d"

    def __init__(self, model: SourceModel, stage: OutputStage, link: str) -> None:
        super().__init__(model, stage.clock, link)
        self.stage, self._wired, self._limiting = stage, "", False

    @classmethod
    def declare(cls, commands: scpi.Commands, model: SourceModel) -> None:
        super().declare(commands, model)
        for channel in _TOPS:
            commands.defaults[channel] = 0.0
            commands[f"SOURce{channel[-1]}:VOLTage"] = partial(cls._set_level, channel=channel)
            commands[f"SOURce{channel[-1]}:VOLTage?"] = partial(cls._level, channel=channel)
        commands["OUTPut[:STATe]"] = cls._switch
        commands["OUTPut[:STATe]?"] = cls._state
        commands["OUTPut:MODE?"] = lambda supply, _: "CC" if supply._limiting and supply.stage.live else "CV"

    def _set_level(self, arguments: Arguments, channel: str) -> None:
        self.values[channel] = round(scpi.numeric(scpi.only(arguments), 0, _TOPS[channel]), 2)
        self._drive(self.stage.live)

    def _level(self, _: Arguments, channel: str) -> str:
        return f"{self.values[channel]:.3f}"

    def _switch(self, arguments: Arguments) -> None:
        channel, on = scpi.keyword(scpi.only(arguments[:1]), *_TOPS), scpi.boolean(scpi.only(arguments[1:]))
        self._wired = self._wired or channel
        if channel == self._wired:
            self._drive(on)

    def _state(self, arguments: Arguments) -> str:
        return "ON" if scpi.keyword(scpi.only(arguments), *_TOPS) == self._wired and self.stage.live else "OFF"

    def _drive(self, live: bool) -> None:
        self.stage.drive(live, "dcv", self.values[self._wired or "CH1"] * (0.5 if self._limiting else 1.0))

    def reset(self) -> None:
        super().reset()
        self._drive(False)

    def suffer(self, mishap: str) -> None:
        if mishap == "power":
            return self.reset()
        if mishap == "level":
            self.values[self._wired or "CH1"] *= 0.99
        self._limiting = mishap == "limit"
        return self._drive(self.stage.live)
