"""The models that have a driver, by the name that a bench file uses."""

from acquire_drivers.fluke55xx import Model5522A
from acquire_drivers.hp34401a import Model34401A
from acquire_drivers.roles import MeterModel, SourceModel

_MODELS: dict[str, MeterModel | SourceModel] = {"hp-34401a": Model34401A(), "fluke-5522a": Model5522A()}


def model_names() -> list[str]:
    return list(_MODELS)


def find_model(name: str) -> MeterModel | SourceModel | None:
    return _MODELS.get(name)
