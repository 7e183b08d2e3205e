"""Requests to a Schema Registry."""

from __future__ import annotations

import base64
import http.client
import json
import re
import ssl
import urllib.error
import urllib.parse
import urllib.request
import uuid
from pathlib import Path
from typing import Any

from streamclean import SpecError
from streamclean._inner import limits
from streamclean_kafka._clients import BrokerError, Interrupted
from streamclean_kafka._options import ClientOptions

Entry = dict[str, Any]
"""A schema as the registry gives it: ``schema``, and perhaps ``schemaType`` and ``references``."""

_NOT_FOUND = (40401, 40402, 40403)  # The subject, its version, the schema.
_CONTEXT = re.compile(r":\.[^:]*:")
_LOGINS = ("registry_username", "registry_token", "registry_token_file")
_HEADERS = {
    "registry_cluster": "target-sr-cluster",
    "registry_identity_pool": "Confluent-Identity-Pool-Id",
}


class Registry:
    """A registry that is down or refuses us is no fault of a message, so it is a BrokerError.

    Each request gives None if the registry says that there is no such schema.
    """

    def __init__(self, url: str, topic: str, options: ClientOptions) -> None:
        if "@" in url:
            raise SpecError(
                "the registry's address may not hold a login; "
                "use the options registry_username and registry_password"
            )
        if not url.startswith(("http://", "https://")):
            raise SpecError("the registry's address must start with http:// or https://")
        if len(logins := [name for name in _LOGINS if options.get(name)]) > 1:
            raise SpecError(f"the options {' and '.join(logins)} are two logins; give one")
        self._url, self._options = url.rstrip("/"), options
        self._wait = options.seconds("bootstrap_timeout_ms")
        self._tls = _tls(options)
        subject = str(options.get("registry_subject") or "")
        self._context = _context(subject)
        self._subject = f"{subject}{topic}-value" if subject == self._context else subject

    def by_id(self, number: int) -> Entry | None:
        # An id is unique only within a context, which the registry tells from the subject.
        path = f"schemas/ids/{number}"
        entry = self._get(path, needed=False, subject=self._subject)
        return entry or self._get(path, subject=self._context)

    def by_guid(self, guid: uuid.UUID) -> Entry | None:
        return self._get(f"schemas/guids/{guid}")

    def referenced(self, reference: Entry, by: Entry) -> Entry | None:
        """What a reference names. Unless it says otherwise, it is in the context of ``by``."""
        subject = reference["subject"]
        if not _context(subject):
            subject = (_context(by.get("subject") or "") or self._context) + subject
        path = f"subjects/{urllib.parse.quote(subject, safe='')}/versions"
        return self._get(f"{path}/{int(reference['version'])}", deleted="true")

    def latest(self) -> Entry | None:
        """The newest schema of the input's subject, if we may see it."""
        path = f"subjects/{urllib.parse.quote(self._subject, safe='')}/versions/latest"
        return self._get(path, needed=False)

    def _get(self, path: str, *, needed: bool = True, **query: str) -> Entry | None:
        asked = urllib.parse.urlencode({name: value for name, value in query.items() if value})
        request = urllib.request.Request(f"{self._url}/{path}?{asked}".rstrip("?"))
        for name, value in self._headers().items():
            request.add_unredirected_header(name, value)
        try:
            status, body = self._answer(request)
        except (OSError, http.client.HTTPException) as error:
            cause = getattr(error, "reason", error)
            hint = "; check registry_cafile and registry_certfile" * ("CERTIFICATE" in str(cause))
            raise Interrupted(
                f"cannot reach the Schema Registry at {self._url} ({cause}){hint}"
            ) from None
        if status == 200 and "schema" in body:
            return body
        answer = f"the Schema Registry at {self._url} answered HTTP {status} for {path}"
        if status >= 500 or status in (408, 429):
            raise Interrupted(answer)
        if body.get("error_code") in _NOT_FOUND or not needed:
            return None
        if status in (401, 403):
            if self._options.get("registry_token") or self._options.get("registry_token_file"):
                # It may just have expired, and the next request reads it anew.
                raise Interrupted(f"{answer}; check the token")
            raise BrokerError(f"{answer}; check registry_username and registry_password")
        if "/guids/" in path:
            raise BrokerError(f"{answer}; check its address, and that it knows schemas by GUID")
        raise BrokerError(f"{answer}, without a schema; check its address")

    def _headers(self) -> dict[str, str]:
        get = self._options.get
        headers = {header: str(get(name)) for name, header in _HEADERS.items() if get(name)}
        if user := get("registry_username"):
            login = f"{user}:{get('registry_password') or ''}".encode()
            headers["Authorization"] = f"Basic {base64.b64encode(login).decode()}"
        elif get("registry_token") or get("registry_token_file"):
            headers["Authorization"] = f"Bearer {self._token()}"
        return headers

    def _token(self) -> str:
        token, file = self._options.get("registry_token"), self._options.get("registry_token_file")
        try:
            token = Path(file).read_text() if file else token() if callable(token) else token
        except Exception as error:  # A callback may raise anything, and its words may be secret.
            raise Interrupted(
                f"cannot get the token for the Schema Registry ({type(error).__name__})"
            ) from None
        if not isinstance(token, str) or not re.fullmatch(r"[!-~]+", token.strip()):
            raise Interrupted("the token for the Schema Registry is not one line of ASCII text")
        return token.strip()

    def _answer(self, request: urllib.request.Request) -> tuple[int, dict[str, Any]]:
        try:
            response = urllib.request.urlopen(request, timeout=self._wait, context=self._tls)
        except urllib.error.HTTPError as error:
            response = error
        with response:
            text = response.read(limits.SPEC_BYTES)
        try:
            body = json.loads(text)
        except (ValueError, RecursionError):
            body = None
        return response.status, body if isinstance(body, dict) else {}


def _context(subject: str) -> str:
    """
    >>> _context(":.staging:raw-value"), _context("raw-value")
    (':.staging:', '')
    """
    match = _CONTEXT.match(subject)
    return match[0] if match else ""


def _tls(options: ClientOptions) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=options.get("registry_cafile"))
    except ssl.SSLError:
        raise SpecError("the option registry_cafile must name certificates in PEM") from None
    certificate, key = options.get("registry_certfile"), options.get("registry_keyfile")
    if key and not certificate:
        raise SpecError("the option registry_keyfile needs registry_certfile")
    if certificate:
        try:  # Given no password at all, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(certificate, key, str(options.get("registry_key_password")))
        except ssl.SSLError:
            raise SpecError(
                "cannot use registry_certfile; it and registry_keyfile must hold a certificate "
                "and its key in PEM, with registry_key_password if the key has one"
            ) from None
    return context
