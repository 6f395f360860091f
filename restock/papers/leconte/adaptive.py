"""This module checks the adaptive replication rules of Leconte et al., section V-C.

Every trial starts from proportional replication.
"""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from restock.controller.placement import PLACEMENTS
from restock.papers.findings import Claim, Plot, Run, Tolerance
from restock.papers.leconte.system import STEP, SmallServers, Trial
from restock.simulator.loss_network import Rule
from restock.support.arrays import Floats

_SCHEMES = {
    "RANDOM": (Rule.RANDOM, False),
    "LRL": (Rule.LRL, False),
    "RANDOM, virtual": (Rule.RANDOM, True),
    "LRL, virtual": (Rule.LRL, True),
    "LFL": (Rule.LFL, False),
}
"""For each scheme, the rule that picks which object gives up a replica, and whether virtual losses
also trigger it.
"""
_PLOTTED = [*_SCHEMES][:4]
"""The four schemes that the paper plots. It describes LFL too, but does not run it."""
_TOP, _BOTTOM = slice(0, 20), slice(-20, None)
"""The most and the least popular tenth of the objects."""
_SETTLING = (
    "A rule has not settled when the run ends, as the plot shows: RANDOM needs far more than "
    "10,000 units of time, and LRL about 5,000. The paper does not say how long it ran them."
)


def adaptive_claims(
    run: Run, static: dict[float, dict[str, list[Trial]]]
) -> Iterator[Claim | Plot]:
    """Yield the claims about the adaptive rules, and their plot.

    `static` holds the trials of each static placement, by Zipf exponent, to compare them with.
    """
    duration, seeds = 2000 if run.quick else 10_000, range(len(static[0.8]["optimised"]))
    trials = {name: _trials(0.8, name, duration, seeds) for name in _SCHEMES}
    for name in _PLOTTED:
        yield _beats_optimised(0.8, name, trials[name], static[0.8]["optimised"])
    yield Claim(
        "Zipf 0.8: losses under LFL over those under proportional",
        "adaptive rules lose far less",
        Tolerance(high=0.5),
        _loss_ratios(trials["LFL"], static[0.8]["proportional"]),
    )
    yield Claim(
        "Zipf 0.8, LRL: losses of the most popular tenth over those of the least",
        "equal",
        Tolerance(0.5, 2),
        [each.loss_rate[_TOP].sum() / each.loss_rate[_BOTTOM].sum() for each in trials["LRL"]],
    )
    ends = np.array([[_final(each, _BOTTOM) for each in trials[name]] for name in _PLOTTED])
    yield Claim(
        "Zipf 0.8: replicas of the least popular tenth, highest over lowest of four schemes",
        "the same",
        Tolerance(high=1.1),
        (ends.max(axis=0) / ends.min(axis=0)).tolist(),
        _SETTLING,
    )
    for slow, fast, least in (
        ("RANDOM", "LRL", 1),
        ("RANDOM", "RANDOM, virtual", 2),
        ("LRL", "LRL, virtual", 2),
    ):
        yield Claim(
            f"Zipf 0.8: time to get halfway under {slow} over that under {fast}",
            "longer" if least == 1 else "clearly longer",
            Tolerance(low=least),
            (_time_to_halfway(trials[slow], ends) / _time_to_halfway(trials[fast], ends)).tolist(),
        )
    yield Plot(
        "adaptive", "Replicas as the rules adapt, Zipf 0.8", lambda figure: _paint(figure, trials)
    )
    if not run.quick:
        for name in ("RANDOM", "LRL"):
            steeper = _trials(1.2, name, duration, seeds)
            yield _beats_optimised(1.2, name, steeper, static[1.2]["optimised"])


def _trials(skew: float, scheme: str, duration: int, seeds: range) -> list[Trial]:
    system, start = SmallServers.zipf(skew), PLACEMENTS["proportional"]
    return [
        system.run(start(system.problem(seed)), duration, seed, *_SCHEMES[scheme]) for seed in seeds
    ]


def _beats_optimised(skew: float, name: str, trials: list[Trial], optimised: list[Trial]) -> Claim:
    return Claim(
        f"Zipf {skew}: losses under {name} over those under Eq. 5",
        "fewer",
        Tolerance(high=1),
        _loss_ratios(trials, optimised),
        _SETTLING,
    )


def _loss_ratios(trials: list[Trial], others: list[Trial]) -> list[float]:
    return [
        one.inefficiency / other.inefficiency for one, other in zip(trials, others, strict=True)
    ]


def _final(trial: Trial, objects: slice) -> float:
    """Return these objects' mean number of replicas over the last quarter of the trial."""
    return float(trial.replicas[len(trial.replicas) * 3 // 4 :, objects].mean())


def _time_to_halfway(trials: list[Trial], ends: Floats) -> Floats:
    """Return, for each seed, the time that the least popular tenth takes to get halfway.

    Halfway is midway between its initial number of replicas and the mean of the final ones, `ends`.
    """
    times = []
    for trial in trials:
        replicas = trial.replicas[:, _BOTTOM].mean(axis=1)
        times.append(STEP * np.argmax(np.r_[replicas >= (replicas[0] + ends.mean()) / 2, True]))
    return np.array(times, float)


def _paint(figure: Figure, trials: dict[str, list[Trial]]) -> None:
    """Draw the paper's Figure 5."""
    tenths = {"The most popular tenth": _TOP, "The least popular tenth": _BOTTOM}
    for axes, (title, objects) in zip(figure.subplots(1, 2), tenths.items(), strict=True):
        for name, runs in trials.items():
            replicas = np.mean([each.replicas[1:, objects].mean(axis=1) for each in runs], axis=0)
            axes.semilogx(STEP * np.arange(1, len(replicas) + 1), replicas, linewidth=1, label=name)
        axes.set(title=title, xlabel="Time, in mean service times", ylabel="Mean replicas")
    figure.axes[0].legend()
