"""The errors that acquire raises. Each message stands alone: it needs no traceback.

A message names an argument in backticks, such as `u_value`. The command line shows that as its flag.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import SequenceMatcher, get_close_matches


class AcquireError(Exception):
    """The base of the others."""


class InputError(AcquireError):
    """A file or an argument is wrong. No output was switched on and nothing was overwritten."""


class RunError(AcquireError):
    """An instrument or the run failed."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the likeliest choice, or else all of them."""
    word, by_folded = word.casefold(), {choice.casefold(): choice for choice in choices}
    for close in get_close_matches(word, by_folded, cutoff=0.55):
        # Long words that merely share some letters are no slip of the hand.
        is_short = max(len(word), len(close)) <= 4
        if is_short or word in close or close in word or SequenceMatcher(None, word, close).ratio() >= 0.7:
            return f"did you mean {by_folded[close]!r}?"
    return f"choose from {', '.join(map(repr, by_folded.values()))}" if by_folded else "there is none"


@contextmanager
def blaming(argument: str) -> Iterator[None]:
    """Turn a ValueError in the block into an InputError that names this argument."""
    try:
        yield
    except ValueError as error:
        raise InputError(f"`{argument}`: {error}") from None
