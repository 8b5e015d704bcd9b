"""The commands that send, gather and watch runs."""

import json
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import acquire
from acquire.cli.options import Json, Run, present

app = typer.Typer()

Url = Annotated[str, Argument(metavar="URL", help="mqtt://host:1883, or mqtts://host:8883 for TLS.")]
Username = Annotated[str | None, Option(metavar="NAME", help="Log in. The password is in ACQUIRE_MQTT_PASSWORD.")]
PasswordFile = Annotated[Path | None, Option(metavar="FILE", help="Read the password from this file instead.")]
CaFile = Annotated[Path | None, Option(metavar="PEM", help="The CA certificates to trust. [default: the system's]")]
CertFile = Annotated[Path | None, Option(metavar="PEM", help="A client certificate.")]
KeyFile = Annotated[Path | None, Option(metavar="PEM", help="The client certificate's key, if it is in another file.")]


@app.command()
def watch(
    run: Run,
    host: Annotated[str, Option(metavar="ADDRESS", help="0.0.0.0 shows it to the whole network.")] = "127.0.0.1",
    port: Annotated[int, Option(metavar="N", help="The port to serve on; 0 takes any free one.")] = 0,
    as_json: Annotated[bool, Option("--json", help='First print one line, {"url": URL}.')] = False,
) -> None:
    """Serve a read-only page that follows a run, until stopped."""
    from acquire.engine.signals import interruptible

    with interruptible(), suppress(KeyboardInterrupt), acquire.watch(run, host=host, port=port) as url:
        print(json.dumps({"url": url}) if as_json else url, flush=True)
        print("Serving the live page. Ctrl-C stops it, and leaves the run alone.", file=sys.stderr)
        while True:
            time.sleep(0.2)


@app.command()
def publish(
    run: Run,
    url: Url,
    prefix: Annotated[str | None, Option(metavar="TOPIC", help="The topics' prefix. [default: the run's own]")] = None,
    after: Annotated[int, Option(metavar="SEQ", help="Skip the readings up to this sequence number.")] = 0,
    username: Username = None,
    password_file: PasswordFile = None,
    ca_file: CaFile = None,
    cert_file: CertFile = None,
    key_file: KeyFile = None,
    max_message_bytes: Annotated[
        int | None, Option(metavar="N", help="The largest message to send. [default: the run's own, or 100000]")
    ] = None,
    as_json: Json = False,
) -> None:
    """Send a stored run to an MQTT broker."""

    files = {"password_file": password_file, "ca_file": ca_file, "cert_file": cert_file, "key_file": key_file}
    result = acquire.publish(
        run, url, prefix=prefix, after=after, username=username, max_message_bytes=max_message_bytes, **files
    )
    present(result, as_json)


@app.command()
def collect(
    url: Url,
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the run files.")],
    prefix: Annotated[str | None, Option(metavar="TOPIC", help="Collect only below this topic. [default: all]")] = None,
    username: Username = None,
    password_file: PasswordFile = None,
    ca_file: CaFile = None,
    cert_file: CertFile = None,
    key_file: KeyFile = None,
    as_json: Json = False,
) -> None:
    """Rebuild the runs of many rigs from an MQTT broker, until stopped."""
    from acquire.engine.signals import interruptible

    def ready() -> None:
        print(f"Collecting into {out}. Ctrl-C stops it.", file=sys.stderr, flush=True)

    files = {"password_file": password_file, "ca_file": ca_file, "cert_file": cert_file, "key_file": key_file}
    with interruptible():
        result = acquire.collect(url, out, prefix=prefix, username=username, stop=None, ready=ready, **files)
    present(result, as_json)
