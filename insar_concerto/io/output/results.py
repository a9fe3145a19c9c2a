"""Write a result's rasters in one pass, gathering its statistics and a thumbnail on the way."""

import math
from collections.abc import Hashable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import xarray as xr
from numpy.typing import NDArray
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS

from insar_concerto import flags as flag
from insar_concerto.errors import InputError, warn
from insar_concerto.io.output.folder import POINT_FILES
from insar_concerto.io.output.geotiff import BYTE_NODATA, GDAL_CACHE_BYTES, GeoTiff
from insar_concerto.io.output.labels import DATE, band_names, column_names
from insar_concerto.io.output.points import reliable_pixels, write_points
from insar_concerto.io.output.report import Tally
from insar_concerto.io.output.streaming import stream
from insar_concerto.io.raster.grid import TURN, Grid, grid_of, what_is_lost
from insar_concerto.settings import MASKS, Output
from insar_concerto.stack.dimensions import image_dims

_THUMBNAIL_SIDE = 700
#: Control points along each side of an image in radar geometry that has longitudes and latitudes.
_CONTROL_POINTS = 11


class RasterWriter:
    """Streams the chosen variables of a result into a folder."""

    def __init__(self, result: xr.Dataset, names: Sequence[str], with_points: bool) -> None:
        first = min((result[name] for name in result.data_vars), key=lambda v: v.ndim)
        self._dims = image_dims(first)
        if not self._dims:
            raise InputError(
                f"A GeoTIFF needs rows and columns, and a list of points needs their x and y, but "
                f"the result is {dict(first.sizes)}. Use result.to_netcdf or result.to_dataframe."
            )
        self._result, self._names = result.transpose(..., *self._dims), list(names)
        self._per_pixel = [str(n) for n, v in result.data_vars.items() if v.ndim == first.ndim]
        self._grid = grid_of(first, self._dims)
        #: Longitude and latitude of each pixel, where there is no map grid.
        self._places = {} if self._grid.transform else _geolocation(self._result, self._dims)
        if self._places:
            self._grid = _with_control_points(self._grid, **self._places)
        elif lost := what_is_lost(first, self._dims, self._grid):
            warn(f"The rasters will lack georeferencing. {lost}")
        self._step = math.ceil(max(self._grid.rows, self._grid.columns) / _THUMBNAIL_SIDE)
        self._thumbnails: dict[str, NDArray[Any]] = {}
        self.size = {"rows": self._grid.rows, "columns": self._grid.columns}
        self.tally = Tally()
        self.files = [f"{name}.tif" for name in names]
        self.files += POINT_FILES[: 3 if self._grid.crs else 2] if with_points else ()

    def write(self, folder: Path, output: Output) -> None:
        """Compute the result and write the files. Others may be left beside them."""
        has_dem = "dem" in self._result.coords and self._result["dem"].dims == self._dims
        drawn = [*self._per_pixel, *["dem"] * has_dem]
        series = [name for name in self._names if DATE in self._result[name].dims]
        listed = [*self._per_pixel, *series, *self._places] if output.points else []
        arrays = {name: self._encoded(name) for name in (*self._names, *drawn, *listed)}
        shape = [math.ceil(size / self._step) for size in self.size.values()]
        self._thumbnails = {name: np.zeros(shape, arrays[name].dtype) for name in drawn}
        with rasterio.Env(GDAL_CACHEMAX=GDAL_CACHE_BYTES), ExitStack() as stack:
            files = {}
            for name in dict.fromkeys((*self._names, *listed)):
                variable = self._variable(name)
                files[name] = GeoTiff(
                    folder / f"{name}.tif", self._grid, arrays[name].dtype,
                    band_names(variable), variable.attrs, output.compression,
                )  # fmt: skip
                stack.callback(files[name].close)

            def sink(name: str, index: tuple[slice, ...], block: NDArray[Any]) -> None:
                if name in files:
                    files[name].write(index, block)
                if name in self._thumbnails:
                    self._thin(name, index, block)
                self.tally.add(name, block)

            stream(arrays, sink)
            for name, file in files.items():
                file.finish(output.cloud_optimized and name in self._names)
            if output.points:
                corner = self._result.attrs.get("window", (0, 0))
                headings = {n: column_names(self._variable(n).rename(n), 2) for n in listed}
                pixels = reliable_pixels(folder, headings, self._grid, corner)
                write_points(folder, pixels, self._grid.crs)

    def thumbnail(self) -> xr.Dataset:
        """Return every per-pixel variable, and the DEM if there is one, thinned for drawing."""
        thinning = slice(None, None, self._step)
        coords = {
            d: self._result[d].variable[thinning] for d in self._dims if d in self._result.coords
        }
        variables = {}
        for name, values in self._thumbnails.items():
            variable = xr.Variable(self._dims, values, self._result[name].attrs)
            if name in self._result.coords:
                coords[name] = variable
            else:
                variables[name] = variable.copy(data=values == 1) if name in MASKS else variable
        return xr.Dataset(variables, coords, self._result.attrs)

    def _variable(self, name: str) -> xr.DataArray:
        return self._places[name] if name in self._places else self._result[name]

    def _encoded(self, name: str) -> Any:
        values = self._variable(name).data
        if values.dtype != bool:
            return values
        if name not in MASKS or "flags" not in self._result:
            return values.astype(np.uint8)
        no_data = self._result["flags"].data.astype(np.uint8) & flag.NO_DATA
        return values.astype(np.uint8) | no_data * np.uint8(BYTE_NODATA)

    def _thin(self, name: str, index: tuple[slice, ...], block: NDArray[Any]) -> None:
        step, image = self._step, block[(0,) * (block.ndim - 2)]
        part = image[-index[-2].start % step :: step, -index[-1].start % step :: step]
        top, left = (math.ceil(span.start / step) for span in index[-2:])
        self._thumbnails[name][top : top + part.shape[0], left : left + part.shape[1]] = part


def _geolocation(result: xr.Dataset, dims: tuple[Hashable, ...]) -> dict[str, xr.DataArray]:
    for lon, lat in (("lon", "lat"), ("longitude", "latitude")):
        if all(name in result.coords and result[name].dims == dims for name in (lon, lat)):
            return {"lon": result[lon], "lat": result[lat]}
    return {}


def _with_control_points(grid: Grid, lon: xr.DataArray, lat: xr.DataArray) -> Grid:
    rows, columns = (
        np.unique(np.linspace(0, n - 1, _CONTROL_POINTS, dtype=int)) for n in lon.shape
    )
    x, y = (values.variable[rows, columns].values.astype(float) for values in (lon, lat))
    known = np.isfinite(x + y)
    x[known] = np.unwrap(x[known], period=TURN)
    points = (
        GroundControlPoint(rows[i] + 0.5, columns[j] + 0.5, x[i, j], y[i, j], id=f"{i}-{j}")
        for i, j in np.argwhere(known)
    )
    return replace(grid, crs=CRS.from_epsg(4326), gcps=tuple(points))
