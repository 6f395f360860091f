from msgspec.structs import replace

from restock.model.node_reports import Load
from restock.model.records.published import Heartbeat
from restock.service.backends.kafka.heartbeats import HeartbeatMonitor


def beats(time, **up):
    return {name: Heartbeat(name, time, interval=5, up=up[name], purged=0) for name in up}


def test_a_node_is_down_after_20_silent_seconds_and_back_with_its_next_heartbeat():
    heartbeats = HeartbeatMonitor()
    for second in range(22):
        assert not heartbeats.nodes
        heartbeats.observe(beats(0, a=True) | beats(second, b=True), 1)
    assert heartbeats.nodes == {"a"}
    heartbeats.observe(beats(30, a=True, b=False), 1)
    assert heartbeats.nodes == {"b"}


def test_most_agents_falling_silent_together_takes_no_more_nodes_down():
    heartbeats, last_beats = HeartbeatMonitor(), {"gone": 0, "a": 30, "b": 32, "c": 34, "d": 999}
    for second in range(100):
        latest = {}
        for name, last in last_beats.items():
            latest |= beats(min(second, last), **{name: True})
        heartbeats.observe(latest, 1)
        assert heartbeats.nodes == ({"gone"} if second > 20 else set())
    heartbeats.observe(latest | beats(100, a=True, b=True), 1)
    assert heartbeats.nodes == {"gone", "c"}


def test_nodes_that_have_left_the_fleet_do_not_count_among_the_silent():
    heartbeats = HeartbeatMonitor(listed=["a", "b"])
    for second in range(22):
        heartbeats.observe(beats(0, a=True, left=True, retired=True) | beats(second, b=True), 1)
    assert heartbeats.nodes == {"a"}


def test_holdings_are_passed_on_only_from_a_node_that_is_up_and_has_checked_its_pins():
    checked = {name: replace(beat, filled=b"1") for name, beat in beats(0, a=True, b=False).items()}
    heartbeats = HeartbeatMonitor()
    heartbeats.observe(checked | beats(0, c=True), 1)
    assert list(heartbeats.inventories) == ["a"]


def test_time_without_a_broker_is_not_silence():
    heartbeats = HeartbeatMonitor()
    for seconds in (1, 600):
        heartbeats.observe(beats(0, a=True), seconds)
    assert not heartbeats.nodes


def test_the_loads_are_those_in_the_heartbeats_of_nodes_that_are_up():
    heartbeats, busy = HeartbeatMonitor(), {"cpu_load": 0.9, "disk_busy": 0.2, "cpu_busy": 0.4}
    heartbeats.observe({name: Heartbeat(name, 0, 5, name == "a", 0, **busy) for name in "ab"}, 1)
    assert heartbeats.loads == {"a": Load(average=0.9, disk=0.2, cpu=0.4)}


def test_a_node_that_an_earlier_run_found_silent_stays_so_until_it_beats_again():
    heartbeats, old = HeartbeatMonitor(), Heartbeat("fra", 0, 5, True, 0)
    heartbeats.presume(["fra"])
    for _ in range(3):
        heartbeats.observe({"fra": old}, 1)
        assert heartbeats.nodes == {"fra"}
    heartbeats.observe({"fra": Heartbeat("fra", 99, 5, True, 0)}, 1)
    assert not heartbeats.nodes
