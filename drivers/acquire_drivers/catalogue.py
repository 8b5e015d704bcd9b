"""The models that have a driver, by the name that a bench file uses. A family is imported only when it is needed."""

from importlib import import_module
from typing import TYPE_CHECKING

from acquire_drivers.errors import SettingError
from acquire_drivers.links import Dialect
from acquire_drivers.model_files import ModelData, built_in, model_files
from acquire_drivers.roles import MeterModel, SourceModel

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

_GROUP = "acquire.drivers"


def _plug_ins() -> list["EntryPoint"]:
    from importlib.metadata import entry_points

    return list(entry_points(group=_GROUP))


def model_names() -> list[str]:
    return list(dict.fromkeys([*model_files(), *sorted(entry.name.lower() for entry in _plug_ins())]))


def model_of(data: ModelData) -> MeterModel | SourceModel:
    """`driver` names the module of a family, whose function `model` takes the data."""
    model: MeterModel | SourceModel = import_module(f"acquire_drivers.{data['driver']}").model(data)
    return model


def find_model(name: str) -> MeterModel | SourceModel | None:
    """A built-in model cannot be replaced by a plug-in. Raise SettingError for a plug-in that cannot be used."""
    if name in model_files():
        return model_of(built_in(name))
    entries = {entry.value: entry for entry in _plug_ins() if entry.name.lower() == name}
    if len(entries) > 1:
        raise SettingError(f"several installed packages have a driver for {name}: {', '.join(sorted(entries))}")
    return _load(name, *entries.values()) if entries else None


def _load(name: str, entry: "EntryPoint") -> MeterModel | SourceModel:
    origin = f"the driver for {name} ({entry.value}, from the package {entry.dist.name if entry.dist else '?'})"
    try:
        found = entry.load()
        model = found() if isinstance(found, type) else found
        if isinstance(model, MeterModel | SourceModel) and isinstance(model.dialect, Dialect):
            return model
    except (Exception, SystemExit) as error:
        raise SettingError(f"{origin} cannot be loaded: {type(error).__name__}: {error}") from error
    raise SettingError(
        f"{origin} is neither a MeterModel, with dialect, profile and meter, "
        "nor a SourceModel, with dialect, validate, accuracy and source"
    )
