"""The `logs` section: how access logs are read."""

from restock.config.section import Section


class LogSettings(Section):
    format: str | None = None
    """The format's name. Detected from the content when unset."""
