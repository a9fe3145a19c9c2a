"""Read and write the text of a stack table's headings and cells."""

import math
import re
import unicodedata
from pathlib import Path
from typing import Any

from insar_concerto.io.raster.band import CONVERSIONS, RAW_TYPES
from insar_concerto.io.table.schema import (
    COLUMNS,
    NUMBER_OR_RASTER_COLUMNS,
    RASTER_COLUMNS,
    Mesh,
    Profile,
    Raster,
)
from insar_concerto.stack.decoding import TEMPERATURES, in_celsius

_ALIASES = {
    "path": "file filename filepath filenames ifg ifgram igram interferogram ifgfile ifgpath phase "
    "wrappedphase phasefile phasepath raster real i",
    "imaginary": "imag q",
    "coherence": "coh cor corr cc correlation coherencefile coherencepath cohfile cohpath",
    "kz": "verticalwavenumber",
    "height_of_ambiguity": "hoa hamb ha ambiguityheight heightambiguity altitudeofambiguity "
    "ambiguity",
    "baseline": "bperp b⊥ bn perpbaseline perpendicularbaseline baselineperp normalbaseline",
    "slant_range": "range slantrangedistance",
    "incidence_angle": "incidence inc incangle theta θ incidentangle",
    "wavelength": "lambda λ wvl radarwavelength",
    "frequency": "freq carrier carrierfrequency radarfrequency centrefrequency centerfrequency",
    "looks": "nlooks numlooks numberoflooks enl ncorrlooks",
    "phase_units": "phaseunit",
    "reference_date": "date1 refdate masterdate primarydate",
    "secondary_date": "date2 secdate slavedate",
    "reference_temperature": "referencetemp reftemp reftemperature mastertemperature mastertemp "
    "primarytemperature temperature1 temp1",
    "secondary_temperature": "secondarytemp sectemp sectemperature slavetemperature slavetemp "
    "temperature2 temp2",
    "temperature": "temp airtemperature",
    "lon": "longitude",
    "lat": "latitude",
}
_NAMES = {name.replace("_", ""): name for name in COLUMNS if name != "date"}  # see `with_dates`
_NAMES |= {alias: name for name, aliases in _ALIASES.items() for alias in aliases.split()}
# A raster's band and format have columns of their own, named after it.
_NAMES |= {
    alias + part: part if name == "path" else f"{name}_{part}"
    for alias, name in [*_NAMES.items(), ("", "path")]
    for part in ("band", "format")
    if name in (*RASTER_COLUMNS, *NUMBER_OR_RASTER_COLUMNS)
}
_DEGREES_OF_HEAT = r"(?:°|deg)?[cf]|k|celsius|kelvin|fahrenheit"
_BARE_UNIT = (
    r"[\s_/,]+(?:in\s+)?([kcmµun]?m|[kmgt]?hz|deg(?:rees?)?|rad(?:ians?)?(?:[/_]m)?|°"
    rf"|{_DEGREES_OF_HEAT})$"
)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
#: Fields of a `Raster` that are no part of its format.
_OWN_CELLS = ("path", "address", "band")
_DASHES = dict.fromkeys(map(ord, "−‐‑‒–—﹣－"), "-")
_SWITCHES = dict.fromkeys(
    ["true", "yes", "y", "t", "1", "1.0", "x", "wahr", "vrai", "ja", "oui"], True
)
_SWITCHES |= dict.fromkeys(
    ["false", "no", "n", "f", "0", "0.0", "falsch", "faux", "nein", "non"], False
)


class CellError(ValueError):
    """A cell cannot be read. The caller knows its row and, unless it is named, column."""

    column: str | None = None


def tidy(text: str) -> str:
    """Strip spaces of every kind, zero-width ones too."""
    return re.sub("[\u200b-\u200f\u2060\ufeff]", "", text).strip()


def read_heading(text: str) -> tuple[str | None, str]:
    """Return the column that a heading names, if any, and the unit it gives."""
    text = unicodedata.normalize("NFKC", tidy(text)).casefold().replace("μ", "µ")
    unit = re.search(r"\s*[(\[]\s*(?:in\s+)?(.*?)\s*[)\]]\W*$", text) or re.search(_BARE_UNIT, text)
    for name, given in ((text, ""), (text[: unit.start()], unit[1]) if unit else ("", "")):
        column = _NAMES.get(re.sub(r"[^\w⊥]|_", "", name))
        if column and (column in TEMPERATURES or not re.fullmatch(_DEGREES_OF_HEAT, given)):
            return column, given.replace("_", "/")
    return None, ""


def decimal_mark_shown(text: str) -> str | None:
    """Return the decimal mark that a number can only be read with, if there is one."""
    digits = _digits(text)
    readings = {mark: _with_mark(digits, mark) for mark in ".,"}
    possible = [mark for mark, value in readings.items() if value is not None]
    return possible[0] if len(possible) == 1 else None


def read_number(text: str, mark: str | None) -> float | None:
    """Return a cell's number, or None if it is none. ``mark`` is the table's decimal mark."""
    readings = {m: v for m in ".," if (v := _with_mark(_digits(text), m)) is not None}
    if len(set(readings.values())) > 1:
        if mark is None:
            raise CellError(
                f"{text!r} could be {readings['.']:g} or {readings[',']:g}. Write it without a "
                "thousands separator, or with more or fewer than three decimals."
            )
        return readings[mark]
    value = next(iter(readings.values()), None)
    if value is not None and not math.isfinite(value):
        raise CellError(f"{text!r} is too large a number")
    return value


def split_unit(text: str, units: dict[str, float]) -> tuple[str, str]:
    """Split off a unit that follows a number."""
    match = re.fullmatch(r"(.*?[\d.,])\s*([^\d\s.,]\D*)", text)
    unit = match[2].lower().replace("μ", "µ") if match else ""
    if match and unit in units and _NUMBER.fullmatch(re.sub("[.,]", "", _digits(match[1]))):
        return match[1], unit
    return text, ""


def read_profile(text: str, mark: str | None, factor: float = 1.0) -> Profile | Mesh | None:
    """Read ``near .. far``, with any number of values between; or rows of those, joined by //."""
    lines = [
        [read_number(part, mark or ".") for part in line.split("..")] for line in text.split("//")
    ]
    rows = tuple(tuple(factor * value for value in line if value is not None) for line in lines)
    if any(
        not 1 < len(row) == len(line) == len(lines[0])
        for row, line in zip(rows, lines, strict=True)
    ):
        return None
    return Mesh(rows) if len(rows) > 1 else Profile(rows[0])


def read_temperature(text: str, unit: str, mark: str | None) -> float:
    """Return degrees Celsius, or NaN if the cell holds no temperature."""
    plain = unicodedata.normalize("NFKC", text).casefold().replace("º", "°")
    own_unit = re.search(rf"\s*(?:°\s*)?({_DEGREES_OF_HEAT}|°)$", plain)
    number = read_number(plain[: own_unit.start()] if own_unit else plain, mark or ".")
    unit = own_unit[1] if own_unit and own_unit[1] != "°" else unit
    return math.nan if number is None else float(in_celsius(number, unit))


def read_switch(text: str) -> bool:
    """Read true or false, in the words that spreadsheets use."""
    if text.lower() not in _SWITCHES:
        raise CellError(f"{text!r} must be true or false")
    return _SWITCHES[text.lower()]


def read_path(text: str, folder: Path) -> Path:
    """Find the file that a cell names, however its separators and accents were typed."""
    plain = text.strip("\"'“”‘’").replace("\\", "/")
    spellings = [text, plain, *(unicodedata.normalize(form, plain) for form in ("NFC", "NFD"))]
    try:
        paths = [folder / (Path(s).expanduser() if s.startswith("~/") else s) for s in spellings]
        return next((path for path in paths if path.exists()), paths[1])
    except (OSError, ValueError):
        raise CellError(f"{text[:60]!r} is no usable path") from None


def read_format(text: str) -> dict[str, Any]:
    """Read ``key=value`` pairs into the fields of a `Raster`."""
    fields: dict[str, Any] = {}
    pairs = dict(part.partition("=")[::2] for part in text.translate(_DASHES).split())
    try:
        for key, value in pairs.items():
            if key == "raw" and value.removesuffix("be").removesuffix("le") in RAW_TYPES:
                fields |= {"raw": value, "width": int(pairs["width"])}
            elif key == "dataset" or (key == "convert" and value in CONVERSIONS):
                fields[key] = value
            elif key == "nodata":
                fields[key] = float(value)
            elif key == "polynomial":
                fields[key] = tuple(map(float, value.split(":")))
            elif key == "every" and re.fullmatch(r"[1-9]\d*x[1-9]\d*", value):
                fields[key] = tuple(map(int, value.split("x")))
            elif key in ("scale", "offset"):
                fields["polynomial"] = float(pairs.get("offset", 0)), float(pairs.get("scale", 1))
            elif key != "width" or "raw" not in pairs or int(value) < 1:
                raise ValueError(key)
    except (KeyError, ValueError):
        raise CellError(
            f"{text!r} cannot be read. A format is like 'raw=float32be width=1000 nodata=0'; "
            "other keys are dataset, scale, offset, polynomial, convert and every."
        ) from None
    return fields


def as_text(text: str) -> str:
    """Return a cell that no spreadsheet takes for a formula."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text


def write_format(raster: Raster) -> str:
    """Return what `read_format` reads."""
    fields = {k: v for k, v in vars(raster).items() if v is not None and k not in _OWN_CELLS}
    if raster.polynomial:
        fields["polynomial"] = ":".join(repr(float(term)) for term in raster.polynomial)
    if raster.every:
        fields["every"] = "{}x{}".format(*raster.every)
    return " ".join(f"{key}={value}" for key, value in fields.items())


def _digits(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).translate(_DASHES).strip().removeprefix("'")
    text = re.sub(r"^([+-])\s+", r"\1", text)
    return re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))", "", text)


def _with_mark(digits: str, mark: str) -> float | None:
    group = "," if mark == "." else "."
    if re.match(rf"[+-]?[1-9]\d{{0,2}}([{group}]\d{{3}})+([{mark}]\d*)?$", digits):
        digits = digits.replace(group, "")
    if group in digits:
        return None
    digits = digits.replace(mark, ".")
    return float(digits) if _NUMBER.fullmatch(digits) else None
