import pytest

from devtools.forked import ForkedService
from devtools.service import FLEET, traffic


@pytest.fixture(scope="session")
def small_log(tmp_path_factory):
    path = tmp_path_factory.mktemp("log") / "access.csv"
    traffic(hours=4).write_csv(path)
    return path


@pytest.fixture(scope="session")
def served(tmp_path_factory, small_log):
    """A service with no token that has read the whole log. Tests must leave it as it is."""
    with ForkedService(tmp_path_factory.mktemp("served"), small_log, *FLEET) as service:
        service.settled(4 * 3600)
        yield service
