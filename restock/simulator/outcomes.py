"""How each transfer went, and the totals that policies are compared by."""

from dataclasses import dataclass

import numpy as np

from restock.model.traffic.events import LOSS
from restock.support.arrays import Floats, Records, record
from restock.support.kernels import kernel
from restock.support.serialization import saved

OUTCOME = record(
    time="f8",
    digest="u8",
    size="i8",
    sent="i8",
    latency_ms="f8",
    node="i2",
    first_peer="i2",  # negative if the request asked no such peer
    second_peer="i2",  # the second peer, or the last one on a longer path in a chained layout
    blamed="i2",  # the node that was busy or down, or else `node`
    hops="i2",
    ghost_hop="i1",  # the first hop that a little more space would have made a hit, or negative
    loss="u1",  # a `LossReason`, or 0
    origin="?",
    unpinned_hit="?",
    fill="?",
)

_TOTALS = REQUESTS, LATENCY_MS, HITS, LOCAL_HITS, SENT, ORIGIN_BYTES, PEER_BYTES, FILL_BYTES = (
    range(8)
)


def losses_in(outcomes: Records) -> Records:
    """The `LOSS` records that a real fleet would have reported."""
    losses = np.empty(len(outcomes), LOSS)
    return losses[: _copy_losses(outcomes, losses)]


@saved("Score")
@dataclass
class Score:
    """A score holds a fleet's running totals, by the node at which each request arrived.

    A fill adds to the bytes, but does not count as a request.
    """

    by_node: Floats

    @classmethod
    def zero(cls, nodes: int) -> "Score":
        return cls(np.zeros((nodes, len(_TOTALS))))

    def add(self, outcomes: Records) -> None:
        _add(self.by_node, outcomes)

    def of_node(self, node: int) -> "Score":
        return Score(self.by_node[node : node + 1])

    def total(self, column: int) -> float:
        return float(self.by_node[:, column].sum())

    def cost_ms(self, origin_cost: float, peer_cost: float) -> float:
        """Latency plus the price of the bytes moved, both prices in ms per MB."""
        moved = origin_cost * self.total(ORIGIN_BYTES) + peer_cost * self.total(PEER_BYTES)
        return self.total(LATENCY_MS) + moved / 1e6

    @property
    def requests(self) -> int:
        return int(self.total(REQUESTS))

    @property
    def mean_latency_ms(self) -> float:
        return self._ratio(LATENCY_MS, REQUESTS)

    @property
    def hit_ratio(self) -> float:
        return self._ratio(HITS, REQUESTS)

    @property
    def local_hit_ratio(self) -> float:
        return self._ratio(LOCAL_HITS, REQUESTS)

    @property
    def origin_bytes_ratio(self) -> float:
        return self._ratio(ORIGIN_BYTES, SENT)

    @property
    def peer_bytes_ratio(self) -> float:
        """The bytes moved between nodes for each byte sent. An object counts once for each hop."""
        return self._ratio(PEER_BYTES, SENT)

    @property
    def fill_bytes_ratio(self) -> float:
        return self._ratio(FILL_BYTES, SENT)

    def _ratio(self, part: int, whole: int) -> float:
        return self.total(part) / (self.total(whole) or 1)


@kernel
def _add(by_node: Floats, outcomes: Records) -> None:
    for outcome in outcomes:
        totals = by_node[outcome["node"]]
        totals[ORIGIN_BYTES] += outcome["size"] * outcome["origin"]
        totals[PEER_BYTES] += outcome["size"] * outcome["hops"]
        if outcome["fill"]:
            totals[FILL_BYTES] += outcome["size"]
        else:
            totals[REQUESTS] += 1
            totals[LATENCY_MS] += outcome["latency_ms"]
            totals[SENT] += outcome["sent"]
            totals[HITS] += not outcome["origin"]
            totals[LOCAL_HITS] += not outcome["origin"] and outcome["hops"] == 0


@kernel
def _copy_losses(outcomes: Records, losses: Records) -> int:
    count = 0
    for outcome in outcomes:
        if outcome["loss"]:
            loss = losses[count]
            loss["time"] = outcome["time"]
            loss["digest"] = outcome["digest"]
            loss["node"] = outcome["node"]
            loss["peer"] = outcome["blamed"]
            loss["reason"] = outcome["loss"]
            count += 1
    return count
