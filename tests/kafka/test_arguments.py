"""Mistakes that are caught before anything connects."""

import sys

import pytest

from streamclean import SpecError
from streamclean_kafka import Worker
from streamclean_kafka._options import ClientOptions, from_command_line
from tests.kafka.rig import FLIP

GOOD = {"bootstrap": "127.0.0.1:9092", "input": "a", "output": "b", "group": "g", "spec": FLIP}


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        ({"output": "a"}, 'the input and output topics are both "a"'),
        ({"dead_letter": "a"}, "the input and dead-letter topics are both"),
        ({"dead_letter": "b"}, "the output and dead-letter topics are both"),
        ({"input": "f.tables", "fleet": "f"}, "belongs to the fleet"),
        ({"input": "no spaces"}, "the input topic cannot be"),
        ({"fleet": ""}, "fleet cannot be"),
        ({"bootstrap": "host:1,"}, "bootstrap must be HOST:PORT"),
        ({"group": " "}, "group must be"),
        ({"spec": None}, "give a table to serve"),
        ({"delivery": "twice"}, "exactly-once or at-least-once"),
        ({"client": "other"}, "kafka-python or confluent"),
        ({"format": "xml"}, "json, msgpack or registry"),
        ({"format": "registry"}, "go together"),
        ({"format": "registry", "registry": "file:///x"}, "must start with http"),
        ({"format": "registry", "registry": "http://me:hush@127.0.0.1"}, "may not hold a login"),
        ({"envelope": "letter"}, "connect or debezium"),
        ({"key": "x"}, "is a column of the constraint"),
        ({"force": True, "fleet": "f"}, "give it to kafka refit"),
        ({"key": 1}, "key must be the name"),
        ({"timestamps": "later"}, "timestamps"),
        ({"options": {"auto_offset_reset": "never"}}, "earliest, latest or none"),
        ({"metrics": "loud"}, "PORT or HOST:PORT"),
        ({"metrics": 70_000}, "PORT or HOST:PORT"),
        ({"patience": float("nan")}, "patience must be"),
        ({"window": "soon"}, "window"),
        ({"window": 0, "fleet": "f"}, "window"),
        ({"options": {"linger": 5}}, 'did you mean "linger_ms"'),
        ({"options": {"linger.ms": 5}}, 'did you mean "linger_ms"'),
        ({"options": {"linger_ms": "hush"}}, "must be a whole number"),
        ({"options": {"max_poll_records": 0}}, "from 1 to"),
        ({"options": {"check_crcs": "maybe"}}, "true or false"),
        ({"options": {"ssl_cafile": "absent.pem"}}, "which is no file"),
        ({"options": {"enable_auto_commit": True}}, "delivery rests on it"),
        ({"options": {"acks": 0}}, "delivery rests on it"),
        ({"options": {"isolation.level": "x"}, "client": "confluent"}, "delivery rests on it"),
        ({"options": {"transactional_id": "t"}, "delivery": "at-least-once"}, "exactly-once"),
    ],
)
def test_a_mistake_is_named(mistake, words):
    with pytest.raises(SpecError, match=words) as caught:
        Worker(**{**GOOD, **mistake})
    assert "hush" not in str(caught.value)


@pytest.mark.parametrize(
    ("module", "arguments", "extra"),
    [
        ("confluent_kafka", {"client": "confluent"}, "confluent"),
        ("fastavro", {"format": "registry", "registry": "http://127.0.0.1"}, "registry"),
    ],
)
def test_a_missing_extra_is_named(monkeypatch, module, arguments, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(SpecError, match=rf"streamclean\[{extra}\]"):
        Worker(**GOOD, **arguments)


def test_set_wins_over_the_environment_and_that_over_the_file(tmp_path, monkeypatch):
    config = tmp_path / "client.toml"
    config.write_text("linger_ms = 1\nbatch_size = 1\nretries = 1\nsocket.keepalive.enable = true")
    monkeypatch.setenv("STREAMCLEAN_CLIENT_LINGER_MS", "2")
    monkeypatch.setenv("STREAMCLEAN_CLIENT_BATCH_SIZE", "2")
    monkeypatch.setenv("STREAMCLEAN_CLIENT_SASL_PLAIN_PASSWORD", "007")
    options = ClientOptions(from_command_line(config, ["linger_ms=3", "check_crcs=False"]))
    assert options.chosen == {
        "linger_ms": 3,
        "batch_size": 2,
        "retries": 1,
        "socket.keepalive.enable": True,
        "sasl_plain_password": "007",
        "check_crcs": False,
    }
    assert "007" not in repr(options)


@pytest.mark.parametrize(
    "setting", ["sasl_plain_password=hush", "ssl.key.pem=hush", "registry_token=hush", "hush"]
)
def test_secrets_are_refused_on_the_command_line(setting):
    with pytest.raises(SpecError) as caught:
        from_command_line(None, [setting])
    assert "hush" not in str(caught.value)


def test_a_broken_config_file_is_not_quoted(tmp_path):
    (config := tmp_path / "client.toml").write_text("\nsasl_plain_password = hush\n")
    with pytest.raises(SpecError, match="not TOML at line 2") as caught:
        from_command_line(config, [])
    assert "hush" not in str(caught.value)
