"""The plan's record types as the first release's agents decode them. They never change."""

import msgspec


class Versioned(msgspec.Struct, frozen=True, kw_only=True):
    version: int = 1


class Group(Versioned, frozen=True):
    nodes: list[str]
    owners: list[int]
    next: str | None = None
    bins: list[bytes] = []
    tenant: int | None = None


class Round(Versioned, frozen=True):
    round: int
    time: float
    cause: str
    route: str
    eviction: str
    front: float | None
    detour: float
    down: list[str]
    capacity: dict[str, int]
    placements: dict[int, int]
    placements_id: str = ""
    closed: bool = False
    fill_budget: int | None = None
