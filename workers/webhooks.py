"""Sends webhook notices, signed to the Standard Webhooks specification."""

import base64
import hmac
import json
import logging
import threading
import time
from contextlib import suppress
from typing import Any

import httpx
from sqlalchemy import Row

from kovan.config.settings import Settings
from kovan.inputs.errors import InvalidInputError, quoted
from kovan.store.database import DatabaseUnavailableError
from kovan.store.deliveries import Deliveries

logger = logging.getLogger(__name__)

RETRY_SECONDS = (1, 5, 30, 120, 600, 1800, 7200, 18_000, 36_000, 86_400)
_TIMEOUT_SECONDS = 10
_SENDERS = 8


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


class Courier:
    def __init__(self, settings: Settings, deliveries: Deliveries) -> None:
        self.settings, self.deliveries = settings, deliveries
        self.sending: list[threading.Thread] = []

    def run(self, stopping: threading.Event) -> None:
        if not self.settings.webhook_hosts:
            return
        client = httpx.Client(timeout=_TIMEOUT_SECONDS, follow_redirects=False, trust_env=False)
        while not stopping.wait(0.02 if self.sending else 0.25):
            self.sending = [thread for thread in self.sending if thread.is_alive()]
            if len(self.sending) == _SENDERS:
                continue
            with suppress(DatabaseUnavailableError):
                for notice in self.deliveries.claim(
                    _SENDERS - len(self.sending), 3 * _TIMEOUT_SECONDS
                ):
                    thread = threading.Thread(
                        target=self._deliver, args=(client, notice), daemon=True
                    )
                    self.sending.append(thread)
                    thread.start()

    def _deliver(self, client: httpx.Client, notice: Row[Any]) -> None:
        retry_after = None
        if failure := self._send(client, notice):
            if notice.attempts <= len(RETRY_SECONDS):
                retry_after = RETRY_SECONDS[notice.attempts - 1]
            body = json.loads(notice.body)
            subject = {f"{body['type'].partition('.')[0]}_id": body["data"]["id"]}
            plan = f"retrying in {retry_after} s" if retry_after else "giving up"
            logger.warning("A webhook failed (%s); %s", failure, plan, extra=subject)
        with suppress(DatabaseUnavailableError):  # It is then sent again, with the same id.
            self.deliveries.settle(notice.id, retry_after)

    def _send(self, client: httpx.Client, notice: Row[Any]) -> str | None:
        """Why it failed, if it did."""
        now = str(int(time.time()))
        signed = f"{notice.id}.{now}.{notice.body}".encode()
        signature = base64.b64encode(hmac.digest(self.settings.webhook_key, signed, "sha256"))
        headers = {
            "content-type": "application/json",
            "webhook-id": notice.id,
            "webhook-timestamp": now,
            "webhook-signature": f"v1,{signature.decode()}",
        }
        try:
            url = check_destination(notice.url, self.settings)
            with client.stream("POST", url, content=notice.body, headers=headers) as reply:
                return None if reply.is_success else f"status {reply.status_code}"
        except (httpx.HTTPError, InvalidInputError, OverflowError) as error:
            return type(error).__name__
