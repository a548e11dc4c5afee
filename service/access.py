"""Who may call: holders of a key, or without keys, programs and pages of this machine."""

import hashlib
import ipaddress
import re

from starlette.datastructures import Headers
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from kovan.config.settings import Settings
from kovan.inputs.errors import InvalidInputError, quoted
from service.errors import problem

LOCAL_OWNER = "local"
"""Owns whatever is made while the service has no keys."""
_PORT = re.compile(":[0-9]*$")


def owners_by_key(settings: Settings) -> dict[bytes, str]:
    """From entries `KEY` and `OWNER:KEY`. Keys are looked up by digest, so timing tells nothing."""
    owners: dict[bytes, str] = {}
    for entry in settings.api_keys:
        owner, colon, key = entry.get_secret_value().partition(":")
        key = key if colon else owner
        if not (owner and key and key.isascii() and key.isprintable() and " " not in key):
            raise InvalidInputError(
                "entries are KEY or OWNER:KEY, in plain ASCII", "KOVAN_API_KEYS"
            )
        if not colon:  # This name is stored, so a slow hash keeps even a weak key from a guesser.
            hashed = hashlib.scrypt(key.encode(), salt=b"kovan owner", n=2**14, r=8, p=1, dklen=10)
            owner = f"key-{hashed.hex()}"
        if owners.setdefault(_digest(key), owner) != owner:
            raise InvalidInputError("one key is given to two owners", "KOVAN_API_KEYS")
    return owners


def _digest(key: str) -> bytes:
    return hashlib.sha256(key.encode()).digest()


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def is_loopback(host: str) -> bool:
    if host in {"localhost", "127.0.0.1"} or host.endswith(".localhost"):
        return True
    address = _address(host)
    return address is not None and address.is_loopback


class Gate:
    """Refuses a request before its body is read, or else notes its owner in the scope."""

    def __init__(self, app: ASGIApp, settings: Settings, owners: dict[bytes, str]) -> None:
        self.app, self.settings, self.owners = app, settings, owners
        self.hosts = {host.lower() for host in settings.allowed_hosts}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = None
        if scope["type"] == "http":
            headers = Headers(scope=scope)
            is_api = scope["path"].removeprefix(scope.get("root_path", "")).startswith("/v1")
            if not self.owners:
                scope["owner"], refusal = LOCAL_OWNER, self._check_origin(headers, is_api=is_api)
            elif is_api:
                refusal = self._check_key(headers, scope)
        await (refusal or self.app)(scope, receive, send)

    def _check_key(self, headers: Headers, scope: Scope) -> Response | None:
        scheme, _, key = headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer" and (owner := self.owners.get(_digest(key.strip()))):
            scope["owner"] = owner
            return None
        cause = "this key is not known" if key else "this service needs an API key"
        detail = f"{cause}; send one as Authorization: Bearer KEY"
        return problem(401, detail, {"WWW-Authenticate": "Bearer"})

    def _check_origin(self, headers: Headers, *, is_api: bool) -> Response | None:
        """A foreign name that resolves to this machine would make a foreign page look local."""
        authority = headers.get("host", "localhost").lower()
        host = _PORT.sub("", authority).strip("[]")
        numeric = self.settings.allow_open_network and _address(host) is not None
        if not (is_loopback(host) or host in self.hosts or numeric):
            return problem(
                403,
                f"the Host {quoted(host)} is not allowed; the operator can list it in "
                "KOVAN_ALLOWED_HOSTS, or set KOVAN_API_KEYS",
            )
        origin, site = headers.get("origin", f"//{authority}"), headers.get("sec-fetch-site")
        # The browser's word counts even where a proxy has replaced the Host.
        if site == "same-origin" or origin in self.settings.cors_origins:
            return None
        embedded = is_api and site in {"cross-site", "same-site"}
        if origin.lower().partition("//")[2] != authority or embedded:
            return problem(
                403,
                "a web page from another Origin cannot use a service without keys; the operator "
                "can list it in KOVAN_CORS_ORIGINS",
            )
        return None
