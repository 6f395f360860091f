from hashlib import sha256

import numpy as np
import polars as pl

from restock.model.traffic import key_columns
from restock.model.traffic.key_columns import IDENTITY, identities_of


def digest(text):
    return int.from_bytes(sha256(text.encode()).digest()[-8:], "little")


def test_digests_are_sha256s_whether_remembered_or_pushed_out(monkeypatch):
    monkeypatch.setattr(key_columns, "_REMEMBERED", np.zeros(16, IDENTITY))
    random = np.random.default_rng(0)
    for _ in range(20):
        keys = [f"/é/{number}" for number in random.integers(40, size=50)]
        assert identities_of(pl.Series(keys))["digest"].tolist() == [*map(digest, keys)]


def test_only_a_dotted_name_before_a_slash_is_a_host():
    keys = pl.Series(["a.org/x", "/a.org/x", "a.zip", "local/x", ""])
    assert identities_of(keys)["host"].tolist() == [digest("a.org") >> 32, 0, 0, 0, 0]
