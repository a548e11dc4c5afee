"""Kovan as users install it, away from the checkout. A container's commands run here."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import httpx
import pytest
import yaml

from benchmarks.servers import Process, Redis, environment, free_port, wait_until
from kovan.catalogue import examples
from tests.support import submit

ROOT = Path(__file__).parents[1]
DOCKERFILE = (ROOT / "Dockerfile").read_text()
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]


def test_the_containers_are_not_root_and_publish_only_on_loopback():
    assert re.findall(r"^USER (.*)", DOCKERFILE, re.MULTILINE) == ["kovan"]
    assert [port for each in SERVICES.values() for port in each.get("ports", [])] == [
        "127.0.0.1:8000:8000"
    ]
    assert [name for name in SERVICES if "healthcheck" in SERVICES[name]] == [
        "api",
        "redis",
        "postgres",
    ]


def test_every_dependency_is_pinned_by_name_and_version_alone():
    lines = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if line[0] != "#"]
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+", line) for line in lines)
    assert {"numba", "celery", "pygmo"} <= {line.partition("=")[0] for line in lines}


@pytest.fixture(scope="module")
def fresh(tmp_path_factory):
    """Runs commands with a new environment first on the path, beside a misleading module."""
    folder = tmp_path_factory.mktemp("installed")
    subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
    (folder / "service.py").write_text("raise SystemExit('the wrong module')")
    env = environment({"database_url": f"sqlite:///{folder}/kovan.db"})
    env |= {
        "PATH": f"{folder / 'venv' / 'bin'}:{env['PATH']}",
        "NUMBA_CACHE_DIR": str(folder / "kernels"),
    }
    return {"cwd": folder, "env": env}


def run_a_job(port):
    http = httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=70)
    wait_until(lambda: http.get("/readyz").is_success, 300)
    assert submit(http, examples.load()["coil-spring"]["spec"], wait=60)["best"]["feasible"]
    assert len(http.get("/v1/examples").json()["items"]) == len(examples.load())
    assert all(http.get(path).is_success for path in ("/", "/static/main.js", "/docs"))


@pytest.mark.install
def test_the_commands_of_the_dockerfile_and_of_compose_run_a_job(fresh, postgres):
    for command in re.findall(r"^RUN (?!useradd)(.*)", DOCKERFILE, re.MULTILINE):
        subprocess.run(shlex.split(command.replace("/src", str(ROOT))), check=True, **fresh)
    port, folder = free_port(), fresh["cwd"]
    redis = Redis(folder)
    here = {"KOVAN_DATABASE_URL": postgres.new_database(), "KOVAN_BROKER_URL": redis.url}

    def on_our_port(command):
        return [word.replace("8000", str(port)) for word in command]

    def start(name):
        settings = {
            key: re.sub(r"\$\{.*:-\}", "", text)
            for key, text in SERVICES[name]["environment"].items()
        }
        env = fresh["env"] | settings | here
        return Process(
            on_our_port(SERVICES[name]["command"]), folder / "compose.log", cwd=folder, env=env
        )

    processes = [redis, start("api"), start("worker")]
    try:
        run_a_job(port)
        subprocess.run(on_our_port(SERVICES["api"]["healthcheck"]["test"][1:]), check=True, **fresh)
    finally:
        for process in processes:
            process.kill()
    assert "Compiling" not in (folder / "compose.log").read_text()


@pytest.mark.install
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_kovan_serves_a_job(fresh, tmp_path, source):
    target = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        subprocess.run([sys.executable, "-m", "build", "--outdir", tmp_path, ROOT], check=True)
        (target,) = tmp_path.glob("*.whl")
    subprocess.run(["pip", "uninstall", "--yes", "kovan"], check=True, **fresh)
    subprocess.run(["pip", "install", "-c", ROOT / "constraints.txt", target], check=True, **fresh)
    port = free_port()
    server = Process(["kovan", "serve", "--port", port], tmp_path / "log", **fresh)
    try:
        run_a_job(port)
    finally:
        server.kill()
