"""Where each pixel's reflector is.

A processor's longitude and latitude are those of its DEM's surface. A reflector that stands dh
above the DEM has the same range if it lies dh / tan(incidence) further from the radar.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from rasterio.crs import CRS

from insar_concerto.errors import InputError, warn
from insar_concerto.io.raster.grid import (
    ECCENTRICITY_SQUARED,
    EQUATORIAL_RADIUS,
    TURN,
    apply,
    crs_of,
    grid_of,
)
from insar_concerto.stack.decoding import as_heights, decoded
from insar_concerto.stack.dimensions import image_dims, point_coordinates
from insar_concerto.stack.geometry import UNITS, carried

Array = NDArray[Any]
WGS84 = CRS.from_epsg(4326)
#: Pixels that are read along each side to find the directions of rows and columns.
_SAMPLE_SIDE = 32
#: Names of the coordinates that give a point's place in the radar image, range first.
_IMAGE_COORDINATES = (("range", "azimuth"), ("column", "row"), ("pixel", "line"))
#: The heights that longitude and latitude belong to, in a stack that holds the topography.
_SURFACE = "sign_check_dem"
#: The coordinates of a result that say where its pixels are, or help to.
PLACING = ("lon", "lat", "longitude", "latitude", "incidence_angle", _SURFACE)


def per_pixel(result: xr.Dataset) -> xr.DataArray:
    """Return a variable that has one value a pixel, if the result has any such."""
    return min((result[name] for name in result.data_vars), key=lambda values: values.ndim)


def geolocation(data: xr.Dataset | xr.DataArray, dims: tuple[Hashable, ...]) -> tuple[str, ...]:
    """Return the names of the coordinates that give each pixel's longitude and latitude."""
    for names in (("lon", "lat"), ("longitude", "latitude")):
        if all(name in data.coords and set(data[name].dims) == set(dims) for name in names):
            return names
    return ()


def with_viewing_geometry(result: xr.Dataset, stack: xr.DataArray, dim: Hashable) -> xr.Dataset:
    """Give a result with longitudes and latitudes what it takes to move them to the reflectors."""
    dims = tuple(d for d in stack.dims if d != dim)
    incidence = carried(stack, "incidence_angle", dim)
    if not dims or not geolocation(result, dims) or incidence is None:
        return result
    factor = UNITS["incidence_angle"].get(str(incidence.attrs.get("units", "deg")).lower(), 1.0)
    angle = decoded("incidence_angle", incidence).isel({dim: 0}, missing_dims="ignore") * factor
    added = {"incidence_angle": xr.Variable(angle.dims, angle.data, {"units": "degrees"})}
    if (surface := carried(stack, _SURFACE, dim)) is not None:
        heights = as_heights(surface, on_land=True)
        added[_SURFACE] = xr.Variable(heights.dims, heights.data, {"units": "m"})
    return result.assign_coords(added)


@dataclass(frozen=True)
class Places:
    """Where the stack puts a result's pixels, as arrays over ``dims`` that may be lazy."""

    result: xr.Dataset
    #: Rows and columns, or the one dimension of points.
    dims: tuple[Hashable, ...]
    x: xr.Variable
    y: xr.Variable
    crs: CRS | None
    #: Whether x and y are the longitude and latitude of the DEM's surface in a radar image.
    in_radar_geometry: bool
    #: The coordinates that x and y come from.
    names: tuple[str, ...] = ("x", "y")

    @classmethod
    def of(cls, result: xr.Dataset) -> "Places | None":
        """Return the places of points, or of a raster with a map grid or with lon and lat."""
        first = per_pixel(result)
        if names := point_coordinates(first):
            crs = crs_of(first, names[1])
            geographic = point_coordinates(first.drop_vars(names))
            if crs is None and geographic and (crs := crs_of(first, geographic[1])):
                names = geographic  # which a GIS can place
            y, x = (first[name].variable.astype(float) for name in names)
            is_viewed = _image_coordinates(first) and "incidence_angle" in first.coords
            in_image = bool(is_viewed and crs and crs.is_geographic)
            return cls(result, first.dims, x, y, crs, in_image, names[::-1])
        if not (dims := image_dims(first)):
            return None
        grid = grid_of(first, dims)
        names = geolocation(first, dims)
        if grid.transform is not None and (grid.crs or not names):
            centres = (xr.Variable(d, np.arange(first.sizes[d]) + 0.5) for d in dims)
            row, column = (c.chunk() if first.chunks else c for c in centres)
            x, y = (values.transpose(*dims) for values in apply(grid.transform, column, row))
            return cls(result, dims, x, y, grid.crs, False)
        if not names:
            return None
        x, y = (first[name].variable.transpose(*dims).astype(float) for name in names)
        return cls(result, dims, x, y, WGS84, True, names)

    @cached_property
    def sample(self) -> xr.Dataset:
        """Some pixels' ``x``, ``y``, ``column``, ``row``, and ``incidence`` and ``surface``."""
        fields = {"x": self.x, "y": self.y}
        if len(self.dims) == 2:
            sizes = zip(("row", "column"), self.x.sizes.items(), strict=True)
            fields |= {name: xr.Variable(dim, np.arange(size)) for name, (dim, size) in sizes}
        for key, name in zip(("column", "row"), _image_coordinates(self.result), strict=False):
            fields.setdefault(key, self.result[name].variable)
        for key, name in (("incidence", "incidence_angle"), ("surface", _SURFACE)):
            if name in self.result.coords and set(self.result[name].dims) <= set(self.dims):
                fields[key] = self.result[name].variable
        side = _SAMPLE_SIDE ** (2 // len(self.dims))
        while True:
            steps = tuple(slice(None, None, math.ceil(size / side)) for size in self.x.shape)
            thinned = {n: v.set_dims(self.x.sizes)[steps].values for n, v in fields.items()}
            known = np.isfinite(thinned["x"] + thinned["y"])
            if known.sum() >= _SAMPLE_SIDE or side >= max(self.x.shape):
                break
            side *= 4  # the places lie between the pixels that were read
        if not known.any():
            raise InputError("No pixel has a longitude and a latitude. Check their rasters.")
        sample = xr.Dataset({name: ("pixel", values[known]) for name, values in thinned.items()})
        is_geographic = self.crs and self.crs.is_geographic
        return sample.assign(x=near(sample.x, float(sample.x[0]))) if is_geographic else sample

    def of_reflectors(self) -> tuple[xr.Variable, xr.Variable]:
        """Return x and y, moved to the reflector wherever its height is reliable."""
        if not self.in_radar_geometry or "height" not in self.result:
            return self.x, self.y
        above, direction = self._above_surface(), self._away_from_radar()
        if above is None or direction is None or "incidence" not in self.sample:
            warn(
                "Pixels are placed where the processor put them, and roofs lie too near the "
                "radar. To correct that, the stack needs its incidence_angle, its DEM and more "
                "than one column."
            )
            return self.x, self.y
        if "reliable" in self.result:
            above = above.where(self.result["reliable"].variable == 1)
        slope = np.tan(np.radians(self.result["incidence_angle"].variable))
        shift = (above / slope).fillna(0).transpose(*self.dims)
        east, north = metres_a_degree(self.y)
        return self.x + shift * direction[0] / east, self.y + shift * direction[1] / north

    def _above_surface(self) -> xr.Variable | None:
        """Return the height above the surface that longitude and latitude belong to."""
        result, height = self.result, self.result["height"].variable
        dem = result["dem"].variable if "dem" in result.coords else None
        if result.attrs.get("differential"):
            return height if dem is None else height - dem
        if "surface" not in self.sample:
            return None if dem is None else height - dem
        has_level = dem is not None or result.attrs.get("heights", "absolute") == "absolute"
        level = 0.0 if has_level else float(self.sample.surface.mean())  # their mean is zero
        return height + level - result[_SURFACE].variable

    def _away_from_radar(self) -> Array | None:
        """Return the unit vector, east and north, in which ground range grows.

        Relief moves pixels only along that direction, so a plane fitted to them finds it.
        """
        sample = self.sample
        if not np.ptp(sample.column.values):
            return None
        degrees = gradients(sample, np.array([sample.x, sample.y]))[:, 0]
        step = degrees * metres_a_degree(float(sample.y.mean()))
        if "incidence" in sample:
            known = sample.isel(pixel=np.isfinite(sample.incidence.values))
            varies = known.incidence.size and np.ptp(known.incidence.values) > 0
            if varies and _falls_with_column(known):  # the image is mirrored
                step = -step
        return step / np.hypot(*step) if step.any() else None


def _falls_with_column(sample: xr.Dataset) -> bool:
    """Say whether columns explain most of the incidence angle's variance, with a falling slope."""
    slope = gradients(sample, sample.incidence.values[None])[0, 0]
    return bool(slope * sample.column.std() < -math.sqrt(0.5) * sample.incidence.std())


def gradients(sample: xr.Dataset, values: Array) -> Array:
    """Return, for each row of values over a sample's pixels, its change a column and a row."""
    index = np.array([sample.column, sample.row], float)
    centred = (a - a.mean(axis=1, keepdims=True) for a in (index, values))
    return np.asarray(np.linalg.lstsq(*(a.T for a in centred))[0].T)


def metres_a_degree(latitude: Any) -> tuple[Any, Any]:
    """Return the length of a degree of longitude, and of one of latitude."""
    angle = np.radians(latitude)
    flattened = 1 - ECCENTRICITY_SQUARED * np.sin(angle) ** 2
    across = np.radians(EQUATORIAL_RADIUS) / np.sqrt(flattened)
    return across * np.cos(angle), across * (1 - ECCENTRICITY_SQUARED) / flattened


def near(longitude: Any, middle: float) -> Any:
    """Return longitudes within half a turn of another, also across the antimeridian."""
    return longitude + TURN * np.rint((middle - longitude) / TURN)


def _image_coordinates(data: xr.Dataset | xr.DataArray) -> tuple[str, ...]:
    """Return the names of the coordinates that give points their range and azimuth."""
    for names in _IMAGE_COORDINATES:
        found = [data[name] for name in names if name in data.coords and name not in data.dims]
        if len(found) == 2 and all(c.ndim == 1 and c.dtype.kind in "iuf" for c in found):
            return names
    return ()
