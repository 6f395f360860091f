"""The `policy` section says how the controller decides."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, NonNegativeFloat, NonNegativeInt, PositiveInt

from restock.config.section import Section
from restock.config.units import PositiveDuration, Size

Step = Literal[
    "half-lives",
    "prior",
    "clusters",
    "calibration",
    "stickiness",
    "price",
    "prefill",
    "drift",
    "guard",
]


def _one_or_many(given: Any) -> Any:
    if given is None or given == "":
        return ()
    return (given,) if isinstance(given, str) else given


_Texts = Annotated[tuple[str, ...], BeforeValidator(_one_or_many)]


class PolicySettings(Section):
    """These settings choose the controller's methods, and set its costs and limits."""

    name: str = "auto"
    """The preset that chooses the five methods below, unless they are set. `restock policies` lists
    presets and methods."""
    partition: str | None = None
    """Which nodes form a group. `auto` tries several methods on recent traffic."""
    route: str | None = None
    """Where a miss on an unpinned object goes. `auto` tries several methods on recent traffic."""
    placement: str | None = None
    """What is pinned where."""
    reaction: str | None = None
    """What a run of losses triggers between rounds."""
    eviction: str | None = None
    """The rule for unpinned space. `auto` tries several rules on recent traffic."""
    groups: PositiveInt | None = None
    """The number of groups. Unset, it is searched for. Where no layouts are tried, it is the square
    root of the node count."""
    clusters: PositiveInt = 500
    """The clusters that a `cluster-` placement makes, or the objects that `most-popular` weighs."""
    per_tenant: bool | None = None
    """Whether each busy tenant has groups and owners of its own. Unset, the preset decides."""
    origin_cost: NonNegativeFloat = 30
    """The latency, in ms, that it is worth adding to spare the origin one MB. 0 plans for latency
    alone."""
    peer_cost: NonNegativeFloat = 0
    """The latency, in ms, that it is worth adding to keep one MB off the links between nodes."""
    half_life: PositiveDuration = 2 * 86400
    """The longest memory of the demand estimates."""
    round: PositiveDuration = 3600
    """The time between full plans. Rounds come sooner at first and when demand drifts."""
    fill_budget: Size | None = None
    """The bytes that a node may pre-fill in any hour. Unset, it is the node's capacity."""
    max_changes: NonNegativeInt = 100_000
    """How many copies may be pinned or unpinned from the start of one round to the next."""
    max_objects: int = Field(default=1_000_000, ge=10)
    """How many objects the estimates cover. Past that the coldest lose their pins and are
    forgotten. A quarter more may be held between rounds."""
    max_copies: int = Field(default=2_000_000, ge=10_000)
    """The most unpinned copies that each simulated fleet holds. Lower `stream.sample` to fit in
    it."""
    drain: _Texts = ()
    """Nodes that are left to plain LRU: they get no pins, and neither ask a peer nor are asked."""
    pin: _Texts = ()
    """Keys to pin on every node, from the first request for them."""
    ban: _Texts = ()
    """Keys never to pin."""
    without: Annotated[tuple[Step, ...], BeforeValidator(_one_or_many)] = ()
    """Steps to turn off, to see what each is worth."""
    seed: NonNegativeInt = 0
    """Fixes every random choice: the same events and seed give the same plans."""
