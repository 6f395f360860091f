"""An LRU cache's hits without simulating it (Che, Tung and Wang, 2002).

Every object is taken to stay for one characteristic time after its last request: the time in which
the distinct objects that are asked for fill the cache. Requests are taken to be independent.
"""

import numpy as np

from restock.support.arrays import Floats, Ints

_HALVINGS = 40


def hit_chances(rates: Floats, size: Ints, capacity: float) -> Floats:
    """For each object, the chance that a request finds it."""
    kept = (size <= capacity) & (rates > 0)
    if size[kept].sum() <= capacity:
        return kept.astype(float)
    rates, weights = np.where(kept, rates / rates[kept].max(), 0), size.astype(float)
    low, high = -30.0, 60.0  # the characteristic time's logarithm
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        chances: Floats = -np.expm1(-rates * np.exp(middle))
        low, high = (middle, high) if chances @ weights < capacity else (low, middle)
    return chances
