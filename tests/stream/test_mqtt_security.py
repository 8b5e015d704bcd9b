"""TLS, passwords, and the settings that name them."""

import subprocess

import pytest
import trustme

import acquire
from acquire.engine.plan import load_plan
from brokers import assert_same_run, collecting, mosquitto, with_broker
from helpers import ROOT, SAMPLING, wait_for, write

SECRET = "correct horse Ω battery"


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder, authority = tmp_path_factory.mktemp("keys"), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    trustme.CA().cert_pem.write_to_path(folder / "other-ca.pem")
    for name, subject in (("broker", "127.0.0.1"), ("rig", "rig.test")):
        issued = authority.issue_cert(subject)
        issued.cert_chain_pems[0].write_to_path(folder / f"{name}.pem")
        issued.private_key_pem.write_to_path(folder / f"{name}.key")
    (folder / "password.txt").write_text(f"{SECRET}\r\n \r\n", encoding="utf-8-sig", newline="")  # as Notepad saves it
    return folder


@pytest.fixture(scope="module")
def guarded(keys):
    """A broker that asks for TLS, a client certificate and a password: its URL, and what gets a client in."""
    files = {"cafile": "ca.pem", "certfile": "broker.pem", "keyfile": "broker.key", "password_file": "users"}
    broker = mosquitto(keys, "require_certificate true", *(f"{key} {keys / name}" for key, name in files.items()))
    subprocess.run(["mosquitto_passwd", "-c", "-b", keys / "users", "rig", SECRET], check=True)
    access = {"ca_file": "ca.pem", "cert_file": "rig.pem", "key_file": "rig.key", "password_file": "password.txt"}
    with broker:
        yield f"mqtts://127.0.0.1:{broker.port}", {"username": "rig"} | {key: keys / n for key, n in access.items()}


def test_a_run_passes_through_tls_and_its_password_is_written_nowhere(
    tmp_path, keys, guarded, monkeypatch, caplog, capfd
):
    url, access = guarded
    monkeypatch.setenv("RIG_PASSWORD", SECRET)
    lines = ['username = "rig"', 'password_env = "RIG_PASSWORD"', 'ca_file = "ca.pem"']
    bench = write(keys / "b.toml", with_broker(SAMPLING, url, *lines, 'cert_file = "rig.pem"', 'key_file = "rig.key"'))
    assert SECRET not in repr(load_plan(bench))
    with collecting(url, tmp_path / "copies", **access):
        acquire.run(bench, tmp_path / "r.run", simulate=True)
        (copy,) = (tmp_path / "copies").glob("*.run")
        assert_same_run(copy, tmp_path / "r.run", tmp_path)
    assert not any(b"correct horse" in path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    assert "correct horse" not in caplog.text + "".join(capfd.readouterr())


@pytest.mark.parametrize(
    ("host", "change", "cause"),
    [
        ("127.0.0.1", {"ca_file": None}, "certificate verify failed"),
        ("127.0.0.1", {"ca_file": "other-ca.pem"}, "certificate verify failed"),
        ("localhost", {}, "Hostname mismatch"),
        ("127.0.0.1", {"password_file": None}, "refused the connection: Not authorized"),
    ],
)
def test_a_broker_or_a_client_that_cannot_prove_itself_is_refused(
    tmp_path, sampling_run, keys, guarded, monkeypatch, host, change, cause
):
    monkeypatch.setenv("ACQUIRE_MQTT_PASSWORD", "hunter2")
    url, access = guarded[0].replace("127.0.0.1", host), guarded[1] | {k: v and keys / v for k, v in change.items()}
    for command, arguments in ((acquire.publish, (sampling_run, url)), (acquire.collect, (url, tmp_path))):
        with pytest.raises(acquire.RunError, match=cause) as refusal:
            command(*arguments, **access)
        assert "hunter2" not in str(refusal.value)


def test_a_client_without_a_certificate_is_refused_and_the_default_variable_is_read(sampling_run, guarded, monkeypatch):
    url, access = guarded
    monkeypatch.setenv("ACQUIRE_MQTT_PASSWORD", SECRET)
    assert acquire.publish(sampling_run, url, **access | {"password_file": None}).readings == 25
    with pytest.raises(acquire.RunError, match=r"(?i)certificate|connection"):
        acquire.publish(sampling_run, url, **access | {"cert_file": None, "key_file": None})


def test_the_manuals_access_list_lets_a_rig_write_only_its_own_runs(tmp_path, sampling_run, monkeypatch):
    manual = (ROOT / "docs" / "reference" / "mqtt.md").read_text(encoding="utf-8")
    rules = write(tmp_path / "acl", next(block for block in manual.split("```") if "pattern readwrite" in block))
    monkeypatch.delenv("ACQUIRE_MQTT_PASSWORD", raising=False)
    with mosquitto(tmp_path, "allow_anonymous true", f"acl_file {rules}") as broker:
        with collecting(broker.url, tmp_path / "copies", prefix="lab", username="collector") as result:
            for prefix in ("lab/bench2", "lab/bench1"):
                acquire.publish(sampling_run, broker.url, prefix=prefix, username="bench1")
            assert_same_run(wait_for(lambda: next(tmp_path.glob("copies/*.run"), None)), sampling_run, tmp_path)
    assert [run.prefix for run in result.result().runs] == ["lab/bench1"]


@pytest.mark.parametrize(
    ("url", "lines", "words"),
    [
        ("mqtt://rig:hunter2@localhost", "", "mqtt.url: .*no user or password"),
        ("mqtt://localhost?password=hunter2", "", "mqtt.url"),
        ("mqtt://localhost:hunter2", "", "mqtt.url"),
        ("mqtt://localhost:0", "", "mqtt.url"),
        ("mqtt://a..b", "", "mqtt.url"),
        ("localhost:1883", "", "mqtt.url"),
        ("mqtt://localhost", 'password = "hunter2"', "mqtt.password: .*password_env"),
        ("mqtt://localhost", 'username = "a"\npassword_env = "hunter2"', "mqtt.password_env: .*is set"),
        ("mqtt://localhost", 'username = "a"\npassword_file = "hunter2"', "mqtt.password_file: .*no such file"),
        ("mqtt://localhost", 'username = "a"\npassword_file = "ca.pem"', "mqtt.password_file: .*one line"),
        ("mqtt://localhost", 'password_file = "password.txt"', "mqtt.username"),
        ("mqtt://localhost", 'ca_file = "ca.pem"', "mqtt.ca_file: .*mqtts://"),
        ("mqtts://localhost", 'ca_file = "password.txt"', "mqtt.ca_file: .*PEM"),
        ("mqtts://localhost", 'key_file = "rig.key"', "mqtt.key_file: .*cert_file"),
        ("mqtts://localhost", 'cert_file = "rig.pem"\nkey_file = "broker.key"', "mqtt.cert_file"),
        ("mqtts://localhost", 'cafile = "ca.pem"', "did you mean 'ca_file'"),
    ],
)
def test_a_bad_setting_is_named_and_never_quoted(keys, url, lines, words):
    with pytest.raises(acquire.InputError, match=words) as refusal:
        load_plan(write(keys / "bad.toml", with_broker(SAMPLING, url, lines)))
    assert "hunter2" not in str(refusal.value)
