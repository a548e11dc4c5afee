"""A receiver of webhooks."""

import contextlib
import queue
import ssl
import threading
from collections.abc import Iterator
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from typing import Any


@contextlib.contextmanager
def receiving(tls: ssl.SSLContext | None = None) -> Iterator[Any]:
    """It gives each of its `answers`, a status and headers, in turn; and after those, 204."""
    receiver: Any = SimpleNamespace(answers=[], requests=queue.Queue())

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            length = int(self.headers["content-length"])
            if len(body := self.rfile.read(length)) < length:
                return  # Its sender was killed, and will send it again.
            status, headers = receiver.answers.pop(0) if receiver.answers else (204, {})
            receiver.requests.put(SimpleNamespace(path=self.path, headers=self.headers, body=body))
            self.send_response(status)
            for name, value in dict[str, str](headers).items():
                self.send_header(name, value)
            self.end_headers()

        def log_message(self, *_: object) -> None:
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        receiver.url = f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield receiver
        server.shutdown()
