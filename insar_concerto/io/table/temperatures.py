"""The columns of temperatures, which a table need state only once for each date."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from insar_concerto.errors import Note
from insar_concerto.io.table.schema import Table
from insar_concerto.stack.decoding import TEMPERATURES

_DATES = dict(zip(TEMPERATURES, ("reference_date", "secondary_date", "date"), strict=True))


def temperature_coordinates(
    table: Table, dim: str, of_images: bool
) -> tuple[dict[Hashable, Any], list[Note]]:
    """Return degrees Celsius along the layers, or a warning if an image has none."""
    names = TEMPERATURES[2:] if of_images else TEMPERATURES[:2]
    stated = [(row, name) for row in table.rows for name in names if name in row]
    if not stated:
        return {}, []
    by_date = {
        row[_DATES[name]]: row[name]
        for row, name in stated
        if _DATES[name] in row and np.isfinite(row[name])
    }
    coords: dict[Hashable, Any] = {}
    for name in names:
        degrees = [row.get(name, by_date.get(row.get(_DATES[name]), np.nan)) for row in table.rows]
        if not np.isfinite(degrees).all():
            where = table.label(int(np.argmin(np.isfinite(degrees))))
            text = (
                f"Temperatures are not used, since {where} has no '{name}' in °C or K. "
                "Fill it in to get thermal_expansion."
            )
            return {}, [Note(text, is_warning=True)]
        coords[name] = (dim, np.array(degrees), {"units": "degC"})
    return coords, []
