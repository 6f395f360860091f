import pytest
from hypothesis import settings

pytest.register_assert_rewrite("tests.agent.differential")
pytest_plugins = ["tests.fixtures"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

LONG = {"workers", "real_traces", "state", "main", "kafka", "crashes", "broker", "packaging"}
LONG |= {"leconte_and_gkatzikis", "standby", "cluster", "nginx", "varnish", "own_rules"}


def pytest_collection_modifyitems(items):
    """The longest files go first, so that parallel workers finish together."""
    items.sort(key=lambda item: item.path.stem.removeprefix("test_") not in LONG)
