import hypothesis
import pytest

from benchmarks.servers import MODES, Deployment, Postgres
from kovan.warm import load_kernels

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _kernels():
    """From here on, a call that would need another compilation is an error."""
    load_kernels()


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(scope="session")
def embedded(tmp_path_factory):
    """A shared service, in a folder whose own `service` and `workers` must not shadow it."""
    with Deployment(_cluttered(tmp_path_factory)) as deployment:
        yield deployment


@pytest.fixture(scope="session")
def distributed(tmp_path_factory, postgres):
    with Deployment(_cluttered(tmp_path_factory), postgres) as deployment:
        yield deployment


def _cluttered(tmp_path_factory):
    folder = tmp_path_factory.mktemp("service")
    (folder / "workers").mkdir()
    for name in ("service.py", "workers/__init__.py"):
        (folder / name).write_text("raise SystemExit('the wrong module was imported')")
    return folder


@pytest.fixture(scope="session", params=MODES)
def service(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def http(service):
    """A client of each mode in turn."""
    return service.http
