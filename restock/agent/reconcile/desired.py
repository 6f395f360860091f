"""The desired state of one node, as read from Kafka."""

from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace

from restock.agent.node_plan import NodePlan, Routes, node_plan_for
from restock.agent.site import Site
from restock.config import KafkaSettings
from restock.consumers.nodes import HeartbeatReader, PurgeReader
from restock.consumers.plans import PlanReader


@dataclass(frozen=True)
class DesiredState:
    """What one node should be doing: its share of the plan, and the purges that are under way."""

    node_plan: NodePlan
    purges: dict[int, str] = field(default_factory=dict)
    """By offset, the purges that some node has not confirmed."""
    purged: int = 0
    """The offset up to which this node is known to have carried them out."""
    purges_id: str = ""
    """Kafka's id of the topic that these offsets count in."""

    @property
    def routes(self) -> Routes:
        return replace(self.node_plan.routes, direct=frozenset(self.purges.values()))

    def purges_from(self, offset: int) -> dict[int, str]:
        return {at: key for at, key in self.purges.items() if at >= offset}


class DesiredStateReader:
    """The reader of this node's desired state. Until the topics hold a plan, `last` stands."""

    def __init__(self, kafka: KafkaSettings, site: Site, last: DesiredState | None = None) -> None:
        self._site = site
        self._desired = last
        self._with_agents: set[str] | None = None
        """None until the first reading."""
        with ExitStack() as opened:
            self._plans = opened.enter_context(closing(PlanReader(kafka)))
            self._heartbeats = opened.enter_context(closing(HeartbeatReader(kafka)))
            self._purges = opened.enter_context(closing(PurgeReader(kafka)))
            self.close = opened.pop_all().close

    def has_purges(self) -> bool:
        """Whether any purge is under way. Asking takes a third of the work of `read`."""
        return self._desired is None or bool(self._purges.since(0))

    def read(self) -> DesiredState:
        """The desired state now. It is the same object as last time if nothing has changed."""
        site, last = self._site, self._desired
        rounds = sum(1 for _ in self._plans.rounds())
        beats = self._heartbeats.latest()
        with_agents = {peer.name for peer in site.peers} & beats.keys()
        if last is None or rounds or (self._plans.plan.round and with_agents != self._with_agents):
            node_plan = node_plan_for(site, self._plans.plan, with_agents)
        else:
            node_plan = last.node_plan
        topic = self._purges.id
        done = {name: beat.purged_in(topic) for name, beat in beats.items()}
        purged = done.get(site.node.name, 0)
        purges = self._purges.since(min([purged, *(done[name] for name in with_agents)]))
        same = last is not None and (purges, topic) == (last.purges, last.purges_id)
        if last is None or node_plan is not last.node_plan or not same or self._with_agents is None:
            last = DesiredState(node_plan, purges, purged, topic)
        self._desired, self._with_agents = last, with_agents
        return last
