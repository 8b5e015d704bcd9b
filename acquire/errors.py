"""The errors that acquire raises. Each message stands alone: it needs no traceback.

A message names an argument in backticks, such as `u_value`. The command line shows that as its flag.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class AcquireError(Exception):
    """The base of the others."""


class InputError(AcquireError):
    """A file or an argument is wrong. No output was switched on and nothing was overwritten."""


class RunError(AcquireError):
    """An instrument or the run failed."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the likeliest choice, or else all of them."""
    by_folded = {choice.casefold(): choice for choice in choices}
    if close := get_close_matches(word.casefold(), by_folded, n=1, cutoff=0.55):
        return f"did you mean {by_folded[close[0]]!r}?"
    return f"choose from {', '.join(map(repr, by_folded.values()))}" if by_folded else "there is none"


@contextmanager
def blaming(argument: str) -> Iterator[None]:
    """Turn a ValueError in the block into an InputError that names this argument."""
    try:
        yield
    except ValueError as error:
        raise InputError(f"`{argument}`: {error}") from None
