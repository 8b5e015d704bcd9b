"""The data files of the built-in models. See docs/reference/instruments.md for their keys."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

ModelData = Mapping[str, Any]

_FOLDER = Path(__file__).parent / "models"


def model_files() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_FOLDER.glob("*.toml"))}


def built_in(name: str) -> ModelData:
    return with_base(tomllib.loads((_FOLDER / f"{name}.toml").read_text(encoding="utf-8")))


def with_base(data: ModelData) -> ModelData:
    """With what it takes from the model that it is `based_on`. A function's table replaces the base's as a whole."""
    if "based_on" not in data:
        return data
    base = built_in(data["based_on"])
    return {**base, **data, **{role: base[role] | data.get(role, {}) for role in ("measure", "source") if role in base}}
