"""The group's least busy member is its shield, and takes its misses (Najaflou et al., Algorithm 3).

Being the shield adds load. By the paper's rule the role would therefore move at every round, and
the old shield's copies would be wasted. Here a shield keeps the role until it is overloaded.
"""

import numpy as np

from restock.controller.layout.context import LayoutContext
from restock.controller.layout.route.shield import through_ms
from restock.model.node_reports import OVERLOADED
from restock.model.traffic.keys import SLOTS
from restock.support.arrays import Ints


def idle_shield(context: LayoutContext, members: Ints) -> Ints:
    """To the member that uses its disk and CPU least, of those with no more than average load."""
    average, disk, cpu = context.load[:, members]
    stays = np.zeros(len(members), bool)
    if (previous := context.previous) is not None:
        stays = (previous.owners[previous.group_of[members], 0] == members) & (
            average <= OVERLOADED
        )
    above_average = average > average.mean() + 1e-9
    ranks = through_ms(context, members), average, disk + cpu, above_average, ~stays
    return np.full(SLOTS, members[np.lexsort(ranks)[0]])
