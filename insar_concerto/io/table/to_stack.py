"""From a table's rows to a lazy stack: the one reading path."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import xarray as xr
from affine import Affine
from rasterio.crs import CRS

from insar_concerto.errors import InputError, Note, warn
from insar_concerto.io.raster.band import Band
from insar_concerto.io.raster.lazy import Layers, choose_chunks, spread
from insar_concerto.io.raster.location import archive_of
from insar_concerto.io.raster.resampling import place_dem, place_mask
from insar_concerto.io.table import schema as columns
from insar_concerto.io.table.bands import DEMS, Sources, look_at_rasters
from insar_concerto.io.table.dates import time_coordinates
from insar_concerto.io.table.flat_earth import check_flattened
from insar_concerto.io.table.images import as_images, image_times
from insar_concerto.io.table.schema import Mesh, Profile, Raster, Table
from insar_concerto.io.table.set_aside import lines_in
from insar_concerto.io.table.temperatures import temperature_coordinates
from insar_concerto.stack.geometry import HEIGHT_QUANTITIES, RASTER_NAMES, UNITS, find_kz

#: Turns a lazy array and its chunks along y and x into what a Variable can hold.
Wrapper = Callable[[Layers, tuple[tuple[int, ...], ...]], Any]
#: Rows and columns whose geometry is checked on opening.
_GLANCE = 8
_SPELT_UNITS = {"frequency": "Hz", "lon": "degrees_east", "lat": "degrees_north"}


def build_stack(
    table: Table, side: int | None = None, wrap: Wrapper = Layers.to_dask
) -> xr.DataArray:
    """Return the table's stack. ``side`` is the size of chunks, if they are not to be chosen."""
    sources, grid, notes = look_at_rasters(table, _stated_grid(table))
    size, dim = (grid.rows, grid.columns), _layer_dim(sources)
    arrays = {
        name: _as_layers(name, values, size)
        for name, values in sources.items()
        if name == "coherence" or any(isinstance(v, Band | tuple | Mesh) for v in values)
    }
    images, about_images = as_images(table, arrays["path"])
    arrays["path"] = images or arrays["path"]
    chunks = choose_chunks(list(arrays.values()), side)

    coords: dict[Hashable, Any] = grid.coordinates()
    for name, values in sources.items():
        attributes = {"units": next(iter(UNITS[name]))} if name in UNITS else {}
        attributes = {"units": _SPELT_UNITS[name]} if name in _SPELT_UNITS else attributes
        if name in arrays:
            dims = (dim, "y", "x")[arrays[name].flat :]
            variable = xr.Variable(dims, wrap(arrays[name], chunks), attributes)
        else:
            variable = _small_variable(values, dim, grid.columns, keep_dim=name == dim)
            variable.attrs = attributes
        coords[name if variable.dims == (dim,) or name != dim else RASTER_NAMES[name]] = variable
    phase = coords.pop("path")
    temperatures, about_temperatures = temperature_coordinates(table, dim, bool(images))
    times, about_dates = (image_times(table, dim), []) if images else time_coordinates(table, dim)
    coords |= _labels(table, dim) | times | temperatures

    files = dict.fromkeys(
        str(archive_of(cell.path) or cell)
        for row in table.rows
        for cell in row.values()
        if isinstance(cell, Raster)
    )
    notes = [
        *map(Note.read, lines_in(table, "note")),
        *notes,
        *about_images,
        *about_dates,
        *about_temperatures,
    ]
    attributes = {
        "long_name": "wrapped phase" if phase.dtype.kind != "c" else "interferogram",
        "source": str(table.source),
        "input_files": "\n".join(files),
        "notes": "\n".join(map(str, notes)),
    } | ({"units": "rad"} if phase.dtype.kind != "c" else {})
    if set_aside := lines_in(table, "set_aside"):
        attributes["set_aside"] = "\n".join(set_aside)
    stack = xr.DataArray(phase, coords, name="wrapped_phase", attrs=attributes)
    stack.encoding["preferred_chunks"] = {dim: len(table.rows), "y": chunks[0], "x": chunks[1]}
    if "spatial_ref" in coords:
        # As an attribute and not an encoding, so that xarray reopens it as a coordinate.
        stack.attrs["grid_mapping"] = "spatial_ref"
    stack = _with_other_grids(stack, table, sources)
    middle = {d: slice(n // 2, n // 2 + _GLANCE) for d, n in zip("yx", size, strict=True)}
    _check_geometry(stack.isel(middle), table, dim)
    if images is not None and images.reference is not None:
        check_flattened(stack, images.reference, table.source)
    for note in notes:
        if note.is_warning:
            warn(note.text)
    return stack


def _stated_grid(table: Table) -> tuple[Affine | None, CRS | None]:
    """Return the georeferencing that the table gives to rasters without their own."""
    transform, crs = (_shared(table, name) for name in ("transform", "crs"))
    try:
        numbers = transform and map(float, transform.split())
        return numbers and Affine(*numbers), crs and CRS.from_user_input(crs)
    except (TypeError, ValueError):
        raise InputError(
            f"{table.source}: crs must be like EPSG:4326, and transform six numbers, 'dx 0 left 0 "
            f"dy top'; got {crs!r} and {transform!r}"
        ) from None


def _shared(table: Table, name: str) -> Any:
    values = list(dict.fromkeys(row[name] for row in table.rows if name in row))
    if len(values) > 1:
        raise InputError(f"{table.source}: column '{name}' must be the same in every row")
    return values[0] if values else None


def _layer_dim(sources: Sources) -> str:
    varies = {name for name, values in sources.items() if len(set(values)) > 1}
    carriers = {"frequency", "wavelength"}
    ranging = not HEIGHT_QUANTITIES & set(sources)
    by_carrier = (ranging and carriers & set(sources)) or (
        varies & carriers and "baseline" not in varies
    )
    return "frequency" if by_carrier else "baseline"


def _as_layers(name: str, values: list[Any], size: tuple[int, int]) -> Layers:
    kinds = [
        v.dtype if isinstance(v, Band) else np.dtype("c8")
        for v in values
        if isinstance(v, Band | tuple)
    ]
    if name == "path" and all(kind.kind == "c" for kind in kinds):
        return Layers(tuple(values), size, np.result_type(*kinds))
    wide = name in (*UNITS, *columns.PLACES) or (name == "path" and np.float64 in kinds)
    flat = name not in ("path", "coherence") and len(set(map(_identity, values))) == 1
    dtype = np.dtype(bool if name == "mask" else "f8" if wide else "f4")
    return Layers(tuple(values[:1] if flat else values), size, dtype, flat, name == "path")


def _identity(source: Any) -> Any:
    return source.raster if isinstance(source, Band) else source


def _small_variable(values: list[Any], dim: str, width: int, keep_dim: bool) -> xr.Variable:
    if any(isinstance(value, Profile) for value in values):
        lines = [spread(v if isinstance(v, Profile) else Profile((v, v)), width) for v in values]
        return (
            xr.Variable("x", lines[0]) if len(set(values)) == 1 else xr.Variable((dim, "x"), lines)
        )
    if len(set(values)) == 1 and not keep_dim:
        return xr.Variable((), values[0])
    return xr.Variable(dim, np.array(values, float))


def _labels(table: Table, dim: str) -> dict[Hashable, Any]:
    """Return the coordinates that are neither geometry nor rasters."""
    coords: dict[Hashable, Any] = {}
    for name in (
        *columns.NUMBER_COLUMNS,
        *columns.SWITCH_COLUMNS,
        "reference_date",
        "secondary_date",
    ):
        values = [row.get(name) for row in table.rows]
        if all(value is None for value in values):
            continue
        if name in columns.SWITCH_COLUMNS:
            values = [bool(value) for value in values]
        elif name in ("sign", "motion_sign"):
            values = [1 if value is None else int(value) for value in values]
        elif name == "looks":  # they matter only where there is coherence
            least = min(value for value in values if value is not None)
            values = [
                v or (None if "coherence" in r else least)
                for v, r in zip(values, table.rows, strict=True)
            ]
        if None in values:
            raise InputError(
                f"{table.label(values.index(None))}: column '{name}' is empty, but other rows "
                "fill it. Fill it in every row or in none."
            )
        if name == "differential" and len(set(values)) > 1:
            raise InputError(f"{table.source}: column 'differential' must be the same in every row")
        coords[name] = values[0] if len(set(values)) == 1 else (dim, values)
    return coords


def _with_other_grids(stack: xr.DataArray, table: Table, sources: Sources) -> xr.DataArray:
    """Resample the DEMs and masks that are on grids of their own. A mask may differ by row."""
    for name in DEMS:
        if (raster := _shared(table, name)) is not None and name not in sources:
            stack = stack.assign_coords({name: place_dem(raster, stack, stack.dims[0]).variable})
    rasters = [row.get("mask") for row in table.rows]
    if "mask" in sources or not any(rasters):
        return stack
    masks = {
        r: place_mask(r, stack, stack.dims[0]).variable
        for r in dict.fromkeys(rasters)
        if r is not None
    }
    first = next(iter(masks.values()))
    if len(masks) == 1:
        return stack.assign_coords(mask=first)
    layers = [masks[raster] if raster else xr.ones_like(first) for raster in rasters]
    mask = xr.Variable.concat(layers, str(stack.dims[0]))
    return stack.assign_coords(mask=mask.chunk(stack.chunksizes) if stack.chunks else mask)


def _check_geometry(stack: xr.DataArray, table: Table, dim: str) -> None:
    try:
        kz = find_kz(stack, dim)
    except InputError as error:
        raise InputError(f"{table.source}: {error}") from None
    lacking = [not HEIGHT_QUANTITIES & row.keys() for row in table.rows]
    unknown = ~np.isfinite(kz.values) if kz.ndim == 1 else np.array(lacking) & (not all(lacking))
    if unknown.any():
        index = int(unknown.argmax())
        row = table.rows[index]
        faulty = [n for n in UNITS if any(n in r for r in table.rows) and row.get(n) in (None, 0)]
        faulty = [n for n in faulty if n != "baseline" or n not in row]
        raise InputError(
            f"{table.label(index)}: the geometry is incomplete, as column "
            f"'{', '.join(faulty)}' is empty or zero. Fill it in, or remove the row."
        )
