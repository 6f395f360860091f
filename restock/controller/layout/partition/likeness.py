"""How alike two nodes' requests are, from a matrix with a row for each object."""

import numpy as np

from restock.support.arrays import Floats


def cosine(requests: Floats) -> Floats:
    products = (requests.T @ requests).astype(float)
    lengths = np.sqrt(np.maximum(products.diagonal(), 1e-30))
    likeness: Floats = products / np.outer(lengths, lengths)
    return likeness


def tf_idf(requests: Floats) -> Floats:
    """The weight of Najaflou et al., from the row's node to the column's, as published.

    It is the product of two terms. One is the share of the first node's objects that the second has
    too. The other is the logarithm of the first node's requests divided by its requests for the
    shared objects. So the weight is about 0 both for nodes with the same objects and for nodes with
    none in common, and it can be negative.
    """
    has = (requests > 0).astype(np.float32)
    shared_objects, shared_requests = has.T @ has, requests.T @ has
    objects, total = has.sum(axis=0)[:, None], requests.sum(axis=0)[:, None]
    rarity = np.log(np.maximum(total, 1) / (shared_requests + 1), dtype=float)
    weights: Floats = shared_objects / np.maximum(objects, 1) * rarity
    return weights
