"""The [mqtt] table of a bench file. See docs/mqtt.md."""

from acquire.keys import KeyFile, Keys
from acquire.stream.broker import DEFAULT_PREFIX, Broker, BrokerSettingError, make_broker


class MqttKeys(Keys):
    url: str
    prefix: str = DEFAULT_PREFIX
    username: str | None = None
    password_env: str | None = None
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None


def plan_broker(file: KeyFile, given: object) -> Broker:
    if isinstance(given, dict) and "password" in given:
        problem = "a bench file is stored and published with its runs, so use password_env or password_file instead"
        raise file.error(problem, "mqtt", "password")
    table = file.table(MqttKeys, given, "mqtt")
    try:
        return make_broker(folder=file.path.parent, **table.model_dump())
    except BrokerSettingError as error:
        raise file.error(error.problem, "mqtt", error.key) from None
