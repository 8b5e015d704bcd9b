"""When a source may be switched on. Nothing here talks to an instrument or a person: the gate does that.

| After | The source may go |
|---|---|
| Nothing, or a person's yes | To any level |
| It was found off, at a level that is not hazardous | To a level that is not hazardous |
| It was found off at a hazardous level, or a run was stopped | Nowhere |
"""

from dataclasses import dataclass
from enum import IntEnum


class Permit(IntEnum):
    NOTHING, SAFE_LEVELS, ANY_LEVEL = range(3)


@dataclass
class SourceState:
    """`on` is whether we last left the source on. `cause` says what narrowed its permit, and completes "stopped by"."""

    on: bool = False
    hazardous: bool = False
    permit: Permit = Permit.ANY_LEVEL
    cause: str = ""

    def allows(self, hazardous: bool) -> bool:
        return self.permit >= (Permit.ANY_LEVEL if hazardous else Permit.SAFE_LEVELS)

    def switch_on(self, hazardous: bool) -> None:
        if not self.allows(hazardous):
            raise PermissionError(self.cause)
        self.on, self.hazardous = True, hazardous

    def switch_off(self) -> None:
        self.on = False

    def found_off(self) -> None:
        if self.on:
            self.on = False
            self._narrow(Permit.NOTHING if self.hazardous else Permit.SAFE_LEVELS, "its own panel, or a trip")

    def stop(self, cause: str) -> None:
        self._narrow(Permit.NOTHING, cause)

    def person_says_yes(self) -> None:
        self.permit, self.cause = Permit.ANY_LEVEL, ""

    def _narrow(self, permit: Permit, cause: str) -> None:
        if permit < self.permit:
            self.permit, self.cause = permit, cause
