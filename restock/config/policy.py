"""The `policy` section: how the controller decides."""

from pydantic import NonNegativeFloat, NonNegativeInt

from restock.config.section import Section
from restock.config.units import PositiveDuration


class PolicySettings(Section):
    name: str = "auto"
    """The preset that the other settings adjust."""
    origin_cost: NonNegativeFloat = 30
    """The latency, in ms, that it is worth adding to spare the origin one MB."""
    peer_cost: NonNegativeFloat = 0
    """The latency, in ms, that it is worth adding to keep one MB off the links between nodes."""
    half_life: PositiveDuration = 2 * 86400
    """The longest memory of the demand estimates."""
    round: PositiveDuration = 3600
    """The time between full plans. Rounds come sooner at first and when demand drifts."""
    seed: NonNegativeInt = 0
    """Fixes every random choice."""
