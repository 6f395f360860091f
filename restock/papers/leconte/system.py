"""This module models the system that Leconte et al. measure."""

from dataclasses import dataclass

import numpy as np

from restock.controller.placement import mean_field
from restock.controller.placement.problem import Problem
from restock.papers.even_fleets import even_problem
from restock.simulator.loss_network import LossNetwork, Rule
from restock.support.arrays import Floats, Ints

STEP = 10
"""The time between two counts of the replicas, in mean service times."""


@dataclass(frozen=True)
class Trial:
    """A trial holds the measurements of one simulated run. Its arrays have a value per object."""

    inefficiency: float
    """The share of the scored requests that were lost."""
    loss_rate: Floats
    """Each object's losses in a mean service time."""
    idle: Floats
    """The mean number of idle replicas that a request for the object finds."""
    replicas: Ints
    """Each object's number of replicas, with a row for the start and one after each `STEP`."""


@dataclass(frozen=True)
class SmallServers:
    """This model is a fleet of many servers that can each serve one request at a time.

    Each server holds `storage` objects, all of one size, and requests arrive as a Poisson process.
    """

    load: Floats
    """Each object's requests in a mean service time, which is the unit of time."""
    servers: int
    storage: int

    @classmethod
    def zipf(cls, skew: float) -> "SmallServers":
        """Return the paper's system of 200 objects on 2,000 servers, at a load of 0.9.

        The paper's formula for the request rates lacks a factor n, which is restored here.
        """
        weights = np.arange(1, 201) ** -skew
        return cls(0.9 * 2000 * weights / weights.sum(), servers=2000, storage=10)

    def problem(self, seed: int) -> Problem:
        rates = np.outer(self.load * 3600, np.full(self.servers, 1 / self.servers))
        return even_problem(rates, self.storage, peer_ms=0, origin_ms=1, slots=1, seed=seed)

    def theta(self, replicas: Ints) -> float:
        return mean_field.fixed_point(self.load, replicas, self.servers, self.storage)

    def loss_rate_by_chain(self, replicas: Ints) -> Floats:
        return self.load * mean_field.loss_chance(self.load, replicas, self.theta(replicas))

    def inefficiency_by_chain(self, replicas: Ints) -> float:
        return float(self.loss_rate_by_chain(replicas).sum() / self.load.sum())

    def run(
        self,
        gains: Floats,
        duration: int,
        seed: int,
        rule: Rule | None = None,
        virtual: bool = False,
    ) -> Trial:
        """Simulate the system for `duration` mean service times, from the placement `gains`.

        With a `rule`, the placement adapts to losses and only the second half of the run is scored.
        Without one, the placement is fixed and all but the first `STEP` is scored.
        """
        ones = np.ones(self.servers, np.int64)
        size = np.ones(len(self.load), np.int64)
        network = LossNetwork(gains > 0, size, self.storage * ones, ones, rule or Rule.RANDOM, seed)
        random, objects = np.random.default_rng([seed, 1]), network.objects
        replicas, unscored = [objects["replicas"].copy()], STEP if rule is None else duration // 2
        for start in range(0, duration, STEP):
            if start == unscored:
                objects["requests"] = objects["losses"] = objects["idle_seen"] = 0
            rows = np.repeat(np.arange(len(self.load)), random.poisson(self.load * STEP))
            random.shuffle(rows)
            times = np.cumsum(random.exponential(size=len(rows) + 1))
            network.serve(start + times[:-1] * (STEP / times[-1]), rows, rule is not None, virtual)
            replicas.append(objects["replicas"].copy())
        return Trial(
            float(objects["losses"].sum() / objects["requests"].sum()),
            objects["losses"] / (duration - unscored),
            objects["idle_seen"] / objects["requests"],
            np.array(replicas),
        )
