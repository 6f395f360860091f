"""This module estimates an LRU cache's hits without simulation (Che, Tung and Wang, 2002).

Each object is assumed to stay cached for one "characteristic time" after its last request. That is
the time in which the distinct objects requested would fill the cache. Requests are assumed to be
independent.
"""

import numpy as np

from restock.support.arrays import Floats, Ints

_HALVINGS = 40


def hit_chances(rates: Floats, size: Ints, capacity: float) -> Floats:
    """Return, for each object, the probability that a request for it is a hit."""
    kept = (size <= capacity) & (rates > 0)
    if size[kept].sum() <= capacity:
        return kept.astype(float)
    rates, weights = np.where(kept, rates / rates[kept].max(), 0), size.astype(float)
    # Bisect on the logarithm of the characteristic time.
    low, high = -30.0, 60.0
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        chances: Floats = -np.expm1(-rates * np.exp(middle))
        low, high = (middle, high) if chances @ weights < capacity else (low, middle)
    return chances
