"""Option types, and the options that several commands share."""

import functools
import math
import re
from pathlib import Path
from typing import Any

import click

from insar_concerto.settings import Part

PATH = click.Path(path_type=Path, readable=False)
_VELOCITY_UNITS = {
    f"{length}/{year}": metres
    for year in ("year", "yr", "y", "a")
    for length, metres in (("m", 1.0), ("cm", 1e-2), ("mm", 1e-3))
}


class Number(click.ParamType):  # type: ignore[type-arg]
    """A number as people type it, perhaps with one of a quantity's units."""

    name = "number"

    def __init__(self, quantity: str = "") -> None:
        self._quantity = quantity

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        """Return the number in the package's units."""
        if not isinstance(value, str):
            return value
        from insar_concerto.io.table import cells
        from insar_concerto.stack.geometry import UNITS

        units = (UNITS | {"velocity": _VELOCITY_UNITS}).get(self._quantity, {})
        digits, unit = cells.split_unit(cells.tidy(value), units)
        try:
            number = cells.read_number(digits, None if "," in digits else ".")
        except cells.CellError as error:
            self.fail(str(error), param, ctx)
        if number is None or not math.isfinite(number):
            hint = f", bare or with a unit such as {', '.join(list(units)[:3])}" if units else ""
            self.fail(f"{value!r} is not a number{hint}", param, ctx)
        return number * units.get(unit, 1.0)


class Numbers(Number):
    """Numbers with commas, semicolons or spaces between them."""

    name = "list"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        """Return a list."""
        if not isinstance(value, str):
            return value
        parts = re.split(
            r";" if ";" in value else r"\s*,\s*|\s+(?=[^a-zA-Z])", value.strip(" ,;[]")
        )
        return [Number.convert(self, part, param, ctx) for part in parts]


class MetresOrDem(Number):
    """The height of a reference: metres, or ``dem`` for the DEM's."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        """Return the metres, or "dem"."""
        is_dem = isinstance(value, str) and value.strip().lower() == "dem"
        return "dem" if is_dem else super().convert(value, param, ctx)


REFERENCE_HEIGHT = MetresOrDem("baseline")
NUMBER, METRES = Number(), Number("baseline")


def part(command: Any) -> Any:
    """Add --mask, --window, --bounds and --exclude; the command receives them as ``part``."""

    @click.option(
        "--mask", metavar="FILE", help="Use only pixels where this raster, on any grid, is not 0."
    )
    @click.option(
        "--window", type=int, nargs=4, metavar="ROW COL ROWS COLS",
        help="Use only this part: its first row and column, counted from 0, and its size.",
    )  # fmt: skip
    @click.option(
        "--bounds", type=NUMBER, nargs=4, metavar="W S E N",
        help="Use only this part, in the stack's map coordinates.",
    )  # fmt: skip
    @click.option(
        "--exclude", multiple=True, metavar="DATE[_DATE]",
        help="Leave out the image of this date, or this pair. May be repeated.",
    )  # fmt: skip
    @functools.wraps(command)
    def with_part(mask: str | None, window: Any, bounds: Any, exclude: Any, **given: Any) -> None:
        command(part=Part(mask, window, bounds, exclude), **given)

    return with_part


stack_argument = click.argument("stack", type=PATH)
overwrite = click.option("--overwrite", is_flag=True, help="Replace what an earlier run wrote.")
height_range = click.option(
    "--height-range", type=METRES, nargs=2, metavar="LO HI",
    help="Heights to consider, in metres, relative to the DEM if there is one. "
    "Default: as wide as the stack resolves, or with a DEM or arcs, found from the data.",
)  # fmt: skip
looks = click.option(
    "--looks", type=NUMBER, metavar="N", help="Independent looks behind the coherence."
)
phase_noise = click.option(
    "--phase-noise", type=NUMBER, metavar="RAD", help="Phase noise where there is no coherence."
)
common_offset = click.option(
    "--common-offset", is_flag=True, help="Each pixel has one unknown phase shared by its layers."
)
