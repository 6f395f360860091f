"""The agent's last plan, eviction order and counts, kept in SQLite to outlast a restart."""

import sqlite3
import time
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import msgspec

from restock.agent.node_plan import Routes
from restock.agent.reconcile.desired import DesiredState
from restock.agent.reconcile.store import Entry, Store
from restock.agent.site import Site

_SCHEMA = """
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = NORMAL;
    CREATE TABLE IF NOT EXISTS facts (name TEXT PRIMARY KEY, value BLOB);
    CREATE TABLE IF NOT EXISTS copies (
        key TEXT PRIMARY KEY, size INTEGER, used INTEGER, hits REAL, seen REAL, cost_ms REAL,
        kind INTEGER, priority REAL, turn INTEGER, expires REAL, dropped REAL
    ) WITHOUT ROWID;
"""
_COLUMNS = ", ".join(Entry._fields)
_COUNTS_SECONDS = 600
"""The table of counts is written whole, so only this often and when the agent stops."""


class Saved(NamedTuple):
    """What an earlier run of the agent left."""

    desired: DesiredState | None = None
    entries: tuple[Entry, ...] = ()
    clocks: tuple[float, float] = (0, 0)
    counts: bytes = b""


class StateFile:
    """The agent's state on disk.

    Only what has changed is written. If that fails the agent goes on, and `trouble` says why.
    """

    def __init__(self, site: Site) -> None:
        self.trouble: str | None = None
        self._site, self._path = site, site.folder / "state-1.sqlite"
        self._database: sqlite3.Connection | None = None
        self._desired: DesiredState | None = None
        self._counted_at = time.monotonic()

    def load(self) -> Saved:
        """A file that is damaged or has other columns is set aside.

        The plan is on Kafka too, and copies are found again.
        """
        try:
            return self._load()
        except (sqlite3.Error, ValueError) as error:
            self.close()
            damaged = self._path.with_suffix(".damaged")
            with suppress(OSError):
                self._path.replace(damaged)
            self.trouble = f"{self._path} cannot be read ({error}); it is kept as {damaged.name}"
            return Saved()

    def save(self, desired: DesiredState | None, store: Store, last: bool = False) -> None:
        """`last` says that the agent is about to stop."""
        with_counts = last or time.monotonic() - self._counted_at >= _COUNTS_SECONDS
        if desired is self._desired and not (store.changed or self.trouble or with_counts):
            return
        facts: dict[str, object] = {"node": self._site.node.name, "clocks": store.clocks}
        if desired is not self._desired:
            facts["desired"] = desired
        rows = [(name, msgspec.json.encode(fact)) for name, fact in facts.items()]
        if with_counts:
            rows.append(("counts", store.counts.table.tobytes()))
            self._counted_at = time.monotonic()
        try:
            with self._open() as database:
                database.executemany("REPLACE INTO facts VALUES (?, ?)", rows)
                database.executemany(
                    f"REPLACE INTO copies VALUES ({', '.join('?' * len(Entry._fields))})",
                    [store.entry(key) for key in store.changed if key in store],
                )
                database.executemany(
                    "DELETE FROM copies WHERE key = ?",
                    [(key,) for key in store.changed if key not in store],
                )
        except sqlite3.Error as error:
            self.trouble = (
                f"{self._path} cannot be written ({error}); a restart would lose the order"
            )
        else:
            self.trouble, self._desired = None, desired
            store.changed.clear()

    def close(self) -> None:
        if self._database is not None:
            self._database.close()
            self._database = None

    def _open(self) -> sqlite3.Connection:
        if self._database is None:
            self._database = sqlite3.connect(self._path)
            try:
                self._database.executescript(_SCHEMA)
            except sqlite3.Error:
                self.close()
                raise
        return self._database

    def _load(self) -> Saved:
        database = self._open()
        facts = dict(database.execute("SELECT name, value FROM facts"))
        rows = database.execute(f"SELECT {_COLUMNS} FROM copies ORDER BY used")
        entries = tuple(map(Entry._make, rows))
        clocks = msgspec.json.decode(facts.get("clocks", b"[0, 0]"), type=tuple[float, float])
        if "desired" in facts and msgspec.json.decode(facts["node"]) == self._site.node.name:
            desired = msgspec.json.decode(facts["desired"], type=DesiredState)
            self._desired = _fitted(desired, self._site)
        return Saved(self._desired, entries, clocks, facts.get("counts", b""))


def _fitted(desired: DesiredState, site: Site) -> DesiredState:
    """The settings may have changed since. Routes that name a peer which has left are dropped."""
    routes = desired.node_plan.routes
    by_slot = routes.owners, *routes.tenants.values(), *routes.homes.values()
    named = {
        *(peer for peers in routes.holders.values() for peer in peers),
        *(peer for table in by_slot for peer in table.values()),
        *filter(None, routes.pinned.values()),
    }
    if not named <= {peer.name for peer in site.peers}:
        routes = Routes()
    capacity = min(desired.node_plan.capacity, site.capacity)
    return replace(desired, node_plan=replace(desired.node_plan, routes=routes, capacity=capacity))
