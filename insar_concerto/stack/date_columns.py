"""Read all the dates of a stack together, since one can settle how the others are meant."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import date, datetime, time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insar_concerto.stack import date_spellings as spellings
from insar_concerto.stack.date_spellings import CERTAIN, Readings

#: What a pair's two dates may be called, best first. All but the first must resemble dates.
REFERENCE_NAMES = (
    "reference_date", "reference_time", "ref_date", "master_date", "primary_date", "date1",
    "first_date", "start_date", "master_time", "time1", "master", "primary", "reference", "ref",
    "mother",
)  # fmt: skip
SECONDARY_NAMES = (
    "secondary_date", "secondary_time", "sec_date", "slave_date", "date2", "second_date",
    "end_date", "slave_time", "time2", "slave", "secondary", "sec", "daughter", "repeat",
)  # fmt: skip
#: Holds any year that can be typed, which nanoseconds do not.
MOMENT = np.dtype("M8[us]")
#: Days between a mission's passes: from 4 (COSMO-SkyMed) to 46 (ALOS), or 48 for every fourth one.
_REPEAT_CYCLES = range(4, 49)
#: Dates that are misread fall on a cycle by chance at most once in this many columns.
_ODDS = 1000
#: Days of the month that are read as years spread over decades, and so this many times as far.
_DECADE, _FURTHER = 3652, 3
#: Decimals of a year that tell its day.
_DECIMALS = 3
#: A number of this length may be an orbit's, whose steps are longer than any repeat cycle.
_ORBIT_DIGITS = 5
_REMEDY = "Write them as 2024-03-31."


@dataclass(frozen=True)
class Column:
    """Dates as datetime64 or, if there is a doubt, as the names that they were given."""

    values: NDArray[Any]
    #: A sentence that says why they are only names, and the remedy.
    doubt: str = ""
    #: Whether any of them could be a date.
    resembles_dates: bool = True


def read_dates(values: Iterable[Any]) -> Column:
    """Read strings, bytes, numbers, datetime64 and date objects, also in a mixture."""
    texts = [spellings.as_text(value) for value in values]
    readings = {text: spellings.readings_of(text) for text in texts}
    if unread := [text for text, found in readings.items() if not found]:
        doubt = f"{unread[0]!r} cannot be read as a date. {_REMEDY}"
        return Column(np.array(texts), doubt, len(unread) < len(readings))
    ways = _sensible(_ways_to_read(readings))
    if len(ways) != 1:
        return Column(np.array(texts), _doubt(readings, ways))
    moments = _one_for_each_image(next(iter(ways.values())))
    return Column(np.array([moments[text] for text in texts], MOMENT))


def _ways_to_read(readings: dict[str, Readings]) -> dict[str, dict[str, datetime]]:
    """Return the different meanings of the whole column."""
    ways: dict[str, dict[str, datetime]] = {}
    for way in dict.fromkeys(way for found in readings.values() for way in found):
        if all(way in found or CERTAIN in found for found in readings.values()):
            moments = {text: found.get(way) or found[CERTAIN] for text, found in readings.items()}
            if moments not in ways.values() and _can_be(way, moments):
                ways[way] = moments
    return ways


def _can_be(way: str, moments: dict[str, datetime]) -> bool:
    if way == spellings.SERIAL or any(len(text) == _ORBIT_DIGITS for text in moments):
        return _follow_a_cycle(moments.values())
    if way == spellings.DECIMAL_YEAR:
        return max(map(len, moments)) >= len("2024.") + _DECIMALS
    return True


def _sensible(ways: dict[str, dict[str, datetime]]) -> dict[str, dict[str, datetime]]:
    """Apply each test that some of the ways pass, the most telling first."""
    shortest = min((_days_spanned(moments.values()) for moments in ways.values()), default=0)
    tests: tuple[Callable[[Iterable[datetime]], bool], ...] = (
        _follow_a_cycle,
        lambda moments: _days_spanned(moments) <= max(_DECADE, _FURTHER * shortest),
        lambda moments: max(moments).year <= date.today().year,
    )
    for test in tests:
        ways = {way: moments for way, moments in ways.items() if test(moments.values())} or ways
    return ways


def _follow_a_cycle(moments: Iterable[datetime]) -> bool:
    first, *others = {moment.toordinal() for moment in moments}
    cycle = math.gcd(*(day - first for day in others))
    return cycle in _REPEAT_CYCLES and cycle ** len(others) >= _ODDS


def _days_spanned(moments: Iterable[datetime]) -> int:
    days = [moment.toordinal() for moment in moments]
    return max(days) - min(days)


def _doubt(readings: dict[str, Readings], ways: dict[str, dict[str, datetime]]) -> str:
    if not ways:
        example = next(text for text, found in readings.items() if CERTAIN not in found)
        return f"dates such as {example!r} cannot all be read in one way. {_REMEDY}"
    (way, one), (other_way, other), *_ = ways.items()
    text = next(text for text in one if one[text] != other[text])
    return (
        f"the date {text!r} could be {one[text]:%Y-%m-%d} ({way}) or {other[text]:%Y-%m-%d} "
        f"({other_way}), and the others do not settle it. {_REMEDY}"
    )


def _one_for_each_image(moments: dict[str, datetime]) -> dict[str, datetime]:
    """Take a bare day and the only time that is given on that day for one image."""
    timed = defaultdict(set)
    for moment in moments.values():
        if moment.time() != time():
            timed[moment.date()].add(moment)
    return {
        text: min(timed[moment.date()]) if len(timed[moment.date()]) == 1 else moment
        for text, moment in moments.items()
    }
