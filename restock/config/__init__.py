"""This package defines restock's settings, and loads them."""

from restock.config.fleet import FleetSettings, NodeSettings
from restock.config.kafka import KafkaSettings
from restock.config.loading import load_settings
from restock.config.logs import LogSettings
from restock.config.policy import PolicySettings
from restock.config.service import HttpSettings, StreamSettings
from restock.config.settings import Settings

__all__ = [
    "FleetSettings",
    "HttpSettings",
    "KafkaSettings",
    "LogSettings",
    "NodeSettings",
    "PolicySettings",
    "Settings",
    "StreamSettings",
    "load_settings",
]
