"""This module checks the claims of Sourlas et al. (2016).

The paper is "Efficient hash-routing and domain clustering techniques". Its section 5 has 100,000
objects, which each node ranks in its own order, and one request a second at each node. The first 6
hours warm the caches and are learnt from, and the next 12 are measured.

The paper does not state the Zipf exponent or the cache size of its main figure. The exponent here
is 0.7, as in its Figure 2. A cache holds 2% of the objects, the least that it calls sufficient.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from restock.controller.layout.layouts import Choice, Layouts
from restock.controller.layout.route import ROUTES
from restock.model.plan import Layout
from restock.papers.backbone import Backbone, catalogue, unit_requests
from restock.papers.che import hit_chances
from restock.papers.findings import Claim, Plot, Run, Tolerance
from restock.simulator import Simulator
from restock.simulator.stress import Stress

OBJECTS, SKEW, CACHE_SHARE = 100_000, 0.7, 0.02
WARM_UP_SECONDS, MEASURED_SECONDS = 6 * 3600, 12 * 3600
GROUPS = 1, 3, 5, 15
_SCHEMES = [
    *((route, "k-split", groups) for route in ("modulo", "bins") for groups in GROUPS),
    *(("bins", partition, 5) for partition in ("hybrid", "betweenness", "closeness")),
    ("on-path", "k-split", 1),
]
_BATCH = 500_000
_LARGER = 3


class _RoutingFigures(NamedTuple):
    """This tuple holds the figures of one routing scheme. Link stress is in objects a second."""

    latency_ms: float
    """The mean latency of the requests that a cache served, leaving out those sent to the origin.
    """
    hit_ratio: float
    mean_stress: float
    max_stress: float


class _RoutingExperiment:
    """This experiment measures every routing scheme on one seed's fleet and requests.

    `scale` multiplies the number of objects and the durations, so that a quick run can be smaller.
    """

    def __init__(self, backbone: Backbone, seed: int, scale: float) -> None:
        random, objects = np.random.default_rng(seed), int(OBJECTS * scale)
        self._fleet = fleet = backbone.fleet(random, int(objects * CACHE_SHARE))
        self._seconds = MEASURED_SECONDS * scale
        self._popularity = np.arange(1, objects + 1) ** -SKEW
        self._popularity /= self._popularity.sum()
        self._rankings = np.array([random.permutation(objects) for _ in fleet.names], np.int32)
        digests = catalogue(random, objects)

        def requests(seconds: float) -> Any:
            nodes = random.integers(len(fleet), size=int(seconds * len(fleet)))
            ranks = random.choice(objects, len(nodes), p=self._popularity)
            return unit_requests(digests[self._rankings[nodes, ranks]], nodes)

        self._warm_up, self._measured = requests(WARM_UP_SECONDS * scale), requests(self._seconds)
        self._layouts = Layouts(fleet, self._warm_up)
        self.results = {scheme: self._measure(self._layout(*scheme)) for scheme in _SCHEMES}
        self.che_hit_ratio = self._che(5, 1)
        self.che_loss_if_larger = 1 - self._che(5, _LARGER) / self._che(1, _LARGER)
        del self._warm_up, self._measured, self._layouts, self._rankings

    def _layout(self, route: str, partition: str, groups: int) -> Layout:
        return self._layouts.build(Choice(route, partition, groups, ROUTES[route].fronts[0])).layout

    def _measure(self, layout: Layout) -> _RoutingFigures:
        simulator, stress = Simulator(self._fleet, layout), Stress(self._fleet)
        hits, latency_ms = 0, 0.0
        for start in range(0, len(self._warm_up), _BATCH):
            simulator.serve(self._warm_up[start : start + _BATCH])
        for start in range(0, len(self._measured), _BATCH):
            outcomes = simulator.serve(self._measured[start : start + _BATCH])
            stress.add(outcomes)
            hits += int(np.count_nonzero(~outcomes["origin"]))
            latency_ms += outcomes["latency_ms"][~outcomes["origin"]].sum()
        rates = stress.by_link(self._seconds)
        return _RoutingFigures(
            latency_ms / hits, hits / len(self._measured), rates.mean(), rates.max()
        )

    def _che(self, groups: int, factor: float) -> float:
        """Estimate the hit ratio under modulo hashing by Che's approximation.

        Each group is treated as one large cache, with its capacity multiplied by `factor`.
        """
        hits, size = 0.0, np.ones(len(self._popularity), np.int64)
        for members in self._layout("modulo", "k-split", groups).groups:
            rates = np.zeros(len(size))
            for node in members:
                rates[self._rankings[node]] += self._popularity
            capacity = factor * self._fleet.capacity[members].sum()
            hits += float(rates @ hit_chances(rates, size, capacity))
        return hits / len(self._fleet)


def experiments(run: Run) -> Iterator[Claim | Plot]:
    backbone = Backbone(run.topology)
    scales = [0.1] if run.quick else [1.0] * 3
    seeds = [_RoutingExperiment(backbone, seed, scale) for seed, scale in enumerate(scales)]
    for claim in _claims(seeds):
        yield replace(claim, text=claim.text + backbone.remark)
    yield Plot("groups", "Hash routing by the number of groups", _by_groups(seeds))


def _figures(
    seeds: list[_RoutingExperiment],
    name: str,
    groups: int,
    route: str = "bins",
    by: str = "k-split",
) -> Any:
    return np.array([getattr(seed.results[route, by, groups], name) for seed in seeds])


def _claims(seeds: list[_RoutingExperiment]) -> Iterator[Claim]:
    def of(name: str, groups: int, route: str = "bins", by: str = "k-split") -> Any:
        return _figures(seeds, name, groups, route, by)

    def cut(name: str, groups: int) -> Any:
        return 100 * (1 - of(name, groups) / of(name, 1))

    half = "up to 50 to 60", Tolerance(40, 70)
    yield Claim(
        "Cut in the latency of hits, in %, with 5 groups", *half, cut("latency_ms", 5).tolist()
    )
    loss = 100 * np.mean([seed.che_loss_if_larger for seed in seeds])
    yield Claim(
        "Hits lost, in %, with 5 groups",
        "5 to 10",
        Tolerance(high=12.5),
        cut("hit_ratio", 5).tolist(),
        "Rankings that differ at every node add up to nearly even demand, so a group's hits follow "
        "the share of the catalogue that it can hold. The paper's caches may be larger: at "
        f"{_LARGER * CACHE_SHARE:.0%} each, Che's approximation gives a loss of {loss:.0f}%.",
    )
    gains = [100 * (1 - of("latency_ms", n) / of("latency_ms", n, "modulo")) for n in GROUPS]
    yield Claim(
        "Cut in the latency of hits, in %, by bins against modulo, at the best number of groups",
        "up to 25",
        Tolerance.around(25, 0.4),
        np.max(gains, axis=0).tolist(),
        "It grows with the Zipf exponent and with how far the nodes' rankings differ, and the "
        "paper states neither for this figure.",
    )
    yield Claim(
        "Hit ratio of bins less that of modulo, with 5 groups",
        "the same",
        Tolerance(-0.02, 0.02),
        (of("hit_ratio", 5) - of("hit_ratio", 5, "modulo")).tolist(),
        "Bins even out the requests of the warm-up and not the objects, so some nodes have more "
        "to hold than others.",
    )
    for name, word in (("mean_stress", "average"), ("max_stress", "maximum")):
        yield Claim(
            f"Cut in {word} link stress, in %, at the best number of groups",
            *half,
            np.max([cut(name, groups) for groups in GROUPS[1:]], axis=0).tolist(),
            "The hits that are lost become fetches, which all cross the map from one origin. "
            "The paper loses few hits, and gives each object an exit of its own.",
        )
    yield Claim(
        "Latency with medoids by betweenness over that by average distance, with 5 groups",
        "lower",
        Tolerance(high=1),
        (of("latency_ms", 5, by="betweenness") / of("latency_ms", 5, by="closeness")).tolist(),
        "Both pick medoids that are close together, and the draw of link latencies decides.",
    )
    yield Claim(
        "Hit ratio of on-path caching",
        0.16,
        Tolerance.around(0.16, 0.25),
        of("hit_ratio", 1, "on-path").tolist(),
        "Every cache here is also filled by the misses of all the nodes behind it, whose rankings "
        "differ from its own. The paper does not state its cache size or exponent.",
    )
    yield Claim(
        "Hit ratio by Che's approximation less the simulator's, under modulo with 5 groups",
        "very accurate",
        Tolerance(-0.01, 0.01),
        ([seed.che_hit_ratio for seed in seeds] - of("hit_ratio", 5, "modulo")).tolist(),
    )


_LABELS = {
    "latency_ms": "latency of hits (ms)",
    "hit_ratio": "hit ratio",
    "mean_stress": "objects a second on a link",
    "max_stress": "on the busiest link",
}


def _by_groups(seeds: list[_RoutingExperiment]) -> Callable[[Figure], None]:
    def paint(figure: Figure) -> None:
        for axes, (name, label) in zip(figure.subplots(1, 4), _LABELS.items(), strict=True):
            for route, partition in dict.fromkeys(scheme[:2] for scheme in _SCHEMES):
                counts = [n for *scheme, n in _SCHEMES if scheme == [route, partition]]
                means = [_figures(seeds, name, n, route, partition).mean() for n in counts]
                text = route if route == "on-path" else f"{route}, {partition}"
                axes.plot(counts, means, "o-", label=text)
            axes.set(xlabel="groups", ylabel=label)
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)

    return paint
