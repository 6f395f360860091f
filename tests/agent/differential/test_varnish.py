import pytest

from tests.agent.differential.checks import *  # noqa: F403
from tests.agent.differential.twins import twins_of
from tests.agent.differential.varnish_setups import SETUPS


@pytest.fixture(scope="module", params=SETUPS)
def twins(request):
    with twins_of("varnish", SETUPS[request.param]) as twins:
        yield twins
