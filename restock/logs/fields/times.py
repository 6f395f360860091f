"""This module converts timestamps, in any common notation, to seconds since the epoch."""

import re
from datetime import date

import numpy as np
import polars as pl

from restock.config import LogSettings
from restock.logs.fields.values import amounts, by_value

LAST_SECOND = 10**10
"""Times must be earlier than this many seconds since the epoch, which is in the year 2286. A much
larger number is taken to be in a smaller unit, such as milliseconds.
"""

_PARTS = (
    r"^(?P<date>.*?)(?:[Tt :_,]+(?P<hour>[0-9]{1,2}):(?P<minute>[0-5][0-9])"
    r"(?::(?P<second>(?:[0-5][0-9]|60)(?:[.,][0-9]+)?))?\s?(?P<half>[AaPp][Mm])?"
    r"(?P<zone>.*?)(?P<year> [0-9]{4})?)?$"
)
_COMPACT = r"^((?:19|20)[0-9]{2})([01][0-9])([0-3][0-9])[T ]?([0-9]{2})([0-9]{2})([0-9]{2})"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_OFFSET = re.compile(r"(?:UTC|GMT)?([+-])([01]?[0-9]):?([0-5][0-9])?(?: ?[ (\[].*)?")
_ZONE_HOURS = {
    "Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2,
    "EEST": 3, "JST": 9, "KST": 9, "EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7,
}  # fmt: skip
"""Each zone's offset from UTC, in hours. Ambiguous names such as CST and IST are left out."""


class AmbiguousDate(Exception):
    """This error means that a date could have either the day or the month first.

    Its argument is the text of the date.
    """


class TimeReader:
    """A time reader converts columns of timestamps to seconds since the epoch.

    Once a date such as 16/01/2024 has shown whether the day or the month comes first, the reader
    remembers that order for later columns.
    """

    def __init__(self, settings: LogSettings) -> None:
        self._zone = settings.timezone
        self._stated_order = settings.date_order
        self._order: str | None = None
        self._year_first = False

    def read(self, text: pl.Series) -> pl.Series:
        """Return the times as seconds since the epoch, exact to the microsecond.

        An unreadable time is null. A local time that a change of the clocks skips or repeats is
        NaN.
        """
        micros = _from_numbers(text).fill_nan(None)
        for method in (self._from_iso_fractions, self._from_any_text):
            unread = (micros.is_null() & text.is_not_null()).arg_true()
            if len(unread) == len(text) > 0:
                micros = method(text)
            elif len(unread):
                micros = micros.scatter(unread, method(text.gather(unread)))
        # numpy divides exactly, so that every way of writing a time gives the same number.
        seconds = pl.Series(micros.fill_null(-1).to_numpy() / 1e6)
        return seconds.set(~(seconds.is_nan() | seconds.is_between(0, LAST_SECOND, "left")), None)

    def _from_iso_fractions(self, text: pl.Series) -> pl.Series:
        """Read ISO 8601 times that have fractions of a second, as microseconds since the epoch.

        The fraction is read apart from the rest, which has few distinct values and is quick to
        read.
        """
        if not re.match(r"[0-9-]{10}.[0-9:]{8}\.[0-9]", text[0]):
            return pl.repeat(None, len(text), dtype=pl.Float64, eager=True)
        rest = text.str.slice(19)
        zone = rest.str.strip_chars_start(".0123456789")
        fraction = pl.select(pl.lit(rest).str.strip_suffix(pl.lit(zone))).to_series()
        micros = (fraction.cast(pl.Float64, strict=False) * 1e6).round()
        return self._from_any_text(text.str.head(19) + zone) + micros.set(micros >= 1e6 + 1, None)

    def _from_any_text(self, text: pl.Series) -> pl.Series:
        """Read written dates and times as microseconds since the epoch, each distinct one once."""
        runs = text.filter(text.ne_missing(text.shift()))  # neighbours are often the same
        distinct = runs.unique(maintain_order=True)
        spelt = distinct.str.strip_chars(" []").str.replace(_COMPACT, "$1-$2-$3 $4:$5:$6")
        parts = spelt.str.extract_groups(_PARTS).struct.unnest()
        dates = (parts["date"] + parts["year"].fill_null("")).fill_null("")
        self._order = self._stated_order or _order_shown(dates.unique()) or self._order
        self._year_first |= dates.str.contains(r"^[0-9]{4}-[0-9]{2}-[0-9]{2}$").any()
        # In a log whose dates start with the year, `24-01-16` is a damaged date. It is made
        # unreadable here, so that the whole log is not refused as ambiguous.
        if self._year_first:
            dates = dates.str.replace(r"^[0-9]{1,2}-[0-9]{1,2}-[0-9]{2}$", "")
        days = by_value(dates, lambda day: _day_number(day, self._order), pl.Int64)
        local = days * 86_400_000_000 + parts.select(_micros_of_day()).to_series()
        zones = parts["zone"].fill_null("").str.strip_chars().str.to_uppercase()
        micros = (local - by_value(zones, _offset_seconds, pl.Int64) * 10**6).cast(pl.Float64)
        if (unzoned := (zones == "") & local.is_not_null()).any():
            zoned = local.cast(pl.Datetime("us")).dt.replace_time_zone(
                self._zone, ambiguous="null", non_existent="null"
            )
            micros = (
                zoned.dt.epoch("us").cast(pl.Float64).fill_null(np.nan).zip_with(unzoned, micros)
            )
        return runs.replace_strict(distinct, micros).gather(text.rle_id())


def _from_numbers(text: pl.Series) -> pl.Series:
    """Read numeric times as microseconds since the epoch.

    A number's size shows whether it is in seconds, milliseconds, microseconds or nanoseconds.
    """
    mostly_text = text.head(20).str.contains(":", literal=True).all()
    numbers = text.cast(pl.Float64, strict=False) if mostly_text else amounts(text, 1e19)
    number = pl.first()
    return (
        numbers.to_frame()
        .select(
            pl.when(number < 1e11)
            .then(number * 1e6)
            .when(number < 1e13)
            .then(number * 1e3)
            # Fourteen digits are a date and time without separators, which is read as text.
            .when(number < 1e14)
            .then(None)
            .when(number < 1e17)
            .then(number)
            .otherwise(number / 1e3)
            .round()
        )
        .to_series()
    )


def _micros_of_day() -> pl.Expr:
    hour, minute, second = (
        pl.col(part).str.replace(",", ".", literal=True).cast(pl.Float64).fill_null(0)
        for part in ("hour", "minute", "second")
    )
    afternoon = pl.col("half").str.to_uppercase() == "PM"
    hour = pl.when(afternoon.is_null()).then(hour).otherwise(hour % 12 + 12 * afternoon)
    seconds = pl.when(hour < 24).then(3600 * hour + 60 * minute + second)
    return (seconds * 1e6).round().cast(pl.Int64)


def _offset_seconds(zone: str) -> int | None:
    if match := _OFFSET.fullmatch(zone):
        return int(f"{match[1]}1") * (3600 * int(match[2]) + 60 * int(match[3] or 0))
    return 3600 * _ZONE_HOURS[zone] if zone in _ZONE_HOURS else None


def _order_shown(dates: pl.Series) -> str | None:
    """Return "dmy" or "mdy" if a number over 12 shows where these dates have the day.

    The result is None if no date shows it, or if the dates disagree.
    """
    pairs = dates.str.extract_groups(r"^([0-9]{1,2})[/-]([0-9]{1,2})[/-][0-9]{4}$").struct.unnest()
    day_first, month_first = ((column.cast(pl.Int8) > 12).any() for column in pairs)
    return None if day_first == month_first else "dmy" if day_first else "mdy"


def _day_number(text: str, order: str | None) -> int | None:
    """Return the date as a number of days since 1970-01-01, or None if it is unreadable."""
    if len(text) > 40:
        return None
    numbers = re.findall("[0-9]+", text)
    named = [word[:3] for word in re.findall("[a-z]+", text.lower()) if word[:3] in _MONTHS]
    if named and len(numbers) == 2:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        month = str(_MONTHS.index(named[0]) + 1)
    elif not re.fullmatch(r"[0-9]+([-/.])[0-9]{1,2}\1[0-9]+", text):
        return None
    elif len(numbers[0]) == 4:
        year, month, day = numbers
    elif len(numbers[0]) > 2 or len(numbers[2]) not in (2, 4):
        return None
    else:
        day, month, year = numbers
        order = "dmy" if "." in text else order
        if order is None and (int(day) != int(month) or len(year) != 4):
            raise AmbiguousDate(text)
        if order == "mdy":
            day, month = month, day
    try:
        full_year = int(year) + 2000 * (len(year) == 2)
        return (date(full_year, int(month), int(day)) - date(1970, 1, 1)).days
    except (ValueError, OverflowError):
        return None
