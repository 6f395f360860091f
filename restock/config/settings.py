"""All the settings, as one document."""

from pathlib import Path

from restock.config.agent import AgentSettings
from restock.config.fleet import FleetSettings
from restock.config.kafka import KafkaSettings
from restock.config.logs import LogSettings
from restock.config.policy import PolicySettings
from restock.config.section import Section
from restock.config.service import CountSettings, HttpSettings, StreamSettings


class Settings(Section):
    fleet: FleetSettings = FleetSettings()
    policy: PolicySettings = PolicySettings()
    logs: LogSettings = LogSettings()
    stream: StreamSettings = StreamSettings()
    count: CountSettings = CountSettings()
    kafka: KafkaSettings = KafkaSettings()
    http: HttpSettings = HttpSettings()
    agent: AgentSettings = AgentSettings()
    state_dir: Path = Path("restock-state")
    """Where the service keeps what must outlive it."""
