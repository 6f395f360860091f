from datetime import UTC, datetime, timedelta, timezone

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from restock.config import LogSettings
from restock.errors import InputError
from restock.logs.fields.times import TimeReader
from tests.logs.reading import NOON


def seconds(*texts, **settings):
    return TimeReader(LogSettings(**settings)).read(pl.Series(texts)).to_list()


def table(*times):
    return ["time,key,size", *(f"{time},a,1" for time in times)]


SPELLINGS = [
    *(str(NOON * scale) for scale in (1, 10**3, 10**6, 10**9)),
    "1.7054064e9",
    "2024-01-16T12:00:00Z",
    "2024-01-16t12:00:00.000000000z",
    "2024-01-16T17:30:00+05:30",
    "2024-01-16 07:00:00 -0500",
    "2024-01-16 13:00:00+01",
    "2024-01-16 13:00:00.0 +0100 CET",
    "2024-01-16T12:00:00GMT",
    "2024-01-16 12:00",
    "2024/01/16 12:00:00,000",
    "20240116120000",
    "20240116T120000Z",
    "[16/Jan/2024:13:00:00 +0100]",
    "Tue, 16 Jan 2024 12:00:00 GMT",
    "Tue Jan 16 04:00:00 PST 2024",
    "January 16, 2024 12:00 PM",
    "16.01.2024 12:00:00",
    "1/16/2024 12:00:00 PM",
]


@pytest.mark.parametrize("text", SPELLINGS)
def test_every_spelling_gives_the_same_time(text):
    assert seconds(text) == [NOON]


def test_a_cut_date_among_whole_ones_is_unreadable_and_not_ambiguous():
    assert seconds("24-01-16 12:00:00", "2024-01-16 12:00:00") == [None, NOON]


def test_spellings_may_be_mixed():
    assert seconds(*SPELLINGS) == seconds(*SPELLINGS[::-1]) == [NOON] * len(SPELLINGS)


@pytest.mark.parametrize(
    "text",
    [
        "024-01-16 12:00",
        "2024-02-30 12:00",
        "2024-01-16 25:00",
        "12:00:00",
        "2024-01-16 12:00 CST",
        "1e300",
    ],
)
def test_an_impossible_or_unclear_time_is_unreadable(text):
    assert seconds(text) == [None]


@given(
    st.datetimes(datetime(1974, 1, 1), datetime(2200, 1, 1)),
    st.integers(-12 * 4, 14 * 4),
    st.sampled_from(
        ["%Y-%m-%dT%H:%M:%S.%f%z", "%d/%b/%Y:%H:%M:%S.%f %z", "%b %d %Y %I:%M:%S.%f %p %z"]
    ),
)
def test_text_times_agree_with_python(moment, quarters, pattern):
    moment = moment.replace(tzinfo=timezone(timedelta(minutes=15 * quarters)))
    assert seconds(moment.strftime(pattern)) == [moment.timestamp()]


def test_a_time_with_no_offset_is_in_the_zone_that_is_set():
    got = seconds(
        "2024-01-16 13:00", "2024-07-16 14:00", "2024-01-16 12:00Z", timezone="Europe/Berlin"
    )
    assert got == [NOON, datetime(2024, 7, 16, 12, tzinfo=UTC).timestamp(), NOON]


def test_the_hour_that_happens_twice_is_not_guessed(read):
    log = read(table("2024-10-27 02:30", "2024-10-27 04:00"), timezone="Europe/Berlin").log
    assert log.skipped == {"local time is ambiguous at a change of the clocks": 1}


def test_an_ambiguous_date_is_refused_until_the_order_is_set_or_shown(read):
    with pytest.raises(InputError, match=r"line 2: 01/02/2024 could have .* logs.date_order"):
        read(table("01/02/2024 12:00"))
    assert read(table("01/02/2024 12:00"), date_order="mdy")["time"] == [NOON - 14 * 86400]
    assert read(table("01/02/2024 12:00", "16/01/2024 12:00"))["time"] == [NOON, NOON + 16 * 86400]
