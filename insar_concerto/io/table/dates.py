"""A table's columns of dates: under other tools' headings, and as datetime64."""

import re
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from insar_concerto.errors import Note
from insar_concerto.io.table.schema import Row, Table
from insar_concerto.io.table.text import Sheet
from insar_concerto.stack.date_columns import REFERENCE_NAMES, SECONDARY_NAMES, read_dates

ENDS = {"reference_date": REFERENCE_NAMES, "secondary_date": SECONDARY_NAMES}
#: Headings of a column that holds both dates, as in 20200103_20200115.
_PAIR_NAMES = ("date12", "pair", "dates", "date_pair", "date")
_IMAGE_NAMES = ("date", "acquisition_date", "image_date", "time", "datetime")
_PAIR = re.compile(r"(\d{8}|\d{6}|\d{4}-\d\d-\d\d)\s*[-_/: ]\s*(\d{8}|\d{6}|\d{4}-\d\d-\d\d)")
#: Nanoseconds, which xarray and its file formats prefer, reach no further than these years.
_STORABLE = np.array(["1678", "2262"], "M8[Y]")


def with_dates(rows: list[Row], sheet: Sheet) -> list[Row]:
    """Add the dates that stand under other headings. A column counts only if it holds dates."""
    found: dict[str, list[str]] = {}
    for end, names in ENDS.items():
        if not any(end in row for row in rows) and (texts := next(_dated(sheet, names), None)):
            found[end] = texts
    if all(end in found or any(end in row for row in rows) for end in ENDS):
        return [row | {end: found[end][i] for end in found} for i, row in enumerate(rows)]
    for texts in _columns(sheet, _PAIR_NAMES):
        pairs = [match.groups() for text in texts if (match := _PAIR.fullmatch(text))]
        if len(pairs) == len(rows) and read_dates(np.ravel(pairs)).resembles_dates:
            return [
                dict(zip(ENDS, pair, strict=True)) | row
                for row, pair in zip(rows, pairs, strict=True)
            ]
    if texts := next(_dated(sheet, _IMAGE_NAMES), None):
        return [row | {"date": text} for row, text in zip(rows, texts, strict=True)]
    return rows


def time_coordinates(table: Table, dim: str) -> tuple[dict[Hashable, Any], list[Note]]:
    """Return ``reference_time`` and ``secondary_time``, or a warning if one column is missing."""
    given = [end for end in ENDS if all(end in row for row in table.rows)]
    if len(given) == 1:
        (missing,) = ENDS.keys() - given
        text = f"The dates are not used, since '{given[0]}' needs a column '{missing}' beside it."
        return {}, [Note(text, is_warning=True)]
    if not given:
        return {}, []
    column = read_dates(row[end] for end in ENDS for row in table.rows)
    if column.doubt or not is_storable(column.values):
        return {}, []  # whoever needs the dates says what is wrong with them
    ends = np.split(column.values.astype("M8[ns]"), 2)
    return {
        name: times[0] if len(set(times)) == 1 else (dim, times)
        for name, times in zip(("reference_time", "secondary_time"), ends, strict=True)
    }, []


def is_storable(times: Any) -> bool:
    """Say whether dates fit into datetime64[ns]."""
    return bool(_STORABLE[0] <= times.min() and times.max() < _STORABLE[1])


def _dated(sheet: Sheet, names: tuple[str, ...]) -> Iterator[list[str]]:
    return (texts for texts in _columns(sheet, names) if read_dates(texts).resembles_dates)


def _columns(sheet: Sheet, names: tuple[str, ...]) -> Iterator[list[str]]:
    """Yield the cells under each of these headings, which may add a remark in brackets."""
    keys = [re.sub(r"[(\[].*|[\W_]", "", heading.casefold()) for heading in sheet.headings]
    for name in (name.replace("_", "") for name in names):
        for index in (index for index, key in enumerate(keys) if key == name):
            yield [
                "".join(cells[index : index + 1]).removeprefix("'") for _, cells in sheet.records
            ]
