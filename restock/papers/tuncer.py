"""This module checks the claims of Tuncer et al. (2016).

The paper is "Scalable cache management for ISP-operated content delivery services". Its section V
has 100,000 objects, a Zipf exponent of 1.174, caches that each hold 1% of the objects, and a fifth
of the nodes in the core. For the number of edge nodes that request an object, it refers to an
earlier paper, with β = 2. Here the share (1 - rank / objects) ** β of the edge nodes request it.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from math import log10
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from restock.controller.layout.layouts import Choice, Layouts
from restock.controller.placement.greedy import greedy
from restock.controller.placement.problem import SPACE, Problem
from restock.controller.placement.two_phase import Placed, in_parallel, in_sequence
from restock.model.plan import CHANGE, Layout, Update
from restock.papers.backbone import Backbone, catalogue, unit_requests
from restock.papers.findings import Claim, Plot, Run, Tolerance
from restock.simulator import Score, Simulator
from restock.simulator.stress import Stress

OBJECTS, SKEW, BETA = 100_000, 1.174, 2
CAPACITY, CORE_SHARE = OBJECTS // 100, 0.2
GROUPS = 1, 4, 15, 40
ALTERATIONS = 0.0, 0.1, 0.2, 0.3, 0.4
_REQUESTS = 200_000
_ALWAYS_A_PEER = 1e12
"""An `origin_cost` at which any copy in the group beats the origin, as in the paper."""
_PLACEMENTS = {"two-phase": in_parallel, "sequential": in_sequence}


class _PlacementFigures(NamedTuple):
    """This tuple holds the figures of one placement: how it serves, and what it took to compute.

    `link_stress` is the mean over the links, in objects a second.
    """

    latency_ms: float
    hit_ratio: float
    link_stress: float
    iterations: int
    messages: int


_Results = dict[tuple[str, str, int, float], _PlacementFigures]
"""One seed's figures, keyed by the placement, the partition, the number of groups and the share of
objects whose ranks were altered.
"""


class _PlacementExperiment:
    """This experiment places objects on one seed's fleet, and measures each placement."""

    def __init__(self, backbone: Backbone, seed: int) -> None:
        self._random = random = np.random.default_rng(seed)
        self._fleet = fleet = backbone.fleet(random, CAPACITY, CORE_SHARE)
        self._digests = catalogue(random, OBJECTS)
        edges = np.setdiff1d(np.arange(len(fleet)), list(fleet.core)).astype(np.int16)
        popularity = np.arange(1, OBJECTS + 1) ** -SKEW
        popularity /= popularity.sum()
        reach = np.ceil(len(edges) * (1 - np.arange(OBJECTS) / OBJECTS) ** BETA).astype(int)
        places = random.permuted(np.tile(edges, (OBJECTS, 1)), axis=1)
        shares = (np.arange(len(edges)) < reach[:, None]) * (popularity / reach)[:, None]
        rates = np.zeros((OBJECTS, len(fleet)), np.float32)
        np.put_along_axis(rates, places, shares * 3600 * len(edges), axis=1)
        self._ranks = random.choice(OBJECTS, _REQUESTS, p=popularity)
        self._nodes = places[self._ranks, random.integers(reach[self._ranks])]
        self._seconds = _REQUESTS / len(edges)
        space, nothing = np.zeros(len(fleet), SPACE), np.zeros(rates.shape, bool)
        space["room"] = space["unpinned"] = CAPACITY
        size = np.ones(OBJECTS, np.int64)
        self._problem = Problem(fleet, rates, size, space, nothing, nothing, _ALWAYS_A_PEER, 0)

    def in_groups(self, placement: str, partition: str, groups: int) -> _Results:
        layout = Layouts(self._fleet).build(Choice("nearest", partition, groups)).layout
        placed = _PLACEMENTS[placement](self._problem.within(layout.group_of))
        altered = (placement, partition) == ("two-phase", "balanced") and groups in (1, 15)
        simulator = self._filled(placed, replace(layout, detour=_ALWAYS_A_PEER))
        return {
            (placement, partition, groups, share): self._measure(simulator, placed, share)
            for share in ALTERATIONS[: None if altered else 1]
        }

    def by_greedy(self) -> _Results:
        gains = greedy(replace(self._problem, origin_cost=0))
        placed = Placed(gains, int(np.count_nonzero(gains)), 0)
        simulator = self._filled(placed, Layout.direct(len(self._fleet)))
        return {("greedy", "balanced", 1, 0): self._measure(simulator, placed, 0)}

    def _filled(self, placed: Placed, layout: Layout) -> Simulator:
        rows, nodes = np.nonzero(placed.gains)
        pins = np.zeros(len(rows), CHANGE)
        pins["digest"], pins["node"] = self._digests[rows], nodes
        pins["size"], pins["fill"] = 1, True
        simulator = Simulator(self._fleet, layout)
        simulator.apply(Update(0, 0, "round", pins))
        return simulator

    def _measure(self, simulator: Simulator, placed: Placed, altered: float) -> _PlacementFigures:
        """Serve the requests after the share `altered` of the objects have traded popularity ranks.

        The paper's text gives that share as one of caches. Here it is a share of objects.
        """
        digests = self._digests.copy()
        chosen = self._random.choice(OBJECTS, int(altered * OBJECTS), replace=False)
        digests[chosen] = self._random.permutation(digests[chosen])
        outcomes = simulator.serve(unit_requests(digests[self._ranks], self._nodes))
        score, stress = Score.zero(len(self._fleet)), Stress(self._fleet)
        score.add(outcomes)
        stress.add(outcomes)
        mean_stress = float(stress.by_link(self._seconds).mean())
        return _PlacementFigures(score.mean_latency_ms, score.hit_ratio, mean_stress, *placed[1:])


def experiments(run: Run) -> Iterator[Claim | Plot]:
    backbone, seeds = Backbone(run.topology), []
    plans = [("two-phase", "balanced", groups) for groups in GROUPS]
    plans += [("sequential", "balanced", groups) for groups in GROUPS[: 1 if run.quick else None]]
    plans += [("two-phase", "k-split", groups) for groups in GROUPS[1:] if not run.quick]
    for seed in range(1 if run.quick else 3):
        experiment = _PlacementExperiment(backbone, seed)
        seeds.append(results := experiment.by_greedy())
        for plan in plans:
            results |= experiment.in_groups(*plan)
    for claim in _claims(seeds):
        yield replace(claim, text=claim.text + backbone.remark)
    yield Plot("groups", "Placement by the number of groups", _by_groups(seeds))
    yield Plot("alteration", "Two-phase placement after popularity changes", _by_alteration(seeds))


def _claims(seeds: list[_Results]) -> Iterator[Claim]:
    def of(figure: str, groups: int = 1, placement: str = "two-phase", altered: float = 0) -> Any:
        key = placement, "balanced", groups, altered
        return np.array([getattr(results[key], figure) for results in seeds], float)

    demand = "The paper does not define how demand is spread over the edges, or a core's demand."
    yield Claim(
        "Iterations in one domain", 20, Tolerance(10, 40), of("iterations").tolist(), demand
    )
    for groups, published in ((1, 1.0), (4, 0.90), (40, 0.87)):
        yield Claim(
            f"Hit ratio with {groups} group{'s' * (groups > 1)}",
            published,
            Tolerance(published - 0.02, min(published + 0.02, 1)),
            of("hit_ratio", groups).tolist(),
            f"It depends on how early the first phase stops. {demand}",
        )
    causes = {
        "iterations": f"The first phase takes fewer iterations than in the paper. {demand}",
        "messages": "The paper does not say what it counts. Here a manager sends each other one "
        "in its group its demand, and then one message for each iteration in which it decides.",
    }
    for figure, power in (("iterations", 4), ("messages", 6)):
        fewer = of(figure, placement="sequential") / of(figure, GROUPS[-1])
        yield Claim(
            f"Powers of ten fewer {figure} with 40 groups than sequentially in one domain",
            power,
            Tolerance(power - 0.5, power + 0.5),
            [*map(log10, fewer)],
            causes[figure],
        )
    yield Claim(
        "Latency of two-phase over that of sequential placement, in one domain",
        "similar",
        Tolerance.around(1, 0.1),
        (of("latency_ms") / of("latency_ms", placement="sequential")).tolist(),
        "The parallel first phase stops while there is room, which then goes to local copies. "
        "The sequential one goes on until every object has a copy.",
    )
    yield Claim(
        "Latency of greedy over that of two-phase placement, in one domain",
        "lower",
        Tolerance(high=1),
        (of("latency_ms", placement="greedy") / of("latency_ms")).tolist(),
    )
    yield Claim(
        "Latency with 40 groups over that with 4",
        "lower",
        Tolerance(high=1),
        (of("latency_ms", 40) / of("latency_ms", 4)).tolist(),
        "More groups send more requests to the one origin, which is far from most nodes.",
    )
    yield Claim(
        "Rise in average link stress, in %, when 40% of the objects trade ranks, with 15 groups",
        60,
        Tolerance.around(60, 0.5),
        (100 * (of("link_stress", 15, altered=0.4) / of("link_stress", 15) - 1)).tolist(),
        "Most requests are local hits on a few objects, so there is little stress to start from, "
        "and each of those that loses its rank sends its requests across the map.",
    )


def _mean(seeds: list[_Results], figure: str, keys: list[tuple[str, str, int, float]]) -> Any:
    return np.mean([[getattr(results[key], figure) for key in keys] for results in seeds], axis=0)


_LABELS = {
    "latency_ms": "mean latency (ms)",
    "hit_ratio": "hit ratio",
    "link_stress": "objects a second on a link",
    "iterations": "iterations",
}


def _by_groups(seeds: list[_Results]) -> Callable[[Figure], None]:
    def paint(figure: Figure) -> None:
        for axes, (name, label) in zip(figure.subplots(1, 4), _LABELS.items(), strict=True):
            for scheme in dict.fromkeys(key[:2] for key in seeds[0]):
                keys = [key for key in seeds[0] if key[:2] == scheme and not key[3]]
                text = scheme[0] if scheme[0] == "greedy" else ", ".join(scheme)
                axes.plot([key[2] for key in keys], _mean(seeds, name, keys), "o-", label=text)
            axes.set(
                xlabel="groups", ylabel=label, yscale="log" if name == "iterations" else "linear"
            )
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)

    return paint


def _by_alteration(seeds: list[_Results]) -> Callable[[Figure], None]:
    def paint(figure: Figure) -> None:
        for axes, (name, label) in zip(figure.subplots(1, 3), _LABELS.items(), strict=False):
            for groups, text in ((1, "one domain"), (15, "15 groups")):
                keys = [("two-phase", "balanced", groups, share) for share in ALTERATIONS]
                axes.plot(ALTERATIONS, _mean(seeds, name, keys), "o-", label=text)
            axes.set(xlabel="share of objects that trade ranks", ylabel=label)
        axes.legend()

    return paint
