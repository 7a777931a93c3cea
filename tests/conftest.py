import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support.processes import Daemon, free_ports
from tests.support.stations import pair

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=200, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
os.environ["LC_ALL"] = "C.UTF-8"  # The tests expect English, whatever the locale of whoever runs them.


@pytest.fixture(autouse=True, scope="session")
def _no_state_in_the_users_home(tmp_path_factory):
    os.environ["XDG_STATE_HOME"] = str(tmp_path_factory.mktemp("state"))


@pytest.fixture
def directory():
    """Shorter than tmp_path, which can be too long for a socket."""
    with tempfile.TemporaryDirectory(prefix="ci-link-") as name:
        yield Path(name)


@pytest.fixture
def start(directory):
    started = []

    def start(data, *arguments, **more):
        started.append(Daemon(directory, data, *arguments, **more))
        return started[-1]

    yield start
    for daemon in started:
        daemon.kill()


@pytest.fixture
def files():
    return pair(ports=free_ports(), timeout_ms=1000)


@pytest.fixture
def linked(start, files):
    """Two daemons, each of which sees the other's green."""
    x, y = map(start, files)
    for provider in (x.provide(), y.provide()):
        provider.sees("green")
    return x, y
