import random

import numpy as np
import pytest

from restock.errors import InputError
from restock.service.backends.kafka.checkpoint import VERSION, Checkpoints


@pytest.fixture
def two(tmp_path):
    checkpoints = Checkpoints(tmp_path)
    for number in 1, 2:
        checkpoints.save(lambda number=number: {"number": number, "array": np.arange(100)})
    return checkpoints


def loaded(folder):
    state, damaged = Checkpoints(folder).load()
    return state and state["number"], len(damaged)


def test_any_changed_byte_or_cut_end_falls_back_to_the_one_before(two, tmp_path):
    assert loaded(tmp_path) == (2, 0)
    sound, chance = two.file.read_bytes(), random.Random(0)
    for place in range(len(sound)):
        changed = bytearray(sound)
        changed[place] ^= 0x80 | chance.randrange(128)
        for content in changed, sound[:place]:
            two.file.write_bytes(content)
            assert loaded(tmp_path) == (1, 1)


def test_a_damaged_one_never_takes_the_place_of_the_sound_one_before_it(two, tmp_path):
    two.file.write_bytes(b"")
    again = Checkpoints(tmp_path)
    again.load()
    again.save(lambda: {"number": 3})
    assert loaded(tmp_path) == (3, 0)
    two.file.unlink()
    assert loaded(tmp_path) == (1, 0)


def test_with_both_damaged_there_is_no_state(two, tmp_path):
    for file in tmp_path.iterdir():
        file.write_bytes(b"\0" * 100)
    assert loaded(tmp_path) == (None, 2)


def test_a_newer_format_is_refused(two, tmp_path):
    two.file.write_bytes(b"restock checkpoint %d\nanything" % (VERSION + 1))
    with pytest.raises(InputError, match=rf"newer restock \(format {VERSION + 1}\)"):
        Checkpoints(tmp_path).load()


def test_a_full_disk_leaves_both_as_they_were_and_no_draft(two, tmp_path):
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    (tmp_path / "checkpoint.new").symlink_to("/dev/full")
    two.save(lambda: {"number": 3})
    assert "No space left" in two.failure
    assert sorted(tmp_path.iterdir()) == sorted(before)
    assert {file: file.read_bytes() for file in before} == before
    two.save(lambda: {"number": 3})
    assert (two.failure, loaded(tmp_path)) == (None, (3, 0))
