from collections import deque
from dataclasses import dataclass
from functools import cached_property
from unittest.mock import patch

import numpy as np
import pytest

from restock.config import PolicySettings
from restock.model.plan import CHANGE
from restock.support.serialization import decode, encode, restored, saved, state_of
from restock.support.stored_names import STORED_FIELDS

with patch.dict(STORED_FIELDS, Crate="inside label?"):
    saved_as_crate = saved("Crate", content="inside")


@saved_as_crate
@dataclass(frozen=True)
class Box:
    """A box is a small saved class for these tests."""

    content: object
    label: str = "unlabelled"

    @cached_property
    def opener(self):
        return lambda: self.content


def stored(value):
    return restored(decode(encode(state_of(value))))


@pytest.mark.parametrize(
    "value",
    [
        [None, True, 2**64 - 1, -np.inf, "is", b"\0"],
        {"is": "array", 7: (1, [2]), (1, 2): frozenset({3})},
        deque([(1.0, {2})], maxlen=5),
        np.float32(0.1),
        PolicySettings(round="90s", fill_budget="1.5MB", pin=["/é"], without=["guard"]),
        Box([Box(1)]),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_value_comes_back_equal_and_of_the_same_type(value):
    assert stored(value) == value
    assert type(stored(value)) is type(value)


@pytest.mark.parametrize(
    "array",
    [np.ones(3, CHANGE), np.zeros((0, 4)), np.arange(6).reshape(2, 3).T, np.arange(9)[::2]],
    ids=["records", "empty", "transposed", "strided"],
)
def test_an_array_keeps_what_a_kernel_is_compiled_for(array):
    again = stored(array)
    assert np.array_equal(again, array)
    assert again.dtype == array.dtype
    assert again.dtype.isalignedstruct == array.dtype.isalignedstruct
    assert np.isfortran(again) == np.isfortran(array)
    assert again.flags.writeable and again.flags.aligned


def test_what_was_shared_stays_shared_and_the_original_may_change():
    box = Box(np.zeros(2))
    state = state_of([box, box, box.content])
    box.content[:] = 1
    first, second, array = restored(state)
    assert first is second and first.content is array
    assert not array.any()


def test_a_random_stream_goes_on_where_it_was():
    random = np.random.default_rng(1)
    random.random(5)
    assert stored(random).random() == random.random()


def test_cached_properties_are_left_out_and_new_attributes_take_their_defaults():
    box = Box(3, "three")
    assert box.opener() == 3
    state = state_of(box)
    del state["fields"]["label"]
    assert (restored(state).opener(), restored(state).label) == (3, "unlabelled")


def test_a_class_is_stored_under_its_stored_names_and_not_pythons():
    assert state_of(Box(3)) == {
        "number": 0,
        "is": "Crate",
        "fields": {"inside": 3, "label": "unlabelled"},
    }


@pytest.mark.parametrize(
    ("fields", "cause"),
    [({"inside": 1, "lid": 2}, "unknown field, lid"), ({"label": ""}, "lacks the field inside")],
)
def test_an_unknown_or_missing_field_fails_at_load(fields, cause):
    with pytest.raises(ValueError, match=cause):
        restored({"number": 0, "is": "Crate", "fields": fields})


def test_an_attribute_with_no_stored_name_fails_at_save():
    vars(box := Box(1))["lid"] = 2
    with pytest.raises(TypeError, match=r"Box\.lid cannot be saved"):
        state_of(box)


def test_only_marked_classes_are_saved_or_built():
    with pytest.raises(TypeError, match="function cannot be saved"):
        state_of([lambda: 0])
    with pytest.raises(ValueError, match="holds a Popen"):
        restored({"is": "Popen", "number": 0, "fields": {}})
    with pytest.raises(ValueError, match="not a saved state"):
        decode(encode([1, 2, 3])[:-2])
