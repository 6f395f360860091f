"""`restock agent --dry-run`."""

from collections.abc import Iterator
from contextlib import closing

from restock.agent.caches.base import Cache
from restock.agent.keys import host_and_target
from restock.agent.reconcile.desired import Reader
from restock.agent.site import Site
from restock.config import KafkaSettings


def changes(kafka: KafkaSettings, site: Site, cache: Cache) -> Iterator[str]:
    """What an agent that started now would change, a line at a time."""
    cache.check()
    with closing(Reader(kafka, site)) as reader:
        desired = reader.read()
    orders = desired.orders
    held = cache.held([key for key in orders.pins if host_and_target(key)])
    yield from cache.advice()
    yield from (f"purge {key}" for key in desired.purges_from(desired.purged).values())
    for key, pin in sorted(orders.pins.items()):
        if not host_and_target(key):
            yield f"refuse {key}"
        elif key not in held:
            yield f"{'fill' if pin.fill else 'pin'} {key}"
    added, removed = cache.route_changes(desired.routes)
    yield (
        f"{len(held):,} of {len(orders.pins):,} pins are held. "
        f"{added:,} routes would be added and {removed:,} removed."
    )
