"""Cut the part that is to be solved out of a stack, and find places in it."""

import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Real
from typing import Any, cast

import numpy as np
import xarray as xr

from insar_concerto.errors import InputError
from insar_concerto.io.geocoding.places import geolocation, near
from insar_concerto.io.raster.grid import TURN, Grid, apply, grid_of
from insar_concerto.stack.dimensions import image_dims, layer_dim
from insar_concerto.stack.points import Points

#: A centre that misses the bounds by this share of a pixel is on their edge.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class ImagePart:
    """A part of an image. Users go on counting rows and columns in the whole."""

    row: int
    column: int
    rows: int
    columns: int

    def cut(self, stack: xr.DataArray, dims: Sequence[Hashable]) -> xr.DataArray:
        """Return the part of the stack, with its georeferencing."""
        spans = (
            slice(self.row, self.row + self.rows),
            slice(self.column, self.column + self.columns),
        )
        counts: dict[Hashable, Any] = {
            d: (d, np.arange(stack.sizes[d]) + 0.5, {"units": "pixel"})
            for d in dims
            if d not in stack.coords
        }
        grid = grid_of(stack, dims)
        if counts and grid.transform is not None:  # only coordinates tell where a part lies
            placed = grid.coordinates()
            counts = {d: (d, *placed[axis][1:]) for d, axis in zip(dims, "yx", strict=True)}
        part = stack.assign_coords(counts).isel(dict(zip(dims, spans, strict=True)))
        if part.chunks is None:
            return part
        import dask

        # Joins each cut to its read now, so that no later graph can read the whole chunk.
        return cast(xr.DataArray, dask.optimize(part)[0])

    def within(self, reference: Any) -> Any:
        """Return a reference with its row and column counted in the window."""
        if not isinstance(reference, tuple) or len(reference) != 3:
            return reference
        row, column = reference[0] - self.row, reference[1] - self.column
        if not (0 <= row < self.rows and 0 <= column < self.columns):
            raise InputError(
                f"The reference at row {reference[0]}, column {reference[1]} is outside the part "
                f"to solve, which has rows {self.row} to {self.row + self.rows - 1} and columns "
                f"{self.column} to {self.column + self.columns - 1} of the stack. Widen the part."
            )
        return row, column, reference[2]

    def describe(self, result: xr.Dataset) -> xr.Dataset:
        """Return the result with the window, and its reference as in the whole stack."""
        attributes: dict[str, Any] = {"window": [self.row, self.column, self.rows, self.columns]}
        reference = result.attrs.get("reference")
        if isinstance(reference, list) and len(reference) == 3:
            row, column, height = reference
            attributes["reference"] = [row + self.row, column + self.column, height]
        return result.assign_attrs(attributes)

    @contextmanager
    def counting_in_whole(self) -> Iterator[None]:
        """Let errors name pixels by their row and column in the whole stack."""
        try:
            yield
        except InputError as error:
            message = re.sub(r"\brow (\d+), column (\d+)", self._in_whole, str(error))
            raise InputError(message) from None

    def _in_whole(self, place: re.Match[str]) -> str:
        return f"row {int(place[1]) + self.row}, column {int(place[2]) + self.column}"


def select(
    stack: xr.DataArray, dim: Hashable, window: Sequence[int] | None, bounds: Sequence[float] | None
) -> tuple[xr.DataArray, ImagePart | None]:
    """Return the part of a stack within a window of pixels, or within bounds on its map."""
    if window is None and bounds is None:
        return stack, None
    if bounds is not None and (points := Points.of(stack, dim)):
        return _points_within(stack, dim, points, bounds), None
    if not (dims := image_dims(stack, dim)):
        raise InputError(
            f"--{'bounds' if window is None else 'window'} needs rows and columns, but the stack "
            f"is {dict(stack.sizes)}. Points with x and y can be chosen with --bounds."
        )
    grid = grid_of(stack, dims)
    row, column, rows, columns = window or _window_of(grid, bounds or ())
    if not (0 <= row < grid.rows and 0 <= column < grid.columns and min(rows, columns) > 0):
        raise InputError(
            f"--window {row} {column} {rows} {columns} holds none of the stack's {grid.rows} × "
            f"{grid.columns} pixels. Give the first row and column, from 0, and then how many."
        )
    part = ImagePart(row, column, min(rows, grid.rows - row), min(columns, grid.columns - column))
    return part.cut(stack, dims), part


def as_pixel(reference: Mapping[str, float], stack: xr.DataArray, dim: Hashable) -> Any:
    """Return a reference on the map as (row, column, height), or as it is if off the grid."""
    dims = image_dims(stack, dim)
    try:
        grid = grid_of(stack, dims) if dims else None
    except InputError:  # uneven coordinates, among which the nearest serves
        return reference
    if grid is not None and grid.transform is None and (names := geolocation(stack, dims)):
        lon, lat = (stack[name].variable.transpose(*dims) for name in names)
        return *_nearest_pixel(lon, lat, reference), reference["height"]
    if grid is None or grid.transform is None:
        return reference
    column, row = apply(~grid.transform, grid.nearest_turn(reference["x"]), reference["y"])
    inside = 0 <= row < grid.rows and 0 <= column < grid.columns
    return (int(row), int(column), reference["height"]) if inside else reference


def index_of(
    stack: xr.DataArray, dim: Hashable | None, index: Sequence[int], x: Any, y: Any
) -> tuple[int, ...]:
    """Return the row and column, or the point's number, at a place that is given for an index."""
    x, y = (np.asarray(value)[()] for value in (x, y))  # such as stack.x[3]
    if index or not all(isinstance(value, Real) and np.isfinite(float(value)) for value in (x, y)):
        raise InputError(f"Give either the pixel's index, or two numbers as x and y; got {x}, {y}")
    dim = layer_dim(stack, dim)
    if points := Points.of(stack, dim):
        return (points.nearest(y, x),)
    found = as_pixel({"x": x, "y": y, "height": 0}, stack, dim)
    if isinstance(found, Mapping):
        dims = image_dims(stack, dim)
        has = grid_of(stack, dims) if dims else "no rows and columns"
        raise InputError(
            f"No pixel lies at x {x:.10g}, y {y:.10g}; the stack has {has}. Give the place in the "
            "stack's own CRS, or give the pixel's row and column."
        )
    return tuple(found[:2])


def _nearest_pixel(
    lon: xr.Variable, lat: xr.Variable, place: Mapping[str, float]
) -> tuple[int, int]:
    """Return the row and column, in a radar image, of a longitude x and a latitude y."""

    def distance(lon: Any, lat: Any, x: float, y: float) -> Any:
        return np.hypot((near(lon, x) - x) * np.cos(np.radians(y)), lat - y)

    x, y = place["x"], place["y"]
    nearest = int(distance(lon, lat, x, y).fillna(np.inf).data.argmin())
    row, column = divmod(nearest, lon.shape[1])
    around = np.s_[max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2]
    own = float(lon[row, column].values), float(lat[row, column].values)
    spacing = distance(lon[around].compute(), lat[around].compute(), *own).fillna(0).max()
    if not distance(*own, x, y) <= spacing:
        raise InputError(
            f"No pixel lies at x {x:.10g}, y {y:.10g}; the nearest is at {own[0]:.8g}, "
            f"{own[1]:.8g}. In radar geometry, x is the longitude and y the latitude."
        )
    return row, column


def _ordered(bounds: Sequence[float], is_geographic: bool) -> tuple[float, float, float, float]:
    """Return the bounds with east beyond west, also across the antimeridian."""
    west, south, east, north = bounds
    east += TURN if is_geographic and east < west else 0
    if not (west < east and south < north):
        raise InputError(
            "--bounds must be W S E N, with west before east and south before north; got "
            + " ".join(f"{edge:.10g}" for edge in bounds)
        )
    return west, south, east, north


def _window_of(grid: Grid, bounds: Sequence[float]) -> tuple[int, int, int, int]:
    """Return the smallest window that holds every pixel whose centre is within the bounds."""
    if grid.transform is None:
        raise InputError(f"--bounds needs a map grid, but the stack has {grid}. Use --window.")
    west, south, east, north = _ordered(bounds, bool(grid.crs and grid.crs.is_geographic))
    middle = (west + east) / 2
    x = np.array([west, east]) + (grid.nearest_turn(middle) - middle)
    corners = np.array(apply(~grid.transform, x, np.array([[south], [north]])))[::-1] - 0.5
    first = np.maximum(np.ceil(corners.min(axis=(1, 2)) - _ROUNDING), 0)
    last = np.minimum(
        np.floor(corners.max(axis=(1, 2)) + _ROUNDING), (grid.rows - 1, grid.columns - 1)
    )
    if np.any(last < first):
        raise InputError(
            f"--bounds hold none of the stack's {grid}. Give W S E N in the stack's own CRS."
        )
    return int(first[0]), int(first[1]), int(last[0] - first[0] + 1), int(last[1] - first[1] + 1)


def _points_within(
    stack: xr.DataArray, dim: Hashable, points: Points, bounds: Sequence[float]
) -> xr.DataArray:
    west, south, east, north = _ordered(bounds, points.is_geographic)
    x = west + (points.x - west) % TURN if points.is_geographic else points.x
    inside = (x >= west) & (x <= east) & (points.y >= south) & (points.y <= north)
    if not inside.any():
        raise InputError(
            f"--bounds hold none of the points, which have {points.extent}. Give W S E N in "
            "their own coordinates."
        )
    (along,) = (d for d in stack.dims if d != dim)
    return stack.assign_coords({along: stack[along].variable}).isel({along: inside})
