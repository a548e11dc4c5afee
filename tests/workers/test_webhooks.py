import base64
import queue
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from standardwebhooks import Webhook

from benchmarks.servers import Deployment
from kovan.config.settings import Settings
from kovan.inputs.errors import InvalidInputError
from tests.support import SMALL_JOB, SPHERE, submit
from workers.webhooks import check_destination

SECRET = "whsec_" + base64.b64encode(bytes(range(32))).decode()


@pytest.fixture
def receiver():
    """Answers its first request with a redirect, and later ones with success."""
    answers, received = [307], queue.Queue()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            received.put(
                (
                    self.path,
                    dict(self.headers),
                    self.rfile.read(int(self.headers["content-length"])),
                )
            )
            self.send_response(answers.pop() if answers else 204)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"127.0.0.1:{server.server_port}", received
        server.shutdown()


@pytest.mark.parametrize("database", ["sqlite", "postgres"])
def test_a_signed_notice_is_retried_and_never_redirected(tmp_path, receiver, database, request):
    host, received = receiver
    settings = {"webhook_hosts": host, "webhook_secret": SECRET}
    if database == "postgres":
        settings["database_url"] = request.getfixturevalue("postgres").new_database()
    with Deployment(tmp_path, workers=1, **settings) as service:
        job = submit(service.http, SMALL_JOB | {"webhook": f"http://{host}/hook"}, wait=30)
        first, second = received.get(timeout=30), received.get(timeout=30)
        assert first[0] == second[0] == "/hook"
        assert first[1]["webhook-id"] == second[1]["webhook-id"]
        notice = Webhook(SECRET).verify(second[2], second[1])
        assert (notice["type"], notice["data"]["best"]) == ("job.succeeded", job["best"])

        spec = {
            "algorithms": ["pso"],
            "problems": [SPHERE],
            "runs": 5,
            "webhook": f"http://{host}/",
        }
        experiment = submit(service.http, spec, "experiments")
        _, headers, body = received.get(timeout=30)
        notice = Webhook(SECRET).verify(body, headers)
        assert (notice["type"], notice["data"]["id"]) == ("experiment.succeeded", experiment["id"])
    assert received.empty()


def test_only_listed_hosts_pass_the_check():
    settings = Settings(webhook_hosts="LocalHost, 127.0.0.1:9000", webhook_secret=SECRET)
    for url in ("https://localhost/x", "http://LOCALHOST:81", "http://127.0.0.1:9000/"):
        assert check_destination(url, settings).host in ("localhost", "127.0.0.1")
    for url in (
        "http://127.0.0.1/",
        "http://localhost@127.0.0.2/",
        "http://a.localhost/",
        "file://localhost/x",
        "http://[",
        "\x00",
        "",
    ):
        with pytest.raises(InvalidInputError, match="webhook"):
            check_destination(url, settings)
