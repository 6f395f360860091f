import pytest

from devtools.origin import Origin


@pytest.fixture(scope="module")
def origin():
    with Origin() as origin:
        yield origin
