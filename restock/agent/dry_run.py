"""`restock agent --dry-run`."""

from collections.abc import Iterator
from contextlib import closing

from restock.agent.caches.base import Cache
from restock.agent.keys import host_and_target
from restock.agent.reconcile.desired import DesiredStateReader
from restock.agent.site import Site
from restock.config import KafkaSettings


def changes(kafka: KafkaSettings, site: Site, cache: Cache) -> Iterator[str]:
    """What an agent that started now would change, a line at a time."""
    cache.check()
    with closing(DesiredStateReader(kafka, site)) as reader:
        desired = reader.read()
    node_plan = desired.node_plan
    held = cache.held([key for key in node_plan.pins if host_and_target(key)])
    yield from cache.advice()
    yield from (f"purge {key}" for key in desired.purges_from(desired.purged).values())
    for key, pin in sorted(node_plan.pins.items()):
        if not host_and_target(key):
            yield f"refuse {key}"
        elif key not in held:
            yield f"{'fill' if pin.fill else 'pin'} {key}"
    added, removed = cache.route_changes(desired.routes)
    yield (
        f"{len(held):,} of {len(node_plan.pins):,} pins are held. "
        f"{added:,} routes would be added and {removed:,} removed."
    )
