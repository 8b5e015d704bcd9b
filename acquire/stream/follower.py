"""The process that publishes a run while it is being written. The end of its input says that the run is over."""

import json
import logging
import sys
import threading
from contextlib import suppress
from pathlib import Path

from acquire.errors import InputError
from acquire.process import lower_priority
from acquire.runfile.reader import read_run
from acquire.stream.bookmark import Bookmark
from acquire.stream.broker import Broker
from acquire.stream.publisher import Publisher

_PATIENCE = 5.0


def _warn(text: str) -> None:
    with suppress(OSError):  # the terminal may be gone
        print(f"warning: MQTT: {text}", file=sys.stderr, flush=True)


def _tell(message: object) -> None:
    with suppress(OSError), open(sys.stdout.fileno(), "w", closefd=False) as parent:  # it may have been killed
        print(json.dumps(message), file=parent)


def _main() -> None:
    logging.disable()
    sys.stdin.readline()
    lower_priority()
    _tell("loaded")
    if not (line := sys.stdin.readline()):  # the run never began
        return
    request = json.loads(line)
    run, broker, ended = Path(request["run"]), Broker(**request["broker"]), threading.Event()

    def await_end() -> None:
        sys.stdin.read()
        ended.set()

    threading.Thread(target=await_end, daemon=True).start()
    try:
        with read_run(run) as file:
            bookmark = Bookmark(run, file.header.id, broker)
            sent = min(bookmark.read(), file.last_seq())
    except InputError as error:
        _warn(str(error))
        return
    outcome = Publisher(run, broker, sent, ended, on_sent=bookmark.write, on_outage=_warn).publish(_PATIENCE)
    _tell(vars(outcome))


if __name__ == "__main__":
    _main()
