import numpy as np
import pytest

from restock.model.traffic.keys import digests_of, in_sample
from restock.support.bloom import ERROR_RATE, claims_each, filter_of


def digests(count, seed):
    return np.random.default_rng(seed).integers(2**64, size=count, dtype=np.uint64)


@pytest.mark.parametrize("objects", [1, 10, 100, 50_000])
def test_a_filter_claims_all_of_its_objects_and_no_more_others_than_promised(objects):
    strangers, wrong = digests(500_000, 0), 0
    for seed in range(1, 5):
        bits = filter_of(own := digests(objects, seed))
        assert claims_each(bits, own).all()
        wrong += claims_each(bits, strangers).sum()
    assert wrong / (4 * len(strangers)) <= ERROR_RATE


def test_a_large_filter_errs_as_often_as_theory_says_even_among_a_sample_of_keys():
    keys = digests(8_000_000, 0)
    keys = keys[in_sample(keys, 0.25)]
    wrong = claims_each(filter_of(keys[:20_000]), keys[20_000:]).mean()
    assert wrong == pytest.approx((1 - np.exp(-13 / 20)) ** 13, rel=0.3)


def test_an_empty_filter_takes_no_bytes_and_claims_nothing():
    bits = filter_of(digests(0, 0))
    assert (len(bits), claims_each(bits, digests(10, 0)).any()) == (0, False)


def test_the_bits_are_where_the_topics_page_says():
    [digest] = own = digests_of(["example.org/a.zip"])
    bits, expected, probe = filter_of(own), 0, int(digest)
    for _ in range(13):
        probe = (probe * 6364136223846793005 + 1442695040888963407) % 2**64
        expected |= 1 << ((probe >> 32) * 8 * len(bits) >> 32)
    assert int.from_bytes(bits.tobytes(), "little") == expected
