"""Dates as people write them."""

import datetime
import re
from typing import Any, NamedTuple

from dateutil.parser import parserinfo

_NAMES = parserinfo()
_CLOCK = re.compile(r"(?:[t\s:,]+|(?<=\d)t)\d{1,2}:\d\d.*$")
_FILLERS = ("st", "nd", "rd", "th", "of", "z")


class Written(NamedTuple):
    """A date's numbers. If `unordered`, `month` and `day` are just the first and the second."""

    year: int
    month: int
    day: int
    unordered: bool = False
    #: Whether the year has two digits.
    short: bool = False
    #: Whether the day was left out, and taken as the 15th.
    dayless: bool = False


def read_date(value: Any) -> Written | None:
    """None unless the value gives a year and a month. A time of day is ignored."""
    if isinstance(value, datetime.date):
        return Written(value.year, value.month, value.day)
    text = f"{value:.0f}" if isinstance(value, float) and value.is_integer() else str(value)
    text = _CLOCK.sub("", text.strip().casefold())
    words = [
        w for w in re.findall(r"[a-z]+", text) if w not in _FILLERS and _NAMES.weekday(w) is None
    ]
    digits = re.findall(r"[0-9]+", text)
    if not words and len(digits) == 1 and re.fullmatch(r"(18|19|20)\d\d(0[1-9]|1[0-2])", digits[0]):
        digits = [digits[0][:4], digits[0][4:]]
    if not words and len(digits) == 1 and len(digits[0]) in (7, 8):
        packed = digits[0].zfill(8)  # read as a number, 09111943 has lost its zero
        year_first = packed[:2] in ("18", "19", "20") and "01" <= packed[4:6] <= "12"
        digits = (
            [packed[:4], packed[4:6], packed[6:]]
            if year_first
            else [packed[:2], packed[2:4], packed[4:]]
        )
    month = _NAMES.month(words[0]) if len(words) == 1 else None
    years = [part for part in digits if len(part) == 4]
    if (
        len(digits) == 2 - len(words)
        and len(years) == 1
        and (month or not words)
        and "." not in text[4:5]
    ):
        digits.remove(years[0])
        return Written(int(years[0]), month or int(digits[0]), 15, dayless=True)
    if len(digits) != 3 - len(words) or (words and month is None):
        return None
    year_first = len(digits[0]) == 4
    year = digits.pop(0 if year_first else -1)
    if len(year) not in (2, 4) or any(len(part) > 2 for part in digits):
        return None
    first, second = [month] * bool(words) + [int(part) for part in digits]
    return Written(int(year), first or 0, second or 0, not words and not year_first, len(year) == 2)
