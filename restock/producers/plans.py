"""The plan to the placements and routes topics.

It keeps what the topics should hold and what they do hold, and sends the difference. So a pause,
a failed write and a restart all end the same way: with the next `publish`.
"""

import msgspec

from restock.model.fleet import Fleet
from restock.model.groups import groups_of
from restock.model.plan import Layout, Reason, Update
from restock.model.published import ROUND_KEY, Placement, Round, placement_key
from restock.producers.writer import Writer

_UNKNOWN = b"?"
"""Stands for a record that was sent and not confirmed."""


class _Compacted:
    def __init__(self, name: str, held: dict[bytes, bytes], partition: int | None = None) -> None:
        self.name = name
        self.partition = partition
        self.held = held
        self.wanted: dict[bytes, bytes] = {}
        self.differing: set[bytes] = set(held)

    def want(self, key: bytes, value: bytes | None) -> None:
        if value is None:
            self.wanted.pop(key, None)
        else:
            self.wanted[key] = value
        if value == self.held.get(key):
            self.differing.discard(key)
        else:
            self.differing.add(key)

    def want_nothing(self) -> None:
        self.wanted.clear()
        self.differing = set(self.held)

    def send(self, writer: Writer) -> None:
        """Tombstones go first, so that no stretch of a partition overfills a node."""
        for key in sorted(self.differing, key=lambda key: (key in self.wanted, key)):
            self.held[key] = _UNKNOWN
            writer.send(self.name, self.wanted.get(key), key, self.partition)

    def confirm(self) -> None:
        for key in self.differing:
            if key in self.wanted:
                self.held[key] = self.wanted[key]
            else:
                del self.held[key]
        self.differing.clear()


class PlanProducer:
    """It starts from what the two topics hold, and from the offsets where placements end."""

    def __init__(
        self, placements: dict[bytes, bytes], routes: dict[bytes, bytes], end: int
    ) -> None:
        last = routes.pop(ROUND_KEY, None)
        self.published = msgspec.json.decode(last, type=Round) if last else None
        """The last round on the topic."""
        self._placements = _Compacted("placements", placements, partition=0)
        self._groups = _Compacted("routes", routes, partition=0)  # in order with the round
        self._ends = {0: end}
        self._layout: Layout | None = None
        self._round: Round | None = None

    @property
    def unpublished(self) -> int:
        """How many records the next `publish` would write."""
        if self._round is None:
            return 0
        changes = len(self._placements.differing) + len(self._groups.differing)
        return changes + (changes > 0 or self._round != self.published)

    def start_over(self) -> None:
        """Forget the plan. The next update carries all of it, with its layout."""
        self._placements.want_nothing()

    def follow(self, update: Update, fleet: Fleet) -> None:
        if update.layout is not None:
            self._follow_layout(update.layout, fleet)
        for digest, node in update.unpinned[["digest", "node"]].tolist():
            self._placements.want(placement_key(fleet.names[node], update.keys[digest]), None)
        columns = ["digest", "node", "size", "reason", "fill", "spread"]
        for digest, node, size, reason, *flags in update.pinned[columns].tolist():
            name, key = fleet.names[node], update.keys[digest]
            placement = Placement(name, key, size, update.round, Reason(reason).label, *flags)
            self._placements.want(placement_key(name, key), msgspec.json.encode(placement))
        layout = self._layout
        assert layout is not None, "the first update carries the layout"
        self._round = Round(
            update.round,
            update.time,
            update.cause,
            layout.route,
            layout.eviction,
            layout.front,
            layout.detour,
            down=[fleet.names[node] for node in sorted(layout.down)],
            capacity=dict(zip(fleet.names, fleet.capacity.tolist(), strict=True)),
            placements=self._ends,
            closed=layout.closed,
            fill_budget=update.fill_budget,
        )

    def publish(self, writer: Writer) -> None:
        """Placements, then groups, then the round that makes them whole."""
        if self._round is None or not self.unpublished:
            return
        self.published = None
        self._placements.send(writer)
        writer.flush()
        self._placements.confirm()
        written = writer.ends("placements")
        self._ends = self._ends | {n: max(end, self._ends.get(n, 0)) for n, end in written.items()}
        self._round = msgspec.structs.replace(self._round, placements=self._ends)
        self._groups.send(writer)
        writer.send("routes", msgspec.json.encode(self._round), ROUND_KEY, partition=0)
        writer.flush()
        self._groups.confirm()
        self.published = self._round

    def _follow_layout(self, layout: Layout, fleet: Fleet) -> None:
        self._layout = layout
        self._groups.want_nothing()
        for key, group in groups_of(layout, fleet).items():
            self._groups.want(key, msgspec.json.encode(group))
