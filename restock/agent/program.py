"""`restock agent`: the parts put together, until a signal stops them."""

import fcntl
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from threading import Event, Thread

from restock.agent.caches.base import Cache
from restock.agent.heartbeats import Heartbeats
from restock.agent.link import Link
from restock.agent.reconciler import Reconciler
from restock.agent.shedding import Shedding
from restock.agent.site import Site
from restock.config import KafkaSettings
from restock.errors import InputError

_STEP_SECONDS = 0.05
_FLUSH_SECONDS = 3


def run(kafka: KafkaSettings, site: Site, cache: Cache, note: Callable[[str], None]) -> None:
    """The cache keeps its routes and its objects when this ends, however it ends."""
    stop = Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    with _alone_in(site), closing(cache):
        link = Link(kafka, site, stop)
        reconciler = Reconciler(site, cache)
        heartbeats = Heartbeats(site, reconciler)
        shedding = Shedding(site.limits, site.busy) if site.limits else None
        threads = [
            Thread(target=job, daemon=True) for job in (link.keep_reading, link.keep_writing)
        ]
        cache.served()
        for thread in threads:
            thread.start()
        note(f"Following the plan for {site.node.name}. Ctrl-C stops.")
        beat_at, requests, troubles = time.monotonic(), 0, set[str]()
        while all(thread.is_alive() for thread in threads) and not stop.is_set():
            now, desired = time.monotonic(), link.desired
            served = reconciler.step(desired, now)
            link.report(served)
            if shedding:
                shedding.step(served, time.time())
            requests += sum(each.user for each in served)
            if desired is not None and now - beat_at >= site.agent.heartbeat:
                link.beat(heartbeats.next(requests / (now - beat_at), link.dropped))
                beat_at, requests = now, 0
            troubles = _note_changes(troubles, [reconciler.trouble, *link.troubles.values()], note)
            time.sleep(max(0, now + _STEP_SECONDS - time.monotonic()))
        if not stop.is_set():
            raise RuntimeError("the link to Kafka ended")
        deadline = time.monotonic() + _FLUSH_SECONDS
        for thread in threads:
            thread.join(max(0, deadline - time.monotonic()))


def _note_changes(
    before: set[str], troubles: list[str | None], note: Callable[[str], None]
) -> set[str]:
    """Each trouble is told once. Returns those that there are now."""
    present = {trouble for trouble in troubles if trouble}
    for trouble in present - before:
        note(trouble)
    if before and not present:
        note("All is well again.")
    return present


@contextmanager
def _alone_in(site: Site) -> Iterator[None]:
    try:
        site.folder.mkdir(parents=True, exist_ok=True)
        lock = (site.folder / "lock").open("w")
    except OSError as error:
        raise InputError(f"{site.folder}: {error.strerror}; check state_dir") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            raise InputError(f"another agent uses {site.folder}; give each a state_dir") from None
        yield
