"""Requests with retries."""

import json
import os
import random
import time
import uuid
from collections.abc import Iterator, Mapping
from typing import Any

import httpx

from kovan.client._errors import InvalidRequestError, KovanError, UnavailableError, error_in


def _plain(value: Any) -> Any:
    """NumPy's arrays and numbers, and pandas' columns, as JSON knows them."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, range | os.PathLike):
        return list(value) if isinstance(value, range) else os.fspath(value)
    raise InvalidRequestError(f"a {type(value).__name__} cannot be sent as JSON")


class Transport:
    def __init__(self, http: httpx.Client, retries: int) -> None:
        self.http, self.retries = http, retries

    def send(
        self, method: str, path: str, body: Any = None, key: str | None = None, **query: Any
    ) -> httpx.Response:
        """Every request is safe to repeat: each POST carries one idempotency key throughout."""
        is_raw = body is None or isinstance(body, bytes)
        content = body if is_raw else json.dumps(body, default=_plain).encode()
        headers = {"Content-Type": "application/octet-stream" if is_raw else "application/json"}
        if method == "POST":
            headers["Idempotency-Key"] = key or uuid.uuid4().hex
        params = {name: value for name, value in query.items() if value is not None}
        for attempt in range(self.retries + 1):
            pause = min(10, 0.25 * 2**attempt) * random.uniform(0.5, 1)
            try:
                reply = self.http.request(
                    method, path, content=content, headers=headers, params=params
                )
            except httpx.TransportError as cause:
                error: KovanError = UnavailableError(f"cannot reach {self.http.base_url}: {cause}")
            else:
                # A repeated DELETE finds nothing when the first one worked and its reply was lost.
                if reply.is_success or (attempt and (method, reply.status_code) == ("DELETE", 404)):
                    return reply
                error = error_in(reply)
                if not isinstance(error, UnavailableError):
                    break
                asked = reply.headers.get("retry-after", "")
                pause = max(pause, min(60, int(asked)) if asked.isdigit() else 0)
            if attempt < self.retries:
                time.sleep(pause)
        raise error

    def json(
        self, method: str, path: str, body: Any = None, key: str | None = None, **query: Any
    ) -> Any:
        reply = self.send(method, path, body, key, **query)
        try:
            return reply.json()
        except ValueError:
            raise KovanError(f"{self.http.base_url} does not answer as a Kovan service") from None

    def pages(self, path: str, **query: Any) -> Iterator[Any]:
        page = {"next": None}
        while True:
            page = self.json("GET", path, cursor=page["next"], **query)
            yield from page["items"] or ()
            if page["next"] is None:
                return
