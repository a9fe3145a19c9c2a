"""The moments that one written date could mean. `date_columns` chooses among them."""

import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone
from typing import Any

#: The key of a reading that holds whatever the other dates of a column look like.
CERTAIN = "certain"
YEAR_FIRST, DAY_FIRST, MONTH_FIRST = "year first", "day first", "month first"
DAY_OF_YEAR, DECIMAL_YEAR, SERIAL = "a year and its day", "a decimal year", "a serial number"

#: Moments without a zone, by the way of reading that gives them.
Readings = dict[str, datetime]

_MONTHS = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september",
    "october", "november", "december",
)  # fmt: skip
#: Years in which a bare number is taken for a date: from Seasat, the first radar in orbit.
_RADAR_ERA = range(1978, 2100)
#: A year in two digits is in the 1900s from this one on, as in POSIX.
_FIRST_OF_LAST_CENTURY = 69
#: The ordinal of day zero in spreadsheets and in MATLAB.
_DAY_ZERO = (datetime(1899, 12, 30).toordinal(), -366)
_ZONE = r"\s*(?:z|utc|gmt)?(?:(?P<side>[+-])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?"
_CLOCKS = (
    re.compile(
        r"(?P<day>.+?)[t\s_,]+(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?"
        rf"\s*(?P<half>[ap]m)?{_ZONE}"
    ),
    re.compile(
        r"(?P<day>\d{8}|\d{4}-\d\d-\d\d)(?:t|[ _]?(?=\d{4}))(?P<h>\d\d)(?P<m>\d\d)?"
        rf"(?P<s>\d\d(?:\.\d+)?)?(?P<half>){_ZONE}"
    ),
)
_DASHES = dict.fromkeys(map(ord, "−‐‑‒–—"), "-")


def as_text(value: Any) -> str:
    """Return a date or a name as text, whatever its type."""
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return re.sub(r"^(\d+)\.0$", r"\1", text.strip())  # a spreadsheet made it a number


def readings_of(text: str) -> Readings:
    """Return what a text could mean, which is nothing if it is only a name."""
    text = unicodedata.normalize("NFKC", text).translate(_DASHES).casefold().strip("'\" ")
    clock = next(filter(None, (pattern.fullmatch(text) for pattern in _CLOCKS)), None)
    if clock is None:
        return _days(text) or _within_a_name(text)
    try:
        return {way: _at(day, clock) for way, day in _days(clock["day"]).items()}
    except (ValueError, OverflowError):
        return {}


def _at(day: datetime, clock: re.Match[str]) -> datetime:
    """Return the moment in UTC. Midnight in any zone stands for that zone's day."""
    hour = int(clock["h"])
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "pm")
    moment = day.replace(hour=hour, minute=int(clock["m"] or 0))
    moment += timedelta(seconds=float((clock["s"] or "0").replace(",", ".")))
    if moment == day or not clock["side"]:
        return moment
    ahead = timedelta(hours=int(clock["hours"]), minutes=int(clock["minutes"] or 0))
    zone = timezone(ahead if clock["side"] == "+" else -ahead)
    return moment.replace(tzinfo=zone).astimezone(UTC).replace(tzinfo=None)


def _days(text: str) -> Readings:
    if re.fullmatch(r"[0-9]{5,8}", text):
        return _from_digits(text)
    if re.fullmatch(r"\d{4}([.,]\d+)?", text):
        return _possible({DECIMAL_YEAR: lambda: _from_decimal_year(text.replace(",", "."))})
    if re.fullmatch(r"\d{4}[-/ ]\d{3}", text):
        return _possible({CERTAIN: lambda: _from_day_of_year(text[:4], text[5:])})
    if match := re.fullmatch(r"(\d{1,4}) ?([-/._ 年]) ?(\d\d?) ?[-/._ 月] ?(\d{1,4})[.日]?", text):
        return _from_three_numbers(match[1], match[3], match[4], dotted=match[2] == ".")
    return _with_named_month(text)


def _from_digits(digits: str) -> Readings:
    """Allow for a leading zero that was lost when the date became a number."""
    ways: dict[str, Callable[[], datetime]] = {SERIAL: lambda: _from_serial(int(digits))}
    if len(digits) <= 6:
        a, b, c = re.findall("..", digits.zfill(6))
        return _from_three_numbers(a, b, c) | _possible(ways)
    if len(digits) == 8 and (certain := _from_three_numbers(digits[:4], digits[4:6], digits[6:])):
        return certain
    padded = digits.zfill(8)
    ways = {DAY_OF_YEAR: lambda: _from_day_of_year(digits[:-3], digits[-3:])}
    year_last = _from_three_numbers(padded[:2], padded[2:4], padded[4:])
    return {w: day for w, day in year_last.items() if day.year in _RADAR_ERA} | _possible(ways)


def _from_three_numbers(a: str, b: str, c: str, dotted: bool = False) -> Readings:
    if len(a) == 4:
        return _possible({CERTAIN: lambda: _day(a, b, c)})
    ways = {YEAR_FIRST: lambda: _day(a, b, c), DAY_FIRST: lambda: _day(c, b, a)}
    # Those who write dots put the day before the month.
    return _possible(ways if dotted else ways | {MONTH_FIRST: lambda: _day(c, a, b)})


def _with_named_month(text: str) -> Readings:
    words = re.findall(r"[a-z]{3,}", text)
    months = [str(n) for n, name in enumerate(_MONTHS, 1) for w in words if name.startswith(w)]
    numbers = re.findall(r"\d+", text)
    if len(months) != 1 or len(numbers) != 2:
        return {}
    year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
    return _possible({CERTAIN: lambda: _day(year, months[0], day)})


def _within_a_name(text: str) -> Readings:
    """Return the date in the name of a scene or a file, if it has only one."""
    found = set(re.findall(r"(?<!\d)((?:19|20)\d\d)(\d\d)(\d\d)(?!\d)", text))
    return _possible({CERTAIN: lambda: _day(*found.pop())}) if len(found) == 1 else {}


def _day(year: str, month: str, day: str) -> datetime:
    if len(year) not in (2, 4) or len(day) > 2:
        raise ValueError(year)
    century = 0 if len(year) == 4 else 1900 if int(year) >= _FIRST_OF_LAST_CENTURY else 2000
    return datetime(century + int(year), int(month), int(day))


def _from_day_of_year(year: str, day: str) -> datetime:
    if int(year) not in _RADAR_ERA or int(day) > 366:
        raise ValueError(year)
    return datetime(int(year), 1, 1) + timedelta(int(day) - 1)


def _from_decimal_year(text: str) -> datetime:
    year, share = divmod(float(text), 1)
    return _from_day_of_year(f"{year:.0f}", str(round(share * 365.25) + 1))


def _from_serial(number: int) -> datetime:
    for zero in _DAY_ZERO:
        if (day := datetime.fromordinal(number + zero)).year in _RADAR_ERA:
            return day
    raise ValueError(number)


def _possible(ways: dict[str, Callable[[], datetime]]) -> Readings:
    readings = {}
    for way, read in ways.items():
        with suppress(ValueError, OverflowError):
            readings[way] = read()
    return readings
