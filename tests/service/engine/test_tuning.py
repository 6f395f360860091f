import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from restock.config import PolicySettings
from restock.errors import InputError
from restock.service.engine.tuning import Conflict, Missing, NotStored, Tuning


@pytest.fixture
def file(tmp_path):
    return tmp_path / "state" / "tuning.json"


@pytest.fixture
def tuning(file):
    return Tuning(PolicySettings(), file)


def tune(tuning, etag=None, **changes):
    return tuning.tune(changes, etag, nodes=["fra"]).policy


def test_changes_shadows_and_the_pause_survive_a_restart(tuning, file):
    tune(tuning, round="30m", name="hash-lru")
    tuning.shadow("cheap", {"origin_cost": "100"}, 0.5, [])
    tuning.pause(True)

    again = Tuning(PolicySettings(), file).current
    assert again == tuning.current
    assert (again.policy.round, again.policy.name, again.state.paused) == (1800, "hash-lru", True)
    assert again.state.shadows["cheap"].changes == {"origin_cost": 100}


@pytest.mark.parametrize(
    ("bad", "complaint"),
    [
        ({"half_life": -1}, "half_life"),
        ({"origin_cots": 1}, "did you mean 'origin_cost'"),
        ({"placement": "psychic"}, "psychic"),
        ({"drain": ["mars"]}, "no node 'mars'"),
        ({"pin": ["/a"], "ban": ["/a"]}, "/a"),
    ],
)
def test_a_change_with_one_bad_value_changes_nothing(tuning, file, bad, complaint):
    with pytest.raises(InputError, match=complaint):
        tune(tuning, round="30m", **bad)
    assert tuning.current.policy == PolicySettings()
    assert not file.exists()


def test_undo_walks_back_one_change_at_a_time_across_restarts(tuning, file):
    for cost in (1, 2, 3):
        tune(tuning, origin_cost=cost)
    costs = [Tuning(PolicySettings(), file).undo(None).policy.origin_cost for _ in range(3)]

    assert costs == [2, 1, 30]
    with pytest.raises(Missing):
        Tuning(PolicySettings(), file).undo(None)


def test_null_returns_a_setting_to_the_files_value(file):
    tuning = Tuning(PolicySettings(origin_cost=7), file)
    tune(tuning, origin_cost=1)
    assert tune(tuning, origin_cost=None).origin_cost == 7
    assert tuning.current.state.tuned == {}


def test_a_setting_that_the_file_changed_since_follows_the_file_and_others_stay_tuned(tuning, file):
    tune(tuning, origin_cost=1, round="30m")
    again = Tuning(PolicySettings(origin_cost=50, peer_cost=5), file)

    assert again.current.policy == PolicySettings(origin_cost=50, peer_cost=5, round="30m")
    assert again.current.state.history[-1].action == "settings file"


def test_of_many_edits_based_on_one_policy_exactly_one_wins(tuning):
    etag = tuning.current.etag
    with ThreadPoolExecutor(8) as pool:
        edits = [pool.submit(tune, tuning, etag, origin_cost=cost) for cost in range(8)]

    assert sum(isinstance(edit.exception(), Conflict) for edit in edits) == 7
    assert len(tuning.current.state.history) == 1


def test_promoting_a_shadow_adopts_its_changes_and_can_be_undone(tuning):
    tuning.shadow("cheap", {"origin_cost": 100}, 0.5, [])
    tune(tuning, round="30m")
    promoted = tuning.promote("cheap", None)

    assert (promoted.policy.origin_cost, promoted.policy.round) == (100, 1800)
    assert promoted.state.shadows == {}
    assert tuning.undo(None).policy == PolicySettings(round="30m")


def test_shadows_are_few_and_plainly_named(tuning):
    with pytest.raises(InputError, match="name"):
        tuning.shadow("<b>", {"seed": 1}, 0.5, [])
    for name in "abcd":
        tuning.shadow(name, {"seed": 1}, 0.5, [])
    with pytest.raises(InputError, match="at most 4"):
        tuning.shadow("e", {"seed": 1}, 0.5, [])


def test_a_change_that_cannot_be_stored_is_not_made(tuning, file):
    file.parent.write_text("a file in the folder's place")
    with pytest.raises(NotStored):
        tune(tuning, origin_cost=1)
    assert tuning.current.policy == PolicySettings()


@pytest.mark.parametrize("content", ['{"version": 2}', '{"version": 1, "tun', "[]"])
def test_a_newer_or_damaged_file_is_refused_and_left_alone(file, content):
    file.parent.mkdir()
    file.write_text(content)
    with pytest.raises(InputError, match=r"tuning\.json: .*move it away"):
        Tuning(PolicySettings(), file)
    assert file.read_text() == content


def test_a_version_1_file_opens(file):
    change = {"revision": 1, "time": 0, "action": "tune", "undoable": True}
    change |= {"before": {"round": 3600}, "after": {"round": 600}}
    stored = {"version": 1, "revision": 1, "file": {"round": 3600}, "tuned": {"round": 600}}
    file.parent.mkdir()
    file.write_text(json.dumps(stored | {"history": [change], "shadows": {}, "paused": False}))

    tuning = Tuning(PolicySettings(), file)
    assert tuning.current.policy.round == 600
    assert tuning.undo(None).policy.round == 3600


def test_a_copy_from_another_controller_is_taken_only_if_it_has_more_edits(tuning):
    other = Tuning(PolicySettings(), None)
    tune(other, origin_cost=1)
    earlier = other.current.state
    tuning.catch_up(earlier)
    assert tuning.current.policy.origin_cost == 1

    tune(tuning, origin_cost=2)
    tuning.catch_up(earlier)
    assert tuning.current.policy.origin_cost == 2
