"""The stack table: a CSV file with one row for each interferogram."""

import csv
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from insar_concerto.errors import InputError
from insar_concerto.io.raster.location import is_virtual, raster_at
from insar_concerto.io.table import cells
from insar_concerto.io.table import schema as columns
from insar_concerto.io.table.cells import CellError
from insar_concerto.io.table.dates import with_dates
from insar_concerto.io.table.schema import Mesh, Profile, Raster, Row, Table
from insar_concerto.io.table.set_aside import without_unknown_baselines
from insar_concerto.io.table.text import Sheet, read_sheet
from insar_concerto.limits import MAX_LAYERS
from insar_concerto.stack.decoding import TEMPERATURES
from insar_concerto.stack.geometry import HEIGHT_QUANTITIES, UNITS

_PHASE_UNITS = ("rad", "deg", "°", "cycle", "unwrapped")
#: How programs and people write that a number is not known.
_UNKNOWN = ("nan", "-nan", "na", "n/a", "#n/a", "none", "null", "-", "?")
_NUMERIC = (*columns.NUMBER_OR_RASTER_COLUMNS, *columns.NUMBER_COLUMNS)
_NUMBER_UNITS = UNITS | {"phase_noise": {"rad": 1.0, "radians": 1.0, "deg": 0.017453292519943295}}
_NUMBER_UNITS |= {"coherence": {"%": 0.01}}


def read_table(path: Path) -> Table:
    """Read a table. Rows in messages are the file's lines, as a spreadsheet numbers them."""
    sheet = read_sheet(path)
    if not 2 <= len(sheet.records) <= MAX_LAYERS:
        count = len(sheet.records)
        raise InputError(
            f"{path} lists {count} layers; the limit is {MAX_LAYERS}. Remove some rows."
            if count > 1
            else f"{path} lists {'only one layer' if count else 'no layers'}; at least two, with "
            "different baselines or frequencies, are needed. Add a row for each interferogram."
        )
    known = _known_columns(path, sheet)
    mark = _decimal_mark(sheet, known)
    rows, unknown = [], {}
    for line, record in sheet.records:
        if any(record[len(sheet.headings) :]):
            raise InputError(
                f"{path}, row {line} has {len(record)} cells under {len(sheet.headings)} headings. "
                f"Put quotes around a cell that holds {sheet.delimiter!r}."
            )
        texts = {name: "".join(record[i : i + 1]) for name, (i, _) in known.items()}
        row: Row = {}
        for name in (name for name in columns.COLUMNS if texts.get(name) or name == "path"):
            try:
                row[name] = _read_cell(name, texts, known[name][1], mark, path.parent.absolute())
            except CellError as error:
                heading = sheet.headings[known[error.column or name][0]]
                fault = InputError(f"{path}, row {line}, column '{heading}': {error}")
                if name not in HEIGHT_QUANTITIES or texts[name].casefold() not in _UNKNOWN:
                    raise fault from None
                unknown[f"row {line}"] = fault
        if known["path"][1].startswith(_PHASE_UNITS):
            row.setdefault("phase_units", known["path"][1])
        rows.append({name: cell for name, cell in row.items() if cell is not None})
    table = Table(path, with_dates(rows, sheet), [f"row {line}" for line, _ in sheet.records])
    _check_distinct(table)
    table = without_unknown_baselines(table)
    if faults := [unknown[label] for label in table.labels if label in unknown]:
        raise faults[0]
    return table


def write_table(rows: Sequence[Row], path: Path, folder: Path | None = None) -> None:
    """Write rows so that `read_table` returns them, with paths relative to ``folder``."""
    records = []
    for row in rows:
        record: dict[str, str] = {}
        for name in (name for name in columns.COLUMNS if name in row):
            record |= _write_cell(name, row[name], folder or path.parent)
        records.append(record)
    with path.open(
        "w", newline="", encoding="utf-8-sig" if not str(records).isascii() else "utf-8"
    ) as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(name for r in records for name in r)))
        writer.writeheader()
        writer.writerows(records)


def _known_columns(path: Path, sheet: Sheet) -> dict[str, tuple[int, str]]:
    """Return the place and unit of each known column. Its own name beats an alias."""
    found: dict[str, list[tuple[int, str]]] = {}
    for index, heading in enumerate(sheet.headings):
        name, unit = cells.read_heading(heading)
        if name is not None:
            found.setdefault(name, []).append((index, unit))
    known = {}
    for name, places in found.items():
        exact = [p for p in places if sheet.headings[p[0]].lower().replace(" ", "_") == name]
        if len(exact or places) > 1:
            first, second = (sheet.headings[index] for index, _ in (exact or places)[:2])
            raise InputError(
                f"{path}: the columns '{first}' and '{second}' both mean {name}. Rename one."
            )
        index, unit = known[name] = (exact or places)[0]
        if unit and name in UNITS and unit not in UNITS[name]:
            raise InputError(
                f"{path}, column '{sheet.headings[index]}': the unit {unit!r} is not one of "
                f"{', '.join(UNITS[name])}. Convert the values, or correct the heading."
            )
    return known


def _decimal_mark(sheet: Sheet, known: dict[str, tuple[int, str]]) -> str | None:
    """Return the mark that settles numbers such as 1,234, or None if nothing does."""
    places = [index for name, (index, _) in known.items() if name in _NUMERIC]
    texts = [record[i] for _, record in sheet.records for i in places if i < len(record)]
    shown = {cells.decimal_mark_shown(text) for text in texts} - {None}
    if len(shown) == 1:
        return shown.pop()
    has_commas = any("," in text and cells.read_number(text, ",") is not None for text in texts)
    return None if has_commas or shown else "."


def _read_cell(name: str, texts: dict[str, str], unit: str, mark: str | None, folder: Path) -> Any:
    text = texts[name]
    if not text:
        raise CellError("it is empty. Name the interferogram's file, or remove the row.")
    if name in columns.SWITCH_COLUMNS:
        return cells.read_switch(text)
    if name in TEMPERATURES:
        return cells.read_temperature(text, unit, mark)
    if name in columns.PLACES and not Path(text).suffix[1:2].isalpha():
        return None  # a remark, such as the middle of the scene
    if name == "phase_units" and not text.lower().startswith(_PHASE_UNITS):
        raise CellError(f"{text!r} must be radians, degrees, cycles or unwrapped")
    if name in columns.TEXT_COLUMNS:
        return text.lower() if name == "phase_units" else text.removeprefix("'")
    units = _NUMBER_UNITS.get(name, {})
    if name in _NUMERIC:
        digits, own_unit = cells.split_unit(text, units)
        factor = units.get(own_unit or unit, 1.0)
        if (number := cells.read_number(digits, mark)) is not None:
            return _checked(name, number * factor)
        if name in UNITS and (profile := cells.read_profile(text, mark, factor)):
            return profile
        if name in columns.NUMBER_COLUMNS:
            raise CellError(f"{text!r} is not a number")
    if is_virtual(text):
        raster = raster_at(text, folder, **_raster_options(name, texts))
    else:
        path = cells.read_path(text, folder)
        if name in _NUMERIC and not path.exists() and not path.suffix[1:2].isalpha():
            raise CellError(f"{text!r} is neither a number nor a raster's path")
        raster = Raster(path, **_raster_options(name, texts))
    if (factor := units.get(unit, 1.0)) != 1:
        terms = tuple(factor * term for term in raster.polynomial or (0.0, 1.0))
        return replace(raster, polynomial=terms)
    return raster


def _checked(name: str, value: float) -> float:
    rules = {
        "sign": (value in (-1, 1), "1 or -1"),
        "motion_sign": (value in (-1, 1), "1 or -1"),
        "coherence": (0 <= value <= 1.5, "between 0 and 1"),
        "looks": (value >= 1, "at least 1"),
        "incidence_angle": (0 < value < 90, "between 0 and 90 degrees"),
        "height_of_ambiguity": (value != 0, "other than zero"),
    } | dict.fromkeys(
        ("slant_range", "wavelength", "frequency", "phase_noise"), (value > 0, "positive")
    )
    holds, rule = rules.get(name, (True, ""))
    if not holds:
        raise CellError(f"{value:g} must be {rule}")
    return value


def _raster_options(name: str, texts: dict[str, str]) -> dict[str, Any]:
    band, layout = (part if name == "path" else f"{name}_{part}" for part in ("band", "format"))
    column = layout
    try:
        options = cells.read_format(texts.get(layout, ""))
        if texts.get(column := band):
            number = cells.read_number(texts[band], ".")
            if number is None or number < 1 or not number.is_integer():
                raise CellError(f"{texts[band]!r} must be a band's number, counted from 1")
            options["band"] = int(number)
    except CellError as error:
        error.column = column
        raise
    return options


def _check_distinct(table: Table) -> None:
    """Refuse a layer that is listed twice, which would count its evidence twice."""
    first_rows: dict[Raster, int] = {}
    for index, row in enumerate(table.rows):
        if (first := first_rows.setdefault(row["path"], index)) != index:
            raise InputError(
                f"{table.label(index)} names the same raster as {table.labels[first]}. Remove one, "
                "or if the file has several bands, number them in a column 'band'."
            )


def _write_cell(name: str, value: Any, folder: Path) -> dict[str, str]:
    if isinstance(value, Raster):
        try:
            text = Path(
                os.path.relpath(value.path.resolve().parent, folder.resolve()), value.path.name
            ).as_posix()
        except ValueError:  # on another drive
            text = value.path.absolute().as_posix()
        # "./" keeps a name from being taken for a formula, a comment, a number or a date.
        prefix = "" if name == "path" else f"{name}_"
        text = text if text[0].isalpha() or text.startswith(("../", "/")) else f"./{text}"
        record = {name: value.address or text}
        extras = {
            f"{prefix}band": str(value.band or ""),
            f"{prefix}format": cells.write_format(value),
        }
        return record | {column: cell for column, cell in extras.items() if cell}
    if isinstance(value, Profile | Mesh):
        lines = value.values if isinstance(value, Mesh) else [value.values]
        text = " // ".join(" .. ".join(repr(float(number)) for number in line) for line in lines)
    elif isinstance(value, bool):
        text = str(value).lower()
    elif isinstance(value, str):
        text = value
    else:
        return {name: repr(float(value)).removesuffix(".0")}
    return {name: cells.as_text(text)}
