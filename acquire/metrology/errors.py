"""How the mathematics refuses."""


class DataError(ValueError):
    """The numbers do not allow what was asked of them."""
