"""Look at every raster that a table names, and bring them onto one grid."""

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
from insar_concerto.io.table.schema import NUMBER_OR_RASTER_COLUMNS, PLACES, Raster, Row, Table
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
    possible = ("path", *NUMBER_OR_RASTER_COLUMNS, *ON_ANY_GRID, *PLACES)
    names = [name for name in possible if any(name in row for row in table.rows)]
    sources: Sources = {name: [] for name in names}
    with rasterio.Env(**FRESH):
        for index, row in enumerate(table.rows):
            for name in names:
                try:
                    sources[name].append(_source(row, name, stated, seen))
                except (InputError, FileNotFoundError) as error:
                    raise type(error)(f"{table.label(index)}, column '{name}': {error}") from None
    for name in (name for name in PLACES if name in sources):  # one row may state them for all
        sources[name] = [next(band for band in sources[name] if isinstance(band, Band))]
    first = _bands(sources["path"][0])[0]
    free = {
        name: list({b.raster: b for b in sources.pop(name) if isinstance(b, Band)}.values())
        for name in ON_ANY_GRID
        if name in sources
    }
    bands = [band for values in sources.values() for value in values for band in _bands(value)]
    base = next((b for b in bands if b.grid.transform is not None), first)
    grid = _overlap(base, bands)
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

    notes = []
    if any((b.grid.rows, b.grid.columns) != (grid.rows, grid.columns) for b in bands):
        notes.append(
            Note(
                "The rasters share a grid but cover different extents; their overlap of "
                f"{grid.rows} × {grid.columns} pixels is used.",
                is_warning=True,
            )
        )
    return {name: list(map(placed, values)) for name, values in sources.items()}, grid, notes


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


def _overlap(base: Band, bands: list[Band]) -> Grid:
    """Return the part of the base's grid that every band covers."""
    start, stop = np.zeros(2, int), np.array([base.grid.rows, base.grid.columns])
    for band in bands:
        place = base.grid.offset_of(band.grid)
        if place is not None:
            start = np.maximum(start, place)
            stop = np.minimum(stop, np.add(place, (band.grid.rows, band.grid.columns)))
        if place is None or np.any(stop <= start):
            raise InputError(
                f"The grid of {band.raster} ({band.grid}) "
                f"{'differs from' if place is None else 'does not overlap'} that of "
                f"{base.raster} ({base.grid}). Coregister or resample the rasters onto one "
                "grid, for example with gdalwarp and nearest-neighbour resampling."
            )
    return base.grid.window(*start.tolist(), *(stop - start).tolist())
