"""This package checks the claims of Leconte, Lelarge and Massoulié.

The paper is "Adaptive Replication in Distributed Content Delivery Networks". Inefficiency is the
share of requests that are lost, because they find no idle server that holds their object. "The
chain" is the paper's mean-field Markov chain, which predicts losses without simulation.

A figure computed from the chain must match the paper to within 5%, and a simulated one to within
10%. Where fewer than 1 request in 1,000 is lost, a factor of 1.5 is accepted, because such losses
come in bursts and the paper reports only one run.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from restock.controller.placement import PLACEMENTS, mean_field
from restock.controller.placement.scattering import scattered
from restock.papers.findings import Claim, Plot, Run, Tolerance
from restock.papers.leconte.adaptive import adaptive_claims
from restock.papers.leconte.system import SmallServers, Trial

_PROPORTIONAL = {0.8: (5.69e-3, 5.46e-3), 1.2: (11.8e-3, 11.6e-3)}
"""The published inefficiency of proportional replication (Table I), by Zipf exponent. Each pair is
the simulated figure and the chain's.
"""
_OPTIMISED = {0.8: 5.1e-4, 1.2: 1.6e-6}
"""The published inefficiency of the optimised replication of Eq. 5, by Zipf exponent."""
_STATIC = "proportional", "optimised", "marginal"
_CLASS_LOAD = "The paper's rates and 3,800 servers make a load of 0.895, and its figures fit 0.9."
_ROUNDING = (
    "The paper's figure comes from Eq. 2, which approximates the chain, and it does not say how "
    "replicas were rounded. Rounding them down adds 5%."
)


def experiments(run: Run) -> Iterator[Claim | Plot]:
    seeds, duration = (range(2), 1000) if run.quick else (range(3), 10_000)
    yield from _classes(seeds, duration)
    static = {}
    for skew in _PROPORTIONAL:
        system = SmallServers.zipf(skew)
        static[skew] = {
            name: [
                system.run(PLACEMENTS[name](system.problem(seed)), duration, seed) for seed in seeds
            ]
            for name in _STATIC
        }
        yield from _static_claims(skew, system, static[skew])
    yield Plot(
        "static", "Losses under each static replication", lambda figure: _paint(figure, static)
    )
    yield from adaptive_claims(run, static)


def _classes(seeds: range, duration: int) -> Iterator[Claim]:
    """Yield the claims of Table I about the model with three classes of popularity."""
    members = [200, 400, 400]
    kind = np.repeat(np.arange(3), members)
    system = SmallServers(np.array([9.0, 3, 1])[kind], servers=3800, storage=20)
    replicas = np.array([200, 67, 23])[kind]
    trials = [
        system.run(scattered(system.problem(seed), replicas), duration, seed) for seed in seeds
    ]
    theta = system.theta(replicas)
    text, by_chain = (
        "Class model: inefficiency by the chain",
        system.inefficiency_by_chain(replicas),
    )
    yield _near(text, 9.20e-3, 0.05, [by_chain], _CLASS_LOAD)
    busier = replace(system, load=system.load * 0.9 * system.servers / system.load.sum())
    yield _near(
        f"{text}, at a load of 0.9", 9.20e-3, 0.05, [busier.inefficiency_by_chain(replicas)]
    )
    yield _near(
        "Class model: inefficiency",
        9.68e-3,
        0.1,
        [each.inefficiency for each in trials],
        _CLASS_LOAD,
    )
    idle = mean_field.mean_idle(system.load, replicas, theta)
    for number, (simulated, chain) in enumerate([(21.7, 21.6), (7.28, 7.25), (2.51, 2.50)]):
        text, these = f"Class {number + 1}: idle replicas", kind == number
        yield _near(f"{text} by the chain", chain, 0.05, [idle[these].mean()])
        yield _near(text, simulated, 0.1, [each.idle[these].mean() for each in trials])
    lost = [each.loss_rate[kind == 2].mean() for each in trials]
    yield _near("Class 3: losses of an object in a unit of time", 79.4e-3, 0.1, lost, _CLASS_LOAD)


def _static_claims(
    skew: float, system: SmallServers, trials: dict[str, list[Trial]]
) -> Iterator[Claim]:
    proportional, optimised, marginal = (
        np.array([each.inefficiency for each in trials[name]]) for name in _STATIC
    )
    simulated, chain = _PROPORTIONAL[skew]
    by_chain = {
        name: [system.inefficiency_by_chain(each.replicas[0]) for each in trials[name]]
        for name in _STATIC
    }
    text = f"Zipf {skew}, proportional: inefficiency"
    yield _near(f"{text} by the chain", chain, 0.05, by_chain["proportional"][:1], _ROUNDING)
    yield _near(text, simulated, 0.1, proportional.tolist())
    published = _OPTIMISED[skew]
    yield Claim(
        f"Zipf {skew}, Eq. 5: inefficiency",
        published,
        Tolerance(published / 1.5, published * 1.5),
        optimised.tolist(),
        f"The paper's own chain gives {np.mean(by_chain['optimised']):.1e} for Eq. 5, and "
        f"{np.mean(by_chain['marginal']):.1e} for the best replication that it can find.",
    )
    yield Claim(
        f"Zipf {skew}: losses under proportional over those under Eq. 5",
        "far more",
        Tolerance(low=5),
        (proportional / optimised).tolist(),
    )
    yield Claim(
        f"Zipf {skew}: losses under marginal (ours) over those under Eq. 5",
        "Eq. 5 leaves room for a correction",
        Tolerance(high=1),
        (marginal / optimised).tolist(),
    )


def _near(
    text: str, published: float, share: float, by_seed: list[float], cause: str = ""
) -> Claim:
    return Claim(text, published, Tolerance.around(published, share), by_seed, cause)


def _paint(figure: Figure, static: dict[float, dict[str, list[Trial]]]) -> None:
    """Draw the paper's Figures 2 and 3."""
    for axes, (skew, trials) in zip(
        figure.subplots(1, 2, sharey=True), static.items(), strict=True
    ):
        system = SmallServers.zipf(skew)
        ranks = np.arange(1, len(system.load) + 1)
        for name, runs in trials.items():
            lost = np.mean([each.loss_rate for each in runs], axis=0)
            [dots] = axes.semilogy(ranks[lost > 0], lost[lost > 0], ".", markersize=3, label=name)
            axes.plot(
                ranks,
                system.loss_rate_by_chain(runs[0].replicas[0]),
                color=dots.get_color(),
                linewidth=1,
            )
        axes.set(
            title=f"Zipf {skew}: simulated (dots) and by the chain (lines)",
            xlabel="Rank",
            ylim=(1e-5, 1),
        )
    figure.axes[0].set_ylabel("Losses in a unit of time")
    figure.axes[0].legend()
