"""What all results share: their JSON form, and how they are shown."""

import math
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, ClassVar

NOT_IN_JSON = {"json": False}
"""Field metadata for arrays, which belong in a table."""


@dataclass(frozen=True)
class Result:
    view: ClassVar[str]
    """The module and the function that give its `report.text.Shown` parts, for a terminal or a notebook."""

    def to_dict(self) -> dict[str, Any]:
        """The document that --json prints: SI units, and None for NaN and for infinity."""
        return {
            field.name: _plain(getattr(self, field.name)) for field in fields(self) if field.metadata != NOT_IN_JSON
        }


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        return Result.to_dict(value)  # type: ignore[arg-type]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value
