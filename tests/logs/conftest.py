import pytest

from tests.logs.reading import reader


@pytest.fixture
def read(tmp_path):
    return reader(tmp_path)
