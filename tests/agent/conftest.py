import pytest

from tests.servers.origin import Origin


@pytest.fixture(scope="module")
def origin():
    with Origin() as origin:
        yield origin
