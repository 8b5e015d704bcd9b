"""Keeps a publisher beside a run."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from acquire.process import helper
from acquire.store.reader import open_run
from acquire.stream.broker import Broker

_LONGEST_WAIT = 20.0
_log = logging.getLogger("acquire")


@contextmanager
def published(run: Path, broker: Broker) -> Iterator[None]:
    """Publish the run while the block writes it. A broker's failure is a warning: the run file has it all."""
    host, port = broker.host, broker.port
    request = {"path": str(run.absolute()), **vars(broker)}
    with helper("acquire.stream.publisher", request) as publisher:
        try:
            yield
        finally:
            outcome = publisher.finish(_LONGEST_WAIT)
            if not isinstance(outcome, dict):
                _log.warning(f"MQTT: publishing to {host}:{port} did not finish. All the readings are in {run}.")
            elif not outcome["done"]:
                with open_run(run) as file:
                    unsent = file.last_seq() - outcome["sent"]
                _log.warning(
                    f"MQTT: {unsent} readings and the results were not sent to {host}:{port} "
                    f"({outcome['error']}). They are in {run}."
                )
