"""What can go wrong between the program and an instrument."""


class SettingError(ValueError):
    """An address or a setting that cannot work. Nothing was sent."""


class MismatchError(ValueError):
    """A reply lacks the form that it should have. The text says which that is."""


class InstrumentError(Exception):
    """An instrument, or the link to it, failed."""

    status = "error"
    """The word that marks a reading lost in this way."""
    traceback = ""
    """Of the user's own function, if that is what failed."""


class NoReplyError(InstrumentError):
    """No whole reply came in time."""

    status = "timeout"


class DisconnectedError(InstrumentError):
    """The link could not be opened, or broke."""

    status = "disconnected"


class GarbledReplyError(InstrumentError):
    """A reply came, but not in the form that the query calls for."""

    status = "garbled"


class OverrunError(InstrumentError):
    """An instrument's buffer lost samples."""

    status = "overrun"


class ChangedError(InstrumentError):
    """An instrument is no longer as it was set, so the readings since it was last confirmed are of something else."""

    status = "changed"
