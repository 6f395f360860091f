"""This module checks the claims of Najaflou et al.

The paper is "Popularity-based hierarchical caching for next generation CDNs". Its section 5 has 7
nodes in one data centre, 100 objects, five Zipf exponents and ten tests. A first run without
shields provides the requests and loads from which the groups and shields are chosen. The paper
states no cache size or latency. Here a node holds 10 objects, and is 1 ms from its peers and 50 ms
from the origin.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from restock.config import FleetSettings, NodeSettings
from restock.controller.layout.layouts import Choice, Layouts
from restock.controller.simulation.loads import loads_of
from restock.model.fleet.inference import build_fleet
from restock.model.plan import Layout
from restock.model.traffic.events import encode_requests, request_frame
from restock.papers.findings import Claim, Plot, Run, Tolerance
from restock.simulator import Score, Simulator
from restock.simulator.workloads import zipf
from restock.support.arrays import Floats

SKEWS = 1.35, 1.45, 1.85, 2.0, 2.15
OBJECTS, HELD = 100, 10
_TASTES = ("a", "b", "c"), ("d", "e"), ("f", "g")
_REQUESTS, _SECONDS = 14_000, 3600
_SCHEMES = "no shield", "arbitrary shield", "markov-tf-idf", "markov"
_FLAT, _ARBITRARY, _PUBLISHED, _COSINE = range(4)
_HITS, _LATENCY = range(2)


def experiments(run: Run) -> Iterator[Claim | Plot]:
    alike, regional = (
        np.array(
            [[_test(seed, skew, share) for skew in SKEWS] for seed in range(10 - 7 * run.quick)]
        )
        for share in (0.0, 0.9)
    )

    def gain(results: Floats, scheme: int, figure: int, rival: int = _ARBITRARY) -> list[float]:
        """Return each seed's gain over `rival` in %, averaged over the Zipf exponents."""
        change = results[:, :, scheme, figure] / results[:, :, rival, figure] - 1
        gains: list[float] = (change.mean(axis=1) * (100 if figure == _HITS else -100)).tolist()
        return gains

    for figure, text, published in ((_HITS, "More hits", 9.05), (_LATENCY, "Less latency", 7.39)):
        yield Claim(
            f"{text} than with an arbitrary shield, in %, with the published weight",
            published,
            Tolerance.around(published, 0.5),
            gain(alike, _PUBLISHED, figure),
            "As the paper describes it, every node draws from one distribution and all are equal, "
            "so there are no groups to find and no better shield to choose.",
        )
        yield Claim(
            f"{text} than with an arbitrary shield, in %, with cosine and three planted tastes",
            published,
            Tolerance.around(published, 0.5),
            gain(regional, _COSINE, figure),
            "At these exponents a node's own ten objects serve most of its requests, so a shield "
            "has few misses left to save.",
        )
    yield Claim(
        "More hits than with no shield, in %, with the published weight",
        "more",
        Tolerance(low=0.1),
        gain(alike, _PUBLISHED, _HITS, _FLAT),
        "A shield is no larger than the other nodes, and holds much the same objects.",
    )

    def paint(figure: Figure) -> None:
        titles = "one taste, as in the paper", "three planted tastes"
        grid = figure.subplots(1, 4).reshape(2, 2)
        for pair, results, title in zip(grid, (alike, regional), titles, strict=True):
            for at, (axes, label) in enumerate(
                zip(pair, ("hit ratio", "latency (ms)"), strict=True)
            ):
                axes.plot(SKEWS, results[..., at].mean(axis=0), "o-", label=_SCHEMES)
                axes.set(xlabel=f"Zipf exponent\n{title}", ylabel=label)
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)

    yield Plot("shields", "Shields by the skew of demand", paint)


def _test(seed: int, skew: float, regional: float) -> list[tuple[float, float]]:
    """Return each scheme's hit ratio and mean latency in ms.

    The schemes learn from the first half of the requests, and are measured on the second.
    """
    frame = zipf(
        _TASTES,
        2 * _REQUESTS,
        2 * _SECONDS,
        objects=OBJECTS,
        skew=skew,
        regional=regional,
        size_spread=0,
        seed=seed,
    )
    nodes = {name: NodeSettings(origin_ms=50) for taste in _TASTES for name in taste}
    fleet = build_fleet(FleetSettings(nodes=nodes, capacity=HELD * frame["size"][0], latency_ms=1))
    before, after = np.split(encode_requests(request_frame(frame), fleet).events, 2)
    flat = Simulator(fleet, Layout.direct(len(fleet)))
    flat.serve(before)
    layouts = Layouts(fleet, before, loads=loads_of(fleet, {}, flat.take_work(), _SECONDS / 3600))
    one_group = layouts.build(Choice("shield")).layout
    anyone = np.full_like(one_group.owners, np.random.default_rng(seed).integers(len(fleet)))
    chosen = (layouts.build(Choice("idle-shield", name)).layout for name in _SCHEMES[_PUBLISHED:])
    results = []
    for layout in (Layout.direct(len(fleet)), replace(one_group, owners=anyone), *chosen):
        score = Score.zero(len(fleet))
        score.add(Simulator(fleet, layout).serve(after))
        results.append((score.hit_ratio, score.mean_latency_ms))
    return results
