"""Notices when an instrument's settings change under us, by a key on its panel or a loss of power."""

import re
from collections.abc import Callable, Iterable, Sequence

from acquire_drivers.errors import ChangedError
from acquire_drivers.links import Link

_OFF = re.compile(r"(\+?0|OFF)(,.*)?", re.IGNORECASE)


def _text(reply: str) -> str:
    if not reply.isascii():
        raise ValueError(reply)
    return reply.strip()


class WatchedSettings:
    """Keeps the answers to some queries, and compares them later. So the form of an answer need not be known."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._answers: dict[str, str] = {}
        self._lasting: dict[str, str] = {}
        self._parsers: dict[str, Callable[[str], str]] = {}

    def remember(self, queries: Iterable[str], off: Sequence[str] = (), lasting: Iterable[str] = ()) -> None:
        """Call this once a set-up is applied. The queries in `off` ask about what must be off, such as a null.

        Those in `lasting` ask about what no command sets, such as a front/rear switch. They keep their first answer.
        """
        link, self._answers, self._parsers = self._link, {}, {}
        answers = {query: link.ask(query, _text) for query in queries}
        for query in off:
            answers[query] = link.ask(query, _text)
            if not _OFF.fullmatch(answers[query]):
                raise ChangedError(f"{link.label} answers {query} with {answers[query][:40]}, but that must be off")
        for query in lasting:
            self._lasting.setdefault(query, answer := link.ask(query, _text))
            self._compare(query, self._lasting[query], answer)
        # A loss of power also switches a null off. So `off` is asked first, and what shows that loss after it.
        self._answers = {query: answers[query] for query in off} | answers | self._lasting

    def add(self, query: str, parse: Callable[[str], str] = _text) -> None:
        """`parse` gives the part of the answer that must stay the same."""
        self._answers[query], self._parsers[query] = self._link.ask(query, parse), parse

    def forget(self) -> None:
        self._answers, self._lasting = {}, {}

    def confirm(self) -> None:
        for query, before in self._answers.items():
            self._compare(query, before, self._ask(query))

    def _ask(self, query: str) -> str:
        return self._link.ask(query, self._parsers.get(query, _text))

    def _compare(self, query: str, before: str, now: str) -> None:
        # A reply that has lost a byte is no change, so a second one is asked for.
        if now != before and (now := self._ask(query)) != before:
            raise ChangedError(
                f"{self._link.label} has been changed, or switched off and on: "
                f"it answers {query} with {now[:40]}, and no longer with {before[:40]}"
            )
