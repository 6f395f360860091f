import math
import time

import pytest

from devtools.origin import body_of
from devtools.waiting import wait_until
from restock.agent.caches.base import Served
from restock.agent.node_plan import Routes
from restock.agent.shedding import Shedding
from restock.agent.site import Limits
from tests.agent.fleets import FLEET, caches, fresh, holds, wait_for_peers


def served(at, hit=True):
    return Served(at, "h/", 1000, 1000, True, hit, 60, "")


@pytest.mark.parametrize("limits", [Limits(3, math.inf), Limits(math.inf, 3000)])
def test_a_node_is_busy_while_the_last_seconds_hits_reach_a_limit(limits, tmp_path):
    shedding = Shedding(limits, tmp_path)

    def marked(now, *each):
        shedding.step(list(each), now)
        return sorted(file.name for file in tmp_path.iterdir())

    assert marked(100.5, served(100.4), served(100.4), served(90), served(100.4, False)) == []
    assert marked(100.9, served(100.8)) == ["100", "101"]
    assert marked(101.2) == ["101", "102"]
    assert marked(101.6) == []


@pytest.mark.parametrize("kind", ["nginx", "varnish"])
def test_a_busy_node_serves_its_users_and_turns_peers_away_until_the_sign_lapses(kind, origin):
    fleet = FLEET | {"nodes": FLEET["nodes"] | {"b": {"origin_ms": 100, "slots": 1}}}
    with caches(kind, origin, fleet=fleet, agent={"peer_timeout": "30s"}) as (a, b, _):
        wait_for_peers([a, b])
        a.cache.route(Routes(owners=dict.fromkeys(range(1024), "b")))
        shedding = Shedding(b.site.limits, b.site.busy)

        def reaches_b():
            target, key = fresh()
            assert a.get(target).body == body_of(target)
            return holds(b, key)

        def turned_away():
            shedding.step([served(time.time())], time.time())
            assert b.get("/").status == 200
            return not reaches_b() and f"busy-{b.site.node.tag}" in [
                each.source for each in a.cache.served()
            ]

        wait_until(turned_away, "a busy loss")
        wait_until(reaches_b, "the sign to lapse")
