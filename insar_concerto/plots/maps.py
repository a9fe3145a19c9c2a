"""Lay the pixels of a raster, or scattered points, out on the cells of a picture."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from insar_concerto.errors import InputError
from insar_concerto.stack.dimensions import image_dims, is_longitude, point_coordinates

Array = NDArray[Any]
Data = TypeVar("Data", xr.DataArray, xr.Dataset)
#: The cells along the longer side of a picture of points.
_POINT_CELLS = 440
#: Dots grow until they cover this share of the picture, or their radius is this share of its side.
_DOT_COVER, _DOT_RADIUS = 0.35, 1 / 110
#: A narrower scene is stretched to this ratio of its sides.
_NARROWEST = 4


class Axis(NamedTuple):
    """What the rows or the columns measure, from the first cell's edge to the last one's."""

    name: str
    unit: str
    start: float
    end: float


@dataclass(frozen=True)
class Map:
    """Which pixel each cell of a picture shows."""

    #: The dimensions of the pixels: two for a raster, one for points.
    dims: tuple[Hashable, ...]
    #: Indices into the flattened pixels, or −1 for none.
    cells: Array
    down: Axis
    across: Axis
    #: The picture's height over its width.
    ratio: float

    def show(self, values: xr.DataArray, empty: Any = np.nan) -> Array:
        """Return the value in each cell."""
        flat = values.transpose(*self.dims).values.ravel()
        return np.where(self.cells >= 0, flat[self.cells], empty)

    def with_dots(self, chosen: Array) -> "Map":
        """Grow the chosen cells into dots over the others, so that a few can still be seen."""
        height, width = chosen.shape
        cover = math.sqrt(_DOT_COVER * chosen.size / (np.pi * max(int(chosen.sum()), 1)))
        radius = min(cover, _DOT_RADIUS * max(height, width))
        reach, (rows, columns) = int(radius), np.nonzero(chosen)
        steps = [
            (math.hypot(i, j), i, j) for i, j in np.argwhere(np.ones([2 * reach + 1] * 2)) - reach
        ]
        grown = np.pad(self.cells, reach)
        for distance, i, j in sorted(steps, reverse=True):  # the nearest centre is painted last
            if distance <= radius:
                grown[rows + reach + i, columns + reach + j] = self.cells[rows, columns]
        return replace(self, cells=grown[reach : reach + height, reach : reach + width])


def pixel_dims(array: xr.DataArray, dim: Hashable | None = None) -> tuple[Hashable, ...]:
    """Return the dimensions of one image, or that of points with coordinates."""
    if names := point_coordinates(array, dim):
        return array[names[0]].dims
    dims = image_dims(array, dim)
    if dims and set(array.dims) <= {dim, *dims}:
        return dims
    raise InputError(
        "A picture needs one image with rows and columns, or points with x and y or lon and lat, "
        f"but the data is {dict(array.sizes)}. Select an image with isel, or use xarray's own "
        "plot, or plot_fit for one pixel."
    )


def thinned(data: Data, dims: tuple[Hashable, ...], side: int) -> Data:
    """Keep every n-th pixel, up to ``side`` squared. Rows without coordinates are numbered."""
    if len(dims) == 1:
        return data.isel({dims[0]: slice(None, None, math.ceil(data.sizes[dims[0]] / side**2))})
    unnumbered = [d for d in dims if d not in data.coords or data[d].dtype.kind not in "iuf"]
    data = data.assign_coords(
        {d: (d, np.arange(data.sizes[d]), {"units": "pixel"}) for d in unnumbered}
    )
    step = math.ceil(max(data.sizes[d] for d in dims) / side)
    return data.isel(dict.fromkeys(dims, slice(None, None, step)))


def zoomed(data: xr.Dataset, dims: tuple[Hashable, ...], has_data: xr.DataArray) -> xr.Dataset:
    """Cut a raster down to the box around its pixels with data."""
    if len(dims) == 1 or not has_data.any():
        return data
    used = {dim: np.flatnonzero(has_data.any(set(dims) - {dim})) for dim in dims}
    return data.isel({dim: slice(found[0], found[-1] + 1) for dim, found in used.items()})


def lay_out(array: xr.DataArray, dims: tuple[Hashable, ...], on_top: Array | None = None) -> Map:
    """Map an array that `thinned` returned. Of points that share a cell, those on top are shown."""
    if len(dims) == 1:
        north, east = (array[name] for name in point_coordinates(array))
        return _scatter(north, east, np.zeros(north.shape, bool) if on_top is None else on_top)
    north, east = (array[dim] for dim in dims)
    down, across = _raster_axis(north), _raster_axis(east)
    cells = np.arange(north.size * east.size).reshape(north.size, east.size)
    if down.end > down.start and (is_longitude(east) or down.unit == "m"):
        cells, down = cells[::-1], down._replace(start=down.end, end=down.start)  # north is up
    return Map(dims, cells, down, across, _ratio(down, across, is_longitude(east)))


def _raster_axis(coordinate: xr.DataArray) -> Axis:
    first, last = coordinate.values[[0, -1]].astype(float)
    half = (last - first) / (coordinate.size - 1) / 2 if last != first else 0.5
    unit = coordinate.attrs.get("units", "pixel" if abs(half) == 0.5 else "map units")
    return Axis(str(coordinate.name), str(unit), first - half, last + half)


def _scatter(north: xr.DataArray, east: xr.DataArray, on_top: Array) -> Map:
    placed = np.flatnonzero(np.isfinite(north.values) & np.isfinite(east.values))
    if not placed.size:
        raise InputError(f"No point has both {north.name} and {east.name}, so none can be drawn")
    placed = placed[np.argsort(on_top[placed], kind="stable")]
    degrees = is_longitude(east)
    y, x = north.values[placed].astype(float), east.values[placed].astype(float)
    if degrees and np.ptp(x % 360) < np.ptp(x) - 1:  # the scene straddles the 180th meridian
        x %= 360
    margin = 0.02 * max(np.ptp(y), np.ptp(x)) or 0.5
    unit = str(east.attrs.get("units", "map units")) if not degrees else "degrees"
    down = Axis(str(north.name), unit, y.max() + margin, y.min() - margin)
    across = Axis(str(east.name), unit, x.min() - margin, x.max() + margin)
    ratio = _ratio(down, across, degrees)
    shape = round(_POINT_CELLS * min(ratio, 1)), round(_POINT_CELLS / max(ratio, 1))
    rows = (y - down.start) / (down.end - down.start) * shape[0]
    columns = (x - across.start) / (across.end - across.start) * shape[1]
    cells = np.full(shape, -1)
    cells[rows.astype(int), columns.astype(int)] = placed
    return Map(north.dims, cells, down, across, ratio)


def _ratio(down: Axis, across: Axis, degrees: bool) -> float:
    shrink = math.cos(math.radians((down.start + down.end) / 2)) if degrees else 1
    ratio = abs((down.end - down.start) / ((across.end - across.start) * shrink))
    return min(max(ratio, 1 / _NARROWEST), _NARROWEST)
