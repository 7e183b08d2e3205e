"""Client options under kafka-python's names, from arguments, a file and the environment."""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from kafka import KafkaConsumer, KafkaProducer

from streamclean import SpecError
from streamclean._inner import StrPath, limits, quote, suggest

ENVIRONMENT_PREFIX = "STREAMCLEAN_CLIENT_"

LARGEST_MESSAGE = limits.RECORD_BYTES + 2**20
"""Clients are told to send up to this much, so that the topic's own limit is what decides."""

DEFAULTS: Mapping[str, Any] = {
    "auto_offset_reset": "earliest",
    "batch_size": 2**19,
    "bootstrap_timeout_ms": 15_000,
    "client_id": "streamclean",
    "fetch_max_wait_ms": 100,
    "linger_ms": 20,
    "max_batch_bytes": 2**23,
    "max_poll_records": 10_000,
    "max_request_size": LARGEST_MESSAGE,
    "reconnect_backoff_max_ms": 2_000,
    "request_timeout_ms": 30_000,
    "retry_backoff_ms": 20,
    "session_timeout_ms": 30_000,
    "transaction_timeout_ms": 30_000,
}

_OWN = dict.fromkeys(
    [
        *("max_batch_bytes", "oauth_cb", "sasl_oauth_token_file", "sasl_oauth_token_url"),
        *("sasl_oauth_client_id", "sasl_oauth_client_secret", "sasl_oauth_scope"),
        *("sasl_oauth_extensions", "sasl_oauth_cafile"),
        *("registry_username", "registry_password", "registry_token", "registry_token_file"),
        *("registry_cafile", "registry_certfile", "registry_keyfile", "registry_key_password"),
        *("registry_cluster", "registry_identity_pool", "registry_subject"),
    ]
)
"""Options that go to no Kafka client as they are."""

_KNOWN = {**KafkaConsumer.DEFAULT_CONFIG, **KafkaProducer.DEFAULT_CONFIG, **_OWN}
_RESETS = ("earliest", "latest", "none", "error", "smallest", "beginning", "largest", "end")
_SECRET = re.compile(
    r"password|secret|passphrase|key.pem|private.key|jaas|oauthbearer.config|registry.token$"
)
_RESERVED = re.compile(
    r"acks|request_required_acks|allow_auto_create_topics|bootstrap_servers|metadata_broker_list"
    r"|enable_auto_commit|auto_commit_enable|enable_idempotence|enable_partition_eof|group_id"
    r"|group_protocol|isolation_level|partition_assignment_strategy|partitioner|\w+serializer"
    r"|delivery_report_only_error|on_delivery|error_cb|kafka_client"
)


class ClientOptions:
    """Checked options. Those given win over the environment, which wins over the defaults.

    Its ``repr`` shows no value, since some are secrets.
    """

    def __init__(self, given: Mapping[str, Any] | None = None) -> None:
        chosen = {**from_environment(), **(given or {})}
        self.chosen = {name: _checked(name, value) for name, value in chosen.items()}
        self._values = {**DEFAULTS, **self.chosen}

    def __repr__(self) -> str:
        return f"ClientOptions({', '.join(self.chosen)})"

    def get(self, name: str) -> Any:
        return self._values.get(name)

    def seconds(self, name: str) -> float:
        return float(self._values[name]) / 1000

    @property
    def commit_seconds(self) -> float:
        """How long a commit may take. Clients retry some failures for ever, to no avail."""
        return min(self.seconds("request_timeout_ms"), self.seconds("transaction_timeout_ms"))

    @property
    def poll_interval_seconds(self) -> float:
        """How long the group waits for a member's next poll."""
        chosen = str(self.get("max.poll.interval.ms") or self.get("max_poll_interval_ms"))
        return float(chosen if chosen.isdecimal() else _KNOWN["max_poll_interval_ms"]) / 1000

    def for_kafka(self) -> dict[str, Any]:
        """The options that go to every Kafka client that knows them."""
        return {
            name: value
            for name, value in self._values.items()
            if name not in _OWN and name != "transactional_id"
        }

    def refuse_librdkafka_names(self) -> None:
        for name in self.chosen:
            if name not in _KNOWN:
                hint = suggest(name.replace(".", "_"), _KNOWN)
                raise SpecError(f"{quote(name)} is not an option of kafka-python{hint}")


def from_environment() -> dict[str, str]:
    return {
        name.removeprefix(ENVIRONMENT_PREFIX).lower(): value
        for name, value in os.environ.items()
        if name.startswith(ENVIRONMENT_PREFIX)
    }


def from_command_line(config: StrPath | None, assignments: Iterable[str]) -> dict[str, Any]:
    """The options of ``--config``, under the environment's, under those of ``--set``."""
    options = {**(_read_toml(config) if config else {}), **from_environment()}
    for assignment in assignments:
        name, equals, value = assignment.partition("=")
        name = name.strip()
        if not equals:
            raise SpecError("--set takes NAME=VALUE, such as --set linger_ms=5")
        if _SECRET.search(name):
            variable = ENVIRONMENT_PREFIX + name.upper().replace(".", "_")
            raise SpecError(
                f"{quote(name)} is a secret, and others can read a command line; "
                f"put it in the --config file or in {variable}"
            )
        options[name] = value
    return options


def _read_toml(path: StrPath) -> dict[str, Any]:
    try:
        with open(path, "rb") as stream:
            return _flatten(tomllib.loads(stream.read(limits.SPEC_BYTES).decode("utf-8-sig")))
    except (tomllib.TOMLDecodeError, UnicodeError, RecursionError) as error:
        # The parser's own words may quote part of a password.
        place = re.search(r"line \d+", str(error))
        where = f" at {place[0]}" if place else ""
        raise SpecError(f'{path} is not TOML{where}; write each option as name = "value"') from None


def _flatten(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """TOML reads librdkafka's dotted names as nested tables."""
    flat: dict[str, Any] = {}
    for name, value in table.items():
        nested = isinstance(value, dict)
        flat |= _flatten(value, f"{prefix}{name}.") if nested else {prefix + name: value}
    return flat


def _checked(name: str, value: Any) -> Any:
    if _RESERVED.fullmatch(name.replace(".", "_")) or name == "transactional.id":
        hint = "; use transactional_id" if name == "transactional.id" else ""
        raise SpecError(f"the option {quote(name)} cannot be set, as delivery rests on it{hint}")
    if name not in _KNOWN:
        return value  # It may be one of librdkafka's, which checks its own.
    default = _KNOWN[name]
    if isinstance(default, bool):
        if str(value).lower() not in ("true", "false"):
            raise SpecError(f"the option {name} must be true or false")
        return str(value).lower() == "true"
    if isinstance(default, int | float) or name.endswith("_bytes"):
        if not re.fullmatch(r"[0-9]{1,10}", str(value)):
            raise SpecError(f"the option {name} must be a whole number, 0 or more")
        if name == "max_poll_records" and not 1 <= int(value) <= 100_000:
            raise SpecError("the option max_poll_records must be from 1 to 100000")
        return int(value)
    if name.endswith("file") and value is not None:
        if not os.path.isfile(str(value)):
            raise SpecError(f"the option {name} names {quote(str(value), 200)}, which is no file")
        return str(value)
    if name in ("security_protocol", "sasl_mechanism"):
        return str(value).upper()
    if name == "auto_offset_reset" and str(value).lower() not in _RESETS:
        raise SpecError("the option auto_offset_reset must be earliest, latest or none")
    return None if name == "compression_type" and value == "none" else value
