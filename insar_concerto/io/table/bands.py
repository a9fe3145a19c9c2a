"""Look at every raster that a table names, and bring them onto one grid."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import rasterio
from affine import Affine
from rasterio.crs import CRS

from insar_concerto.errors import InputError, Note
from insar_concerto.io.raster import meaning
from insar_concerto.io.raster.band import Band, look_at
from insar_concerto.io.raster.grid import Grid
from insar_concerto.io.raster.lazy import FRESH
from insar_concerto.io.table.extent import common_extent
from insar_concerto.io.table.schema import (
    NUMBER_OR_RASTER_COLUMNS,
    PLACES,
    Mesh,
    Raster,
    Row,
    Table,
)
from insar_concerto.stack.geometry import HEIGHT_QUANTITIES, UNITS

#: For ``path`` and each column of numbers or rasters, a `layers.Source` a row.
Sources = dict[str, list[Any]]
DEMS = ("dem", "sign_check_dem")
#: Columns whose rasters may lie on grids of their own.
ON_ANY_GRID = (*DEMS, "mask")


def look_at_rasters(
    table: Table, stated: tuple[Affine | None, CRS | None]
) -> tuple[Sources, Grid, list[Note]]:
    """Return the sources, the grid they share, and notes. Those to resample are left out."""
    seen: dict[Raster, Band] = {}
    possible = ("path", *NUMBER_OR_RASTER_COLUMNS, *ON_ANY_GRID)
    names = [name for name in possible if any(name in row for row in table.rows)]
    sources: Sources = {name: [] for name in names}
    with rasterio.Env(**FRESH):
        for index, row in enumerate(table.rows):
            for name in names:
                try:
                    sources[name].append(_source(row, name, stated, seen))
                except (InputError, FileNotFoundError) as error:
                    raise type(error)(f"{table.label(index)}, column '{name}': {error}") from None
    first = _bands(sources["path"][0])[0]
    free = {
        name: list({b.raster: b for b in sources.pop(name) if isinstance(b, Band)}.values())
        for name in ON_ANY_GRID
        if name in sources
    }
    bands = [band for values in sources.values() for value in values for band in _bands(value)]
    # The largest, since the others must overlap it.
    mapped = [band for band in bands if band.grid.transform is not None]
    base = max(mapped, key=lambda band: band.grid.rows * band.grid.columns, default=first)
    uses = Counter(band.raster for band in bands)
    grid, notes = common_extent(base, bands, [raster for raster, n in uses.items() if n == 1])
    places, about_places = _places(table, grid)
    sources |= places
    for name, (band, *others) in free.items():
        if not others and band.grid.offset_of(grid) and band.grid.slices_for(grid):
            sources[name] = [band]

    def placed(value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(placed, value))
        if not isinstance(value, Band):
            return value
        origin = value.grid.offset_of(grid)
        return replace(value, origin=origin or base.grid.offset_of(grid) or (0, 0))

    notes += about_places
    sources = {name: list(map(placed, values)) for name, values in sources.items()}
    for values in sources.values():
        for index in (i for i, value in enumerate(values) if isinstance(value, Mesh)):
            own = _bands(sources["path"][index])[0]
            size = own.grid.rows, own.grid.columns
            values[index] = replace(values[index], size=size, origin=own.origin)
    return sources, grid, notes


def _bands(source: Any) -> tuple[Band, ...]:
    return source if isinstance(source, tuple) else (source,) if isinstance(source, Band) else ()


def _source(
    row: Row, name: str, stated: tuple[Affine | None, CRS | None], seen: dict[Raster, Band]
) -> Any:
    def look(column: str) -> Band:
        raster = row[column]
        if raster not in seen:
            band = look_at(raster, "band" if column == "path" else f"{column}_band")
            grid = band.grid
            if grid.transform is None and stated[0] is not None:
                grid = replace(grid, transform=stated[0], gcps=())
            seen[raster] = replace(band, grid=replace(grid, crs=grid.crs or stated[1]))
        return seen[raster]

    if not isinstance(row.get(name), Raster):
        return row.get(name, np.nan)
    band = look(name)
    if name == "path" and "imaginary" in row:
        # One part may well be zero. Only both together mark a gap.
        return meaning.keeping_zeros(band), meaning.keeping_zeros(look("imaginary"))
    if name == "path":
        return meaning.as_radians(band, row.get("phase_units", band.unit))
    if name == "coherence":
        return meaning.as_coherence(band)
    if name in DEMS:
        return meaning.as_heights(band, on_land=bool(HEIGHT_QUANTITIES & set(row)))
    band = meaning.as_real(band)
    factor = UNITS.get(name, {}).get(band.unit, 1.0)
    return band if factor == 1 or band.raster.polynomial else band.scaled(factor)


def _places(table: Table, grid: Grid) -> tuple[Sources, list[Note]]:
    """Return longitude and latitude. One row may state them for all, and heights need neither."""
    stated = {name: row[name] for row in table.rows for name in PLACES if name in row}
    if len(stated) < len(PLACES):
        return {}, []
    try:
        bands = {n: meaning.as_real(look_at(raster, f"{n}_band")) for n, raster in stated.items()}
    except (InputError, FileNotFoundError) as error:
        cause = str(error)
    else:
        if not (misfits := [band for band in bands.values() if not band.grid.slices_for(grid)]):
            return {name: [band] for name, band in bands.items()}, []
        cause = f"{misfits[0].raster} ({misfits[0].grid}) is not on the stack's grid ({grid})."
    return {}, [Note(f"Longitude and latitude are not used. {cause}", is_warning=True)]
