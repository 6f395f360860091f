import json

import numpy as np
import polars as pl
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from restock.config import StreamSettings
from restock.consumers.poll_result import Arrival, PartitionProgress, PollResult
from restock.consumers.windowing.windows import Windows
from restock.model.traffic.events import LOSS_SCHEMA, request_frame

YEAR = 365 * 86400
START = 600_000_000  # on a minute, and decades before the clock


def array_or_dict(fields):
    for kind in {"uint8", "float64"} & fields.keys():
        return np.frombuffer(bytes.fromhex(fields[kind]), kind)
    return fields


class Stream:
    """Windows of a minute with 30 s of lateness, on a clock that only `wait` moves."""

    def __init__(self, *partitions, buffer="1GB"):
        self.settings = StreamSettings(window=60, lateness=30, idle=5, buffer=buffer)
        self.windows = Windows(self.settings)
        self.backlog = dict.fromkeys([*partitions, "losses"], False)
        self.now = 1_800_000_000
        self.losses = []

    def send(self, partition, times):
        frame = pl.DataFrame({"time": [float(START + time) for time in times]})
        frame = frame.with_columns(node=pl.lit("fra"), key=pl.lit("/a"), size=1)
        if partition == "losses":
            frame = frame.with_columns(reason=pl.lit("absent"), peer=None)
            return self.poll(Arrival(partition, frame.select(*LOSS_SCHEMA).cast(LOSS_SCHEMA)))
        return self.poll(Arrival(partition, request_frame(frame)))

    def restart(self):
        state = json.loads(
            json.dumps(self.windows.state(), default=lambda a: {str(a.dtype): a.tobytes().hex()}),
            object_hook=array_or_dict,
        )
        self.windows = Windows(self.settings)
        self.windows.restore(state)

    def wait(self, seconds):
        self.now += seconds
        return self.poll()

    def poll(self, *arrivals):
        """The times of the requests that were let out."""
        partitions = {
            name: PartitionProgress(name == "losses", more) for name, more in self.backlog.items()
        }
        closed = self.windows.advance(PollResult(partitions, list(arrivals)), self.now)
        if closed is None:
            return []
        self.losses += sorted(closed.losses["time"] - START)
        return sorted(closed.requests["time"] - START)


def test_a_partition_that_is_gone_with_its_backlog_holds_up_no_window():
    stream = Stream("a", "b")
    stream.backlog["b"] = True
    assert stream.send("a", [5, 90, 90, 90, 90]) == []
    del stream.backlog["b"]
    assert stream.poll() == [5]


def test_a_window_closes_once_traffic_has_passed_it_by_the_lateness():
    stream = Stream("a")
    assert stream.send("a", [5, 50, 89, 89, 89, 89, 20]) == []
    assert stream.send("a", [90, 90, 90, 90]) == [5, 20, 50]


def test_a_late_event_counts_in_the_open_window():
    stream = Stream("a")
    stream.send("a", [5, 95, 95, 95, 95])
    assert stream.send("a", [10, 150, 150, 150, 150]) == [90, 95, 95, 95, 95]
    assert stream.windows.redated == {"late": 1, "ahead": 0}


def test_windows_wait_for_the_slowest_partition_until_it_is_idle():
    stream = Stream("a", "b")
    assert stream.send("b", [1, 2, 3, 4]) == []
    stream.wait(4)
    assert stream.send("a", [200] * 4) == []
    assert stream.wait(2) == [1, 2, 3, 4]


def test_a_partition_with_backlog_is_never_idle():
    stream = Stream("a", "b")
    stream.backlog["b"] = True
    assert stream.send("a", range(0, 600, 10)) == []
    assert stream.wait(3600) == []
    assert stream.send("b", [1, 100, 100, 100, 100]) == [0, 1, 10, 20, 30, 40, 50]


def test_losses_hold_windows_only_while_some_are_unread():
    stream = Stream("a")
    stream.backlog["losses"] = True
    assert stream.send("a", [5, 100, 100, 100, 100]) == []
    stream.backlog["losses"] = False
    assert stream.send("losses", [6]) == [5]
    assert stream.losses == [6]


def test_a_loss_that_ends_a_lull_waits_for_its_request():
    stream = Stream("a")
    stream.send("a", [1, 2])
    stream.wait(600)
    stream.send("losses", [6])
    assert stream.losses == []
    assert stream.send("a", [6]) + stream.wait(10) == stream.losses == [6]


def test_losses_read_days_ahead_of_a_backlog_keep_their_time():
    stream = Stream("a")
    stream.backlog["a"] = True
    stream.send("losses", [3 * 86400] * 50)
    stream.send("a", range(0, 4 * 86400, 86400 // 4)[:5])
    stream.send("a", range(0, 5 * 86400, 86400 // 4)[5:])
    assert stream.losses == [3 * 86400] * 50


def test_the_last_window_closes_when_traffic_stops():
    stream = Stream("a", "b")
    assert stream.send("a", [1, 2, 3]) == []
    assert stream.wait(4) == []
    assert stream.wait(2) == [1, 2, 3]
    assert stream.windows.held_requests == 0


def test_a_trickle_does_not_push_time_forward():
    stream = Stream("a")
    out = stream.send("a", [0, 1]) + stream.wait(10)
    for time in range(10, 200, 10):
        out += stream.send("a", [time]) + stream.wait(10)
    assert out == [0, 1, *range(10, 200, 10)]


def test_after_a_lull_the_first_partition_to_speak_waits_for_the_others():
    stream = Stream("a", "b")
    stream.wait(0)
    stream.wait(600)
    assert stream.send("a", range(0, 600, 10)) == []
    stream.send("b", range(1, 600, 10))
    assert stream.windows.redated["late"] == 0


@given(
    st.integers(0, 40), st.sampled_from([10 * YEAR, -10 * YEAR]), st.integers(1, 41), st.booleans()
)
def test_one_event_dated_years_away_is_counted_with_the_rest(place, stray, batch, pauses):
    assume(not (place < 2 and batch == 1 and pauses))  # then no majority speaks against it
    times = list(range(0, 400, 10))
    times.insert(place, stray)
    stream = Stream("a")
    out = []
    for start in range(0, len(times), batch):
        out += stream.send("a", times[start : start + batch]) + stream.wait(10 * pauses)
    out += stream.wait(10)

    assert len(out) == 41
    assert 0 <= min(out) <= max(out) < 420
    assert sum(stream.windows.redated.values()) == 1


@pytest.mark.parametrize("stray", [100 * YEAR, -10 * YEAR])
def test_a_lone_first_event_closes_its_window_and_does_not_set_the_time_for_good(stray):
    stream = Stream("a")
    assert stream.send("a", [stray]) + stream.wait(10) == [stray]
    assert stream.send("a", range(0, 400, 10)) + stream.wait(10) == list(range(0, 400, 10))


def test_a_whole_batch_dated_far_past_the_clock_moves_nothing():
    stream = Stream("a")
    stream.send("a", [1, 2, 3, 4])
    assert stream.send("a", [100 * YEAR] * 1000) == []
    assert max(stream.wait(10)) < 60


def test_a_real_gap_of_years_is_believed():
    stream = Stream("a")
    stream.send("a", range(10))
    assert stream.send("a", range(YEAR, YEAR + 10)) == list(range(10))
    assert stream.wait(10) == list(range(YEAR, YEAR + 10))


def test_when_too_much_is_held_the_partitions_that_run_ahead_are_paused():
    stream = Stream("a", "b", buffer="1MB")
    stream.backlog |= {"a": True, "b": True}
    stream.send("b", range(4))
    stream.send("a", range(8000))
    assert stream.windows.paused == {"a"}
    stream.send("b", range(4, 8000))
    stream.send("a", range(8000, 8010))
    assert stream.windows.held_requests < 200
    assert stream.windows.closed_early == 0


@pytest.mark.parametrize("times", [[5] * 1000, [5, 5, 5, 50_000] * 250, [5, *[9e4, 9e4] * 499, 5]])
def test_a_flood_in_one_window_is_let_out_early_and_all_counted(times):
    stream, out = Stream("a", buffer="1MB"), []
    for _ in range(50):
        out += stream.send("a", times)
        assert stream.windows.held_requests * 80 < 10**6
    assert len(out + stream.wait(10)) == 50_000
    assert stream.windows.closed_early > 0


def test_a_flood_of_scattered_dates_does_not_drag_time_forward():
    stream, out = Stream("a", buffer="1MB"), []
    stream.send("a", [1, 2, 3, 4])
    for _ in range(50):
        out += stream.send("a", [5, *range(60, 600, 60)] * 100)
        assert stream.windows.held_requests * 80 < 10**6
    assert max(out) < 600


@given(
    st.lists(
        st.tuples(
            st.sampled_from([("requests", 0), ("requests", 1), "losses"]),
            st.lists(st.integers(0, 100), min_size=1, max_size=6),
            st.booleans(),
        ),
        max_size=12,
    )
)
@settings(max_examples=40, deadline=None, derandomize=True)
def test_restored_windows_let_out_what_unbroken_ones_do(sends):
    unbroken, broken = (Stream(("requests", 0), ("requests", 1)) for _ in range(2))
    for step, (partition, times, restart) in enumerate(sends):
        if restart:
            broken.restart()
        times = [40 * step + time for time in times]
        assert broken.send(partition, times) == unbroken.send(partition, times)
    assert broken.wait(10) == unbroken.wait(10)
    assert broken.losses == unbroken.losses
    assert broken.windows.redated == unbroken.windows.redated


@given(
    st.lists(st.tuples(st.integers(0, 100), st.integers(0, 30), st.sampled_from("ab"))), st.data()
)
def test_disorder_within_the_lateness_never_splits_a_window_or_moves_an_event(events, data):
    queues, clock = {"a": [], "b": []}, 100
    for step, delay, partition in [(0, 0, "a"), (0, 0, "b"), *events]:
        clock += step
        queues[partition].append(clock - delay)
    sent = sorted(queues["a"] + queues["b"])
    stream, batches = Stream("a", "b"), []
    while unread := [name for name in queues if queues[name]]:
        name, size = data.draw(st.sampled_from(unread)), data.draw(st.integers(1, 10))
        batch, queues[name] = queues[name][:size], queues[name][size:]
        batches.append(stream.send(name, batch))
    batches.append(stream.wait(10))

    assert [time for batch in batches for time in batch] == sent
    windows = [window for batch in batches for window in {time // 60 for time in batch}]
    assert len(windows) == len(set(windows))
