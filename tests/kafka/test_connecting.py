"""Logins, TLS and rights, and the one line that each mistake gets."""

import contextlib
import logging
import socket
import time

import pytest
from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
)

from streamclean import SpecError
from streamclean_kafka import BrokerError
from streamclean_kafka._clients import Cluster
from streamclean_kafka._options import ClientOptions
from tests.kafka.broker import KEY_PASSWORD, USERS
from tests.kafka.oauth import SECRET, token, token_server
from tests.kafka.rig import DEADLINE, FLIP, flip_table, values, wait_for

CHANGED, REPAIRED = {"x": "q", "y": "b"}, {"x": "p", "y": "b"}


def login(user, protocol="SASL_PLAINTEXT", mechanism="PLAIN"):
    names = {"security_protocol": protocol, "sasl_mechanism": mechanism}
    return {**names, "sasl_plain_username": user, "sasl_plain_password": USERS[user]}


def one_line(process):
    assert process.ends() == 2
    (line,) = process.log.splitlines()
    return line


def test_an_unreachable_broker(kafka, table_file):
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{held.getsockname()[1]}"
        brief = "--set=bootstrap_timeout_ms=1500"
        line = one_line(kafka.run("--table", table_file, brief, bootstrap=address))
    assert line.startswith(f"error: cannot reach Kafka at {address}")
    assert "refused" in line.lower()


def test_a_missing_topic_is_named_and_not_created(kafka, table_file):
    kafka.create()
    line = one_line(kafka.run("--table", table_file, "--dead-letter", f"{kafka.name}-typo"))
    assert line == f'error: the dead-letter topic "{kafka.name}-typo" does not exist; create it'
    assert f"{kafka.name}-typo" not in kafka.admin.list_topics(timeout=DEADLINE).topics


def test_it_gives_up_on_a_topic_that_is_deleted_under_it(kafka):
    kafka.create()
    kafka.send([CHANGED])
    running = kafka.worker(table=flip_table(), patience=0.5)
    running.commits(1)
    kafka.admin.delete_topics([kafka.input])[kafka.input].result(DEADLINE)
    with pytest.raises(BrokerError, match=r"gave up after .* the input topic .* does not exist"):
        running.result()
    assert not running.worker.stats.healthy


def test_a_refused_login(kafka, table_file):
    options = {**login("admin"), "sasl_plain_password": "hush-wrong"}
    env = {f"STREAMCLEAN_CLIENT_{name.upper()}": value for name, value in options.items()}
    address = kafka.broker.addresses["SASL_PLAINTEXT"]
    line = one_line(kafka.run("--table", table_file, bootstrap=address, env=env))
    assert line.startswith(f"error: Kafka at {address} refused the login")
    assert "hush" not in line


def test_scram_over_tls_from_a_config_file_and_the_environment(kafka, tmp_path):
    options = login("admin", "SASL_SSL", "SCRAM-SHA-256")
    options |= {"ssl_cafile": kafka.broker.certificate, "sasl_plain_password": "overridden"}
    config = tmp_path / "client.toml"
    config.write_text("".join(f"{name} = '{value}'\n" for name, value in options.items()))
    flip_table().save(table := tmp_path / "flip.table")
    kafka.create()
    kafka.send([CHANGED])
    worker = kafka.run(
        *("--table", table, "--config", config),
        bootstrap=kafka.broker.addresses["SASL_SSL"],
        env={"STREAMCLEAN_CLIENT_SASL_PLAIN_PASSWORD": USERS["admin"]},
    )
    worker.until(lambda: kafka.committed() == 1, "a commit")
    assert values(kafka.read_all(1)) == [REPAIRED]
    assert USERS["admin"] not in worker.log


def test_tls_checks_the_certificate(kafka):
    kafka.create()
    kafka.send([CHANGED])
    over_tls = {"table": flip_table(), "bootstrap": kafka.broker.addresses["SSL"]}
    untrusting = {"security_protocol": "SSL", "bootstrap_timeout_ms": 3_000}
    with pytest.raises(BrokerError, match=r"cannot reach Kafka .*certificate"):
        kafka.worker(**over_tls, options=untrusting).result()
    trusting = {"security_protocol": "SSL", "ssl_cafile": kafka.broker.certificate}
    kafka.worker(**over_tls, options=trusting).commits(1)
    assert values(kafka.read_all(1)) == [REPAIRED]


def repairs_one(kafka, listener, settings, secrets):
    """Run the command line, with ``secrets`` in its environment."""
    flip_table().save(table := kafka.folder / "flip.table")
    kafka.create()
    kafka.send([CHANGED])
    worker = kafka.run(
        *("--table", table, *(f"--set={name}={value}" for name, value in settings.items())),
        bootstrap=kafka.broker.addresses[listener],
        env={f"STREAMCLEAN_CLIENT_{name.upper()}": value for name, value in secrets.items()},
    )
    worker.until(lambda: kafka.committed() == 1, "a commit")
    assert values(kafka.read_all(1)) == [REPAIRED]
    assert not any(secret in worker.log for secret in secrets.values())


def certified(broker):
    files = {"ssl_certfile": broker.client_certificate, "ssl_keyfile": broker.client_key}
    return {"security_protocol": "SSL", "ssl_cafile": broker.certificate, **files}


def test_a_client_certificate(kafka):
    repairs_one(kafka, "MUTUAL", certified(kafka.broker), {"ssl_password": KEY_PASSWORD})


def test_mistakes_with_a_client_certificate(kafka):
    def start(options):
        address = kafka.broker.addresses["MUTUAL"]
        return kafka.worker(table=flip_table(), bootstrap=address, options=options).result()

    for password in ({}, {"ssl_password": "hush"}):
        with pytest.raises(SpecError, match="ssl_password"):
            start(certified(kafka.broker) | password)
    without = {"ssl_certfile": None, "ssl_keyfile": None, "bootstrap_timeout_ms": 2_000}
    with pytest.raises(BrokerError, match="ssl_certfile"):
        start(certified(kafka.broker) | without)


BEARER = {"security_protocol": "SASL_PLAINTEXT", "sasl_mechanism": "OAUTHBEARER"}


def test_a_token_from_a_server(kafka):
    with token_server() as (url, asked):
        settings = {**BEARER, "security_protocol": "SASL_SSL", "sasl_oauth_token_url": url}
        settings |= {"ssl_cafile": kafka.broker.certificate, "sasl_oauth_scope": "kafka"}
        settings |= {"sasl_oauth_client_id": "admin", "sasl_oauth_extensions": "cluster=one"}
        repairs_one(kafka, "SASL_SSL", settings, {"sasl_oauth_client_secret": SECRET})
    assert asked == [{"grant_type": ["client_credentials"], "scope": ["kafka"]}]


def test_a_token_from_a_file_or_a_function(kafka, tmp_path):
    class Provider:
        def token(self):
            return token("admin")

    (path := tmp_path / "token").write_text(token("admin") + "\n")
    sources = [
        {"sasl_oauth_token_file": path},
        {"sasl_oauth_token_provider": Provider()},
        {"sasl_oauth_token_provider": lambda: (token("admin"), int(time.time() + 900) * 1000)},
        {"oauth_cb": lambda _: (token("admin"), time.time() + 900)},
    ]
    kafka.create()
    for source in sources:
        cluster = Cluster(
            kafka.broker.addresses["SASL_PLAINTEXT"],
            "g",
            kafka.client,
            ClientOptions(BEARER | source),
        )
        with contextlib.closing(cluster.client()) as connected:
            assert connected.partitions(kafka.input) == 1


def test_mistakes_with_a_token(kafka):
    def start(**options):
        address = kafka.broker.addresses["SASL_PLAINTEXT"]
        return kafka.worker(
            table=flip_table(), bootstrap=address, options=BEARER | options
        ).result()

    with pytest.raises(SpecError, match="OAUTHBEARER needs a token"):
        start()
    with pytest.raises(SpecError, match="must be a function"):
        start(sasl_oauth_token_provider="hush")
    with pytest.raises(BrokerError, match="token function raised ZeroDivisionError"):
        start(sasl_oauth_token_provider=lambda: 1 / 0)
    with pytest.raises(BrokerError, match="has expired"):
        start(sasl_oauth_token_provider=lambda: token("admin", -60))
    with pytest.raises(BrokerError, match=r"refused the login; .* the token"):
        start(sasl_oauth_token_provider=lambda: "hush")
    with token_server() as (url, _), pytest.raises(BrokerError, match="answered 401"):
        start(sasl_oauth_token_url=url, sasl_oauth_client_id="a", sasl_oauth_client_secret="hush")


def test_the_rights_in_the_operations_page_are_needed_and_enough(kafka, caplog):
    caplog.set_level(logging.DEBUG)
    kafka.create()
    kafka.send([CHANGED, b"bad"])
    fleet = f"{kafka.name}-fleet"

    def start(**more):
        address = kafka.broker.addresses["SASL_PLAINTEXT"]
        return kafka.worker(table=flip_table(), bootstrap=address, options=login("limited"), **more)

    def grant(kind, name, *operations, pattern=ResourcePatternType.LITERAL):
        for operation in operations:
            allow = AclOperation[operation], AclPermissionType.ALLOW
            binding = AclBinding(ResourceType[kind], name, pattern, "User:limited", "*", *allow)
            kafka.admin.create_acls([binding])[binding].result(DEADLINE)
        # A new right takes a moment to reach the broker's authorizer.
        anything = AclOperation.ANY, AclPermissionType.ANY
        these = AclBindingFilter(ResourceType[kind], name, pattern, None, None, *anything)
        wait_for(lambda: len(kafka.admin.describe_acls(these).result()) == len(operations), name)

    def denied(what):
        with pytest.raises(BrokerError, match="denied access") as caught:
            start().result()
        return what in str(caught.value).lower()

    assert denied(kafka.input)
    grant("TOPIC", kafka.input, "READ")
    grant("TOPIC", kafka.output, "WRITE")
    grant("TOPIC", kafka.dead, "WRITE")
    assert denied("transactional")
    prefixed = {"pattern": ResourcePatternType.PREFIXED}
    grant("TRANSACTIONAL_ID", f"streamclean-{kafka.name}-", "WRITE", **prefixed)
    assert denied("group")
    grant("TOPIC", f"{fleet}.windows", "CREATE", "READ", "WRITE")
    grant("TOPIC", f"{fleet}.tables", "CREATE", "READ")
    grant("GROUP", kafka.name, "READ")

    running = start(spec=FLIP, fleet=fleet)
    assert running.commits(2).dead_letters == 1
    running.stop()
    assert values(kafka.read_all(1)) == [REPAIRED]
    assert kafka.read(f"{fleet}.windows")
    assert USERS["limited"] not in caplog.text
