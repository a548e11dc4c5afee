"""Sends webhook notices, signed to the Standard Webhooks specification."""

import base64
import hmac
import json
import logging
import math
import threading
import time
from collections import Counter
from contextlib import suppress
from datetime import UTC
from email.utils import parsedate_to_datetime
from typing import Any, NamedTuple

import httpx
from sqlalchemy import Row

from kovan.config.settings import Settings
from kovan.inputs.errors import InvalidInputError, quoted
from kovan.store.database import DatabaseUnavailableError
from kovan.store.deliveries import Deliveries

logger = logging.getLogger(__name__)

RETRY_SECONDS = (1, 5, 30, 120, 600, 1800, 7200, 18_000, 36_000, 86_400)
_TIMEOUT_SECONDS = 10
_SENDERS = 32
_AT_ONCE = 4
"""A receiver that has this many notices under way gets no more, so a dead one holds up no other."""


def check_destination(url: str, settings: Settings) -> httpx.URL:
    """Parsed by the library that will send it, so that the host checked is the host called."""
    try:
        parsed = httpx.URL(url)
        host = parsed.host
    except (httpx.InvalidURL, ValueError):
        parsed, host = httpx.URL(), ""
    if parsed.scheme not in {"http", "https"} or not host or parsed.userinfo:
        raise InvalidInputError(
            "must be an http or https URL without a user or password", "webhook"
        )
    host = f"[{host}]" if ":" in host else host
    port = parsed.port or (443 if parsed.scheme == "https" else 80)
    if not {host, f"{host}:{port}"} & {listed.lower() for listed in settings.webhook_hosts}:
        raise InvalidInputError(
            f"the host {quoted(host)} is not allowed; it is not in KOVAN_WEBHOOK_HOSTS",
            "webhook",
        )
    return parsed


class _Failure(NamedTuple):
    cause: str
    least_pause: float = 0
    """What the receiver has asked for; infinite if it wants no more attempts."""


class Courier:
    def __init__(self, settings: Settings, deliveries: Deliveries) -> None:
        self.settings, self.deliveries = settings, deliveries
        self.sending: list[tuple[threading.Thread, str]] = []
        self.trust = httpx.create_ssl_context(trust_env=False)
        self.trust.load_default_certs()  # the system's, or SSL_CERT_FILE and SSL_CERT_DIR

    def send_due(self) -> float:
        self.sending = [each for each in self.sending if each[0].is_alive()]
        by_receiver = Counter(receiver for _, receiver in self.sending)
        busy = [receiver for receiver, count in by_receiver.items() if count >= _AT_ONCE]
        if room := min(_AT_ONCE, _SENDERS - len(self.sending)):
            for notice in self.deliveries.claim(room, 3 * _TIMEOUT_SECONDS, busy):
                thread = threading.Thread(target=self._deliver, args=(notice,), daemon=True)
                thread.start()
                self.sending.append((thread, "/".join(notice.url.split("/")[:3])))
        return 0.02 if self.sending else 0.25

    def _deliver(self, notice: Row[Any]) -> None:
        pause = None
        if failure := self._send(notice):
            if notice.attempts <= len(RETRY_SECONDS) and failure.least_pause < math.inf:
                asked = min(failure.least_pause, RETRY_SECONDS[-1])
                pause = max(RETRY_SECONDS[notice.attempts - 1], asked)
            body = json.loads(notice.body)
            subject = {f"{body['type'].partition('.')[0]}_id": body["data"]["id"]}
            plan = f"retrying in {pause:.0f} s" if pause else "giving up"
            logger.warning("A webhook failed (%s); %s", failure.cause, plan, extra=subject)
        with suppress(DatabaseUnavailableError):  # It is then sent again, with the same id.
            self.deliveries.settle(notice.id, pause)

    def _send(self, notice: Row[Any]) -> _Failure | None:
        now = str(int(time.time()))
        signed = f"{notice.id}.{now}.{notice.body}".encode()
        digests = (hmac.digest(key, signed, "sha256") for key in self.settings.webhook_keys)
        headers = {
            "content-type": "application/json",
            "webhook-id": notice.id,
            "webhook-timestamp": now,
            "webhook-signature": " ".join(f"v1,{base64.b64encode(d).decode()}" for d in digests),
        }
        try:
            url = check_destination(notice.url, self.settings)
            # A client of its own: a shared one would carry cookies from one owner to another.
            with (
                httpx.Client(verify=self.trust, timeout=_TIMEOUT_SECONDS, trust_env=False) as http,
                http.stream("POST", url, content=notice.body, headers=headers) as reply,
            ):
                if reply.is_success:
                    return None
                return _Failure(f"{url.host} answered {reply.status_code}", _asked_pause(reply))
        except InvalidInputError as error:
            return _Failure(error.message)
        except (httpx.HTTPError, OverflowError) as error:
            cause = f"{url.host}: {type(error).__name__}: {error}"
            is_untrusted = "CERTIFICATE_VERIFY_FAILED" in cause
            return _Failure(cause + "; SSL_CERT_FILE can name its CA" * is_untrusted)


def _asked_pause(reply: httpx.Response) -> float:
    if reply.status_code == httpx.codes.GONE:
        return math.inf
    asked = reply.headers.get("retry-after", "")
    with suppress(ValueError, OverflowError):
        if asked.isdigit():
            return float(int(asked))
        date = parsedate_to_datetime(asked)
        return date.replace(tzinfo=date.tzinfo or UTC).timestamp() - time.time()
    return 0
