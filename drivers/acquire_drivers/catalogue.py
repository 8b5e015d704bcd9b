"""The models that have a driver, by the name that a bench file uses. A family is imported only when it is needed."""

from importlib import import_module
from typing import TYPE_CHECKING

from acquire_drivers.errors import SettingError
from acquire_drivers.links import Dialect
from acquire_drivers.roles import MeterModel, SourceModel

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

_GROUP = "acquire.drivers"
_FAMILIES = {
    "hp34401a": ("hp-34401a",),
    "truevolt": ("keysight-34461a", "keysight-34465a", "keysight-34470a"),
    "hp3458a": ("hp-3458a",),
    "keithley2000": ("keithley-2000",),
    "dmm6500": ("keithley-dmm6500",),
    "fluke884x": ("fluke-8845a", "fluke-8846a"),
    "fluke8588a": ("fluke-8588a",),
    "fluke55xx": ("fluke-5500a", "fluke-5520a", "fluke-5522a"),
    "fluke57xx": ("fluke-5700a", "fluke-5720a", "fluke-5730a"),
    "gs200": ("yokogawa-gs200",),
}
_BUILT_IN = {name: family for family, names in _FAMILIES.items() for name in names}


def _plug_ins() -> list["EntryPoint"]:
    from importlib.metadata import entry_points

    return list(entry_points(group=_GROUP))


def model_names() -> list[str]:
    return list(dict.fromkeys([*_BUILT_IN, *sorted(entry.name.lower() for entry in _plug_ins())]))


def find_model(name: str) -> MeterModel | SourceModel | None:
    """A built-in model cannot be replaced by a plug-in. Raise SettingError for a plug-in that cannot be used."""
    if name in _BUILT_IN:
        model: MeterModel | SourceModel = import_module(f"acquire_drivers.{_BUILT_IN[name]}").MODELS[name]
        return model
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
