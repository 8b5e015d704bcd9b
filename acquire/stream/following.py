"""Keeps a publisher beside a run. The sampling process imports this, so it stays light."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

from acquire.errors import InputError
from acquire.process import Helper, helper
from acquire.runfile.reader import read_run
from acquire.stream.bookmark import Bookmark
from acquire.stream.broker import Broker

_MODULE = "acquire.stream.follower"
_LONGEST_WAIT = 20.0
_log = logging.getLogger("acquire")


@contextmanager
def loaded_publisher() -> Iterator[Helper]:
    """A publisher process that has done its imports. Start it before the run's clock, as loading would cost slots."""
    with helper(_MODULE, None) as publisher:
        publisher.receive()
        yield publisher


@contextmanager
def published(run: Path, broker: Broker, loaded: Helper | None = None) -> Iterator[None]:
    """Publish the run while the block writes it. A broker's failure is a warning: the run file has it all."""
    with nullcontext(loaded) if loaded else helper(_MODULE, None) as publisher:
        publisher.send({"run": str(run.absolute()), "broker": vars(broker)})
        try:
            yield
        finally:
            outcome = publisher.finish(_LONGEST_WAIT)
            try:
                _conclude(run, broker, outcome if isinstance(outcome, dict) else None)
            except InputError as error:  # it must not hide what ended the run
                _log.warning(f"MQTT: {error}")


def _conclude(run: Path, broker: Broker, outcome: dict[str, object] | None) -> None:
    with read_run(run) as file:
        header, last = file.header, file.last_seq()
    bookmark = Bookmark(run, header.id, broker)
    outcome = outcome or {"sent": bookmark.read(), "error": "the publisher did not finish in time"}
    sent, command = int(str(outcome["sent"])), f'acquire publish "{run}" {broker.url}'
    if outcome["error"]:
        unsent = f"{last - sent:,} readings and the results" if sent < last else "the results"
        _log.warning(
            f"MQTT: {unsent} were not sent to {broker.address} ({outcome['error']}). "
            f"The run file has them. To send them: {command}{f' --after {sent}' if sent else ''}"
        )
    elif outcome["unconfirmed"]:
        _log.warning(f"MQTT: a collector has not confirmed that it has the whole run. To send it again: {command}")
    if header.status == "complete":
        bookmark.remove()
