"""Tokens for OAUTHBEARER: from a file, from an OAuth 2 server, or from the caller's function."""

from __future__ import annotations

import base64
import contextlib
import dataclasses
import http.client
import json
import re
import ssl
import threading
import time
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from streamclean import SpecError
from streamclean._inner import quote
from streamclean_kafka._clients.interface import BrokerError, Interrupted
from streamclean_kafka._options import ClientOptions

_ASSUMED_LIFE = 120.0
_LONGEST_ANSWER = 2**20
_MILLISECONDS_FROM = 1e11
"""As seconds this is the year 5138, and as milliseconds 1973."""


@dataclasses.dataclass(frozen=True)
class Token:
    value: str = dataclasses.field(repr=False)
    expires: float
    """In seconds since 1970."""
    principal: str = ""
    extensions: Mapping[str, str] = dataclasses.field(default_factory=dict)


class Tokens:
    """Keeps a token for half of its life. Any thread may ask for it."""

    def __init__(self, source: str, options: ClientOptions) -> None:
        self._source, self._options = source, options
        self._extensions = _pairs(options.get("sasl_oauth_extensions") or "")
        self._token: Token | None = None
        self._renew_at = 0.0
        self._lock = threading.Lock()

    def current(self) -> Token:
        with self._lock:
            if self._token is None or time.time() >= self._renew_at:
                try:
                    self._token = self._fetch()
                except Interrupted:
                    if self._token is None or time.time() >= self._token.expires:
                        raise
                self._renew_at = (time.time() + self._token.expires) / 2
            return self._token

    def _fetch(self) -> Token:
        answer = _SOURCES[self._source](self._options.get(self._source), self._options)
        parts = list(answer) if isinstance(answer, tuple | list) else [answer]
        value, expires, principal, extensions = [*parts, None, None, None, None][:4]
        if not isinstance(value, str) or not re.fullmatch(r"[!-~]+", value):
            raise BrokerError(f"{self._source} gave no token; a token is text without spaces")
        if not isinstance(expires, int | float):
            expires = _expiry_inside(value) or time.time() + _ASSUMED_LIFE
        elif expires > _MILLISECONDS_FROM:
            expires /= 1000
        if expires <= time.time():
            raise Interrupted(f"the token from {self._source} has expired")
        return Token(value, expires, principal or "", {**self._extensions, **(extensions or {})})


def tokens_for(options: ClientOptions) -> Tokens | None:
    """None if no token is needed, or if librdkafka is told how to get its own."""
    sources = [name for name in _SOURCES if options.get(name) is not None]
    names = ("sasl_mechanism", "sasl.mechanism", "sasl.mechanisms")
    wanted = any(options.get(name) == "OAUTHBEARER" for name in names)
    if not sources:
        if wanted and not any("oauthbearer" in name for name in options.chosen):
            raise SpecError(
                "OAUTHBEARER needs a token; set sasl_oauth_token_file or sasl_oauth_token_url, "
                "or give sasl_oauth_token_provider from Python"
            )
        return None
    source, *others = sources
    given = options.get(source)
    if others:
        raise SpecError(f"{source} and {others[0]} both give a token; keep one")
    if not wanted:
        raise SpecError(f"{source} needs sasl_mechanism=OAUTHBEARER")
    if source == "sasl_oauth_token_url":
        if not re.fullmatch(r"https?://[^\s/@]+(/\S*)?", str(given)):
            raise SpecError(f"{source} must be an address that starts with https://, with no login")
        if not (options.get("sasl_oauth_client_id") and options.get("sasl_oauth_client_secret")):
            raise SpecError(f"{source} needs sasl_oauth_client_id and sasl_oauth_client_secret")
    elif source != "sasl_oauth_token_file" and not (callable(given) or hasattr(given, "token")):
        raise SpecError(f"{source} must be a function, so only Python can give it")
    return Tokens(source, options)


def _from_file(path: str, options: ClientOptions) -> str:
    try:
        token = Path(path).read_text("utf-8-sig", "replace").strip()
    except OSError as error:
        raise Interrupted(f"cannot read the token in {path} ({error.strerror})") from None
    if not token:  # As it is for a moment, while it is written anew.
        raise Interrupted(f"the token file {path} is empty")
    return token


def _from_provider(provider: Any, options: ClientOptions) -> Any:
    if not hasattr(provider, "token"):
        return _called(provider)
    return _called(lambda: (provider.token(), None, "", getattr(provider, "extensions", dict)()))


def _from_confluent_callback(callback: Any, options: ClientOptions) -> Any:
    return _called(lambda: callback(options.get("sasl.oauthbearer.config")))


def _called(function: Callable[[], Any]) -> Any:
    try:
        return function()
    except Exception as error:
        # Its words may hold a secret, so they stay out of the log and go only into the traceback.
        raise Interrupted(f"the token function raised {type(error).__name__}") from error


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirect would take the client's secret along."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


def _from_server(url: str, options: ClientOptions) -> tuple[Any, float | None]:
    """The client credentials grant of RFC 6749, section 4.4."""
    form = {"grant_type": "client_credentials"}
    if scope := options.get("sasl_oauth_scope"):
        form["scope"] = scope
    login = (str(options.get(f"sasl_oauth_client_{part}")) for part in ("id", "secret"))
    basic = base64.b64encode(":".join(map(urllib.parse.quote_plus, login)).encode()).decode()
    headers = {"Authorization": f"Basic {basic}", "Accept": "application/json"}
    request = urllib.request.Request(url, urllib.parse.urlencode(form).encode(), headers)
    server, wait = f"the token server {quote(url, 200)}", options.seconds("bootstrap_timeout_ms")
    try:
        trust = ssl.create_default_context(cafile=options.get("sasl_oauth_cafile"))
        secure = urllib.request.HTTPSHandler(context=trust)
        with urllib.request.build_opener(secure, _NoRedirects).open(request, None, wait) as reply:
            answer = json.loads(reply.read(_LONGEST_ANSWER))
        life = answer.get("expires_in")
        return answer["access_token"], None if life is None else time.time() + float(life)
    except urllib.error.HTTPError as error:
        error.close()
        if error.code >= 500 or error.code in (408, 429):
            raise Interrupted(f"{server} answered {error.code}") from None
        raise BrokerError(
            f"{server} answered {error.code}; check its address, sasl_oauth_client_id, "
            "sasl_oauth_client_secret and sasl_oauth_scope"
        ) from None
    except (OSError, http.client.HTTPException) as error:
        raise Interrupted(f"cannot reach {server} ({getattr(error, 'reason', error)})") from None
    except (ValueError, KeyError, TypeError, AttributeError):
        raise Interrupted(f"{server} gave no JSON with an access_token") from None


_SOURCES: Mapping[str, Callable[[Any, ClientOptions], Any]] = {
    "sasl_oauth_token_file": _from_file,
    "sasl_oauth_token_url": _from_server,
    "sasl_oauth_token_provider": _from_provider,
    "oauth_cb": _from_confluent_callback,
}


def _expiry_inside(token: str) -> float | None:
    """The claim ``exp``, if the token is a JWT."""
    with contextlib.suppress(ValueError, LookupError, TypeError):
        return float(json.loads(base64.urlsafe_b64decode(token.split(".")[1] + "=="))["exp"])
    return None


def _pairs(text: object) -> dict[str, str]:
    """
    >>> _pairs("logicalCluster=lkc-1, identityPoolId=pool-2")
    {'logicalCluster': 'lkc-1', 'identityPoolId': 'pool-2'}
    """
    found = [re.fullmatch(r"\s*([A-Za-z]+)=(\S+)\s*", part) for part in str(text).split(",")]
    if text and not all(found):
        raise SpecError("sasl_oauth_extensions must be NAME=VALUE, with commas between several")
    return {match[1]: match[2] for match in found if match}
