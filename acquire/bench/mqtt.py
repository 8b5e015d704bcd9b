"""The [mqtt] table of a bench file."""

from urllib.parse import urlsplit

from acquire.bench.bench_file import BenchFile
from acquire.bench.config import Table
from acquire.stream.broker import Broker


class MqttTable(Table):
    url: str
    prefix: str = "acquire"


def plan_broker(file: BenchFile, given: object) -> Broker:
    table = file.table(MqttTable, given, "mqtt")
    if "@" in table.url:
        raise file.error("this must hold no user or password: the bench file is stored with each run", "mqtt", "url")
    with file.at("mqtt", "url"):
        url = urlsplit(table.url)
        if url.scheme != "mqtt" or not url.hostname or url.path.strip("/"):
            raise ValueError('this must look like "mqtt://localhost:1883"')
        port = url.port or 1883
    prefix = table.prefix.rstrip("/")
    if not (0 < len(prefix) <= 256 and prefix.isprintable()) or prefix[0] == "$" or set(prefix) & set("+#"):
        raise file.error("this must be 1 to 256 characters, with no + or # and no leading $", "mqtt", "prefix")
    return Broker(url.hostname, port, prefix)
