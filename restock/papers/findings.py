"""This module defines what a paper's experiments are given, and what they yield."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf
from pathlib import Path
from statistics import fmean, stdev
from typing import Any, NamedTuple

from matplotlib.figure import Figure


@dataclass(frozen=True)
class Run:
    """A run holds the options of `restock reproduce` that every paper's experiments receive."""

    quick: bool = False
    """Whether to use fewer seeds and shorter or smaller experiments, with the same tolerances."""
    topology: Path | None = None
    """The user's copy of the Interoute map, for the papers that use it."""


class Tolerance(NamedTuple):
    """A tolerance is the range of measurements, ends included, for which a claim holds.

    It is chosen before the experiment is first run, and is not fitted to the result.
    """

    low: float = -inf
    high: float = inf

    @classmethod
    def around(cls, published: float, share: float) -> "Tolerance":
        return cls(published - abs(published) * share, published + abs(published) * share)

    def __str__(self) -> str:
        if self.low == -inf:
            return f"at most {self.high:.3g}"
        return (
            f"at least {self.low:.3g}" if self.high == inf else f"{self.low:.3g} to {self.high:.3g}"
        )


@dataclass(frozen=True)
class Claim:
    """A claim is one result that a paper states, together with restock's measurement of it."""

    text: str
    """What is measured, with its unit."""
    published: float | str
    """The paper's figure, or its words where it gives a range or a ranking."""
    tolerance: Tolerance
    by_seed: Sequence[float]
    """One measurement for each seed, or a single one if nothing is random."""
    cause: str = ""
    """The likely reason, if the claim fails. It is not shown while the claim holds."""

    @property
    def measured(self) -> float:
        return fmean(self.by_seed)

    @property
    def spread(self) -> float:
        """The standard deviation over the seeds."""
        return stdev(map(float, self.by_seed)) if len(self.by_seed) > 1 else 0.0

    @property
    def holds(self) -> bool:
        return bool(self.tolerance.low <= self.measured <= self.tolerance.high)

    @property
    def likely_cause(self) -> str | None:
        return None if self.holds else self.cause or "Not known."

    def figures(self) -> dict[str, Any]:
        """Return the claim as data for JSON. An infinite end of the tolerance becomes null."""
        return {
            "claim": self.text,
            "published": self.published,
            "measured": self.measured,
            "holds": self.holds,
            "spread": self.spread,
            "seeds": len(self.by_seed),
            "tolerance": [None if abs(end) == inf else end for end in self.tolerance],
            "cause": self.likely_cause,
        }


class Plot(NamedTuple):
    """A plot is a figure that an experiment yields, to be drawn and saved as SVG."""

    name: str
    """The plot's part of the file name, which is `PAPER-NAME.svg`."""
    title: str
    paint: Callable[[Figure], None]
    """A function that draws the plot on an empty figure, which has the report's style."""
