"""Carry on without the few pairs or images that lack something, and name them."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from typing import TypeVar

from insar_concerto.errors import InputError, Note
from insar_concerto.io.table.schema import Row, Table
from insar_concerto.stack.date_columns import read_dates
from insar_concerto.stack.geometry import HEIGHT_QUANTITIES

#: A pair's two dates, or an image's one.
Name = TypeVar("Name", bound=tuple[str, ...])
Found = TypeVar("Found")

NO_BASELINE = "it has no baseline"
#: A warning names this many, and counts the rest.
_NAMED = 4
#: With fewer layers left, nothing could check their fit, so the lack is refused.
_FEWEST_LEFT = 3


class Line(str):
    """A remark that belongs in the column ``set_aside``, and not among the notes."""

    __slots__ = ()


def sift(
    names: Iterable[Name], read: Callable[[Name], Found], cause: str = NO_BASELINE
) -> tuple[dict[Name, Found], list[str]]:
    """Return what can be read of each pair or image, and the remarks on the others.

    If those are half or more, the fault is general, and the first error is raised.
    """
    found, errors = {}, {}
    for name in names:
        try:
            found[name] = read(name)
        except InputError as error:
            errors[name] = error
    if errors and not _are_few(len(errors), len(found)):
        raise next(iter(errors.values()))
    return found, remarks_on(errors, cause, *map(str, list(errors.values())[:1]))


def remarks_on(names: Collection[tuple[str, ...]], cause: str, detail: str = "") -> list[str]:
    """Return one warning, and a `Line` for each pair or image that is left out."""
    if not names:
        return []
    lines = [Line(f"{_in_iso_form(name)}: {cause}") for name in sorted(names)]
    return [f"{left_out(names, cause)} {detail}".strip(), *lines]


def left_out(names: Collection[tuple[str, ...]], cause: str) -> str:
    """Return the warning for pairs or images that are not used."""
    listed = ", ".join("_".join(name) for name in sorted(names)[:_NAMED])
    more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    kind = "pair" if len(min(names)) > 1 else "date"
    subject = f"{len(names)} {kind}s are" if len(names) > 1 else f"One {kind} is"
    return str(Note(f"{subject} left out, because {cause}: {listed}{more}.", is_warning=True))


def as_cells(remarks: Iterable[str]) -> Row:
    """Return the cells ``note`` and ``set_aside``."""
    texts = list(filter(None, remarks))
    return {
        "note": " | ".join(text for text in texts if not isinstance(text, Line)),
        "set_aside": " | ".join(text for text in texts if isinstance(text, Line)) or None,
    }


def lines_in(table: Table, column: str) -> list[str]:
    """Return the different remarks in one of those columns."""
    lines = (line for row in table.rows for line in (row.get(column) or "").split(" | "))
    return list(dict.fromkeys(filter(None, lines)))


def dates_of_row(row: Row) -> tuple[str, ...]:
    """Return a row's two dates, its one, or none."""
    pair = tuple(row[name] for name in ("reference_date", "secondary_date") if name in row)
    return pair if len(pair) == 2 else (row["date"],) if "date" in row else ()


def without_unknown_baselines(table: Table) -> Table:
    """Set aside the rows of a dated table that give no baseline, if they are few."""
    kept = [i for i, row in enumerate(table.rows) if HEIGHT_QUANTITIES & row.keys()]
    lacking = len(table.rows) - len(kept)
    names = [dates_of_row(row) for row in table.rows]
    if not (lacking and all(names) and _are_few(lacking, len(kept))):
        return table
    # All the dates are read together, since the others may settle how these are meant.
    column = read_dates(date for name in names for date in name)
    days = iter(column.values if column.doubt else column.values.astype("M8[D]"))
    names = [tuple(str(next(days)) for _ in name) for name in names]
    others = sorted(set(range(len(names))) - set(kept))
    detail = f"See {table.label(others[0])}."
    remarks = remarks_on([names[i] for i in others], NO_BASELINE, detail)
    cells = as_cells([*lines_in(table, "note"), *map(Line, lines_in(table, "set_aside")), *remarks])
    rows, labels = [table.rows[i] | cells for i in kept], [table.labels[i] for i in kept]
    return replace(table, rows=rows, labels=labels)


def _are_few(lacking: int, left: int) -> bool:
    return left > lacking and left >= _FEWEST_LEFT


def _in_iso_form(name: tuple[str, ...]) -> str:
    column = read_dates(name)
    return "_".join(map(str, column.values if column.doubt else column.values.astype("M8[D]")))
