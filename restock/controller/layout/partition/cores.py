"""Core nodes join the groups in turn (Tuncer et al., 2016, section IV-A).

As a result no group consists of core nodes alone, and the groups' numbers of core nodes differ by
at most one.
"""

import numpy as np

from restock.model.fleet.fleet import Fleet
from restock.support.arrays import Ints


def with_cores(fleet: Fleet, edges: Ints, their_groups: Ints) -> Ints:
    """Each node's group, given the groups of the edge nodes.

    In each turn every group gets one core node, and the closest pairs are matched first.
    """
    group_of = np.full(len(fleet), -1)
    group_of[edges] = their_groups
    cores = np.flatnonzero(group_of < 0)
    members = their_groups[:, None] == np.arange(their_groups.max() + 1)
    mean_ms = fleet.latency_ms[np.ix_(edges, cores)].T @ members / members.sum(axis=0)
    served = np.zeros(members.shape[1], bool)
    for _ in cores:
        core, group = divmod(int(np.where(served, np.inf, mean_ms).argmin()), len(served))
        group_of[cores[core]], mean_ms[core], served[group] = group, np.inf, True
        served &= not served.all()
    return group_of
