"""For tests that need the system's programs, a certificate, or a receiver of webhooks."""

import contextlib
import os
import queue
import ssl
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest

from benchmarks.proxies import program


def needed(*names):
    """The path of the first of these programs. Without one the test is skipped, except in CI."""
    path = next(filter(None, map(program, names)), None)
    if path is None and not os.environ.get("CI"):
        pytest.skip(f"{names[0]} is not installed")
    assert path, f"CI must install {names[0]}"
    return path


def self_signed(folder):
    """A certificate for 127.0.0.1 alone, and the context of a server that presents it."""
    certificate, key = folder / "certificate.pem", folder / "key.pem"
    command = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=kovan-test"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", certificate, "-keyout", key]
    subprocess.run([needed("openssl"), *command.split(), *names], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    return certificate, context


@contextlib.contextmanager
def receiving(tls=None):
    """It gives each of its `answers`, a status and headers, in turn; and after those, 204."""
    receiver = SimpleNamespace(answers=[], requests=queue.Queue())

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["content-length"]))
            status, headers = receiver.answers.pop(0) if receiver.answers else (204, {})
            receiver.requests.put(SimpleNamespace(path=self.path, headers=self.headers, body=body))
            self.send_response(status)
            for header in headers.items():
                self.send_header(*header)
            self.end_headers()

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        receiver.url = f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield receiver
        server.shutdown()
