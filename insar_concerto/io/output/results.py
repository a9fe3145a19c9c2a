"""Write a result's rasters in one pass, gathering its statistics and a thumbnail on the way."""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import xarray as xr
from numpy.typing import NDArray
from rasterio.control import GroundControlPoint

from insar_concerto import flags as flag
from insar_concerto.errors import InputError, warn
from insar_concerto.io.geocoding.places import PLACING, WGS84, Places, per_pixel
from insar_concerto.io.output.folder import POINT_FILES
from insar_concerto.io.output.geotiff import BYTE_NODATA, GDAL_CACHE_BYTES, GeoTiff
from insar_concerto.io.output.labels import DATE, band_names, column_names
from insar_concerto.io.output.layout import COORDINATE_PREFIX, describe_layout
from insar_concerto.io.output.points import reliable_pixels, write_points
from insar_concerto.io.output.report import Tally
from insar_concerto.io.output.streaming import stream
from insar_concerto.io.raster.grid import TURN, Grid, grid_of, what_is_lost
from insar_concerto.settings import MASKS, MINTPY_FILES, Output
from insar_concerto.stack.dimensions import image_dims
from insar_concerto.stack.inspection.steadiness import DEPARTURE, departure_from_line

#: Twice what the quicklook shows, so that it can zoom to the pixels that have data.
_THUMBNAIL_SIDE = 1400
#: Control points along each side of an image in radar geometry that has longitudes and latitudes.
_CONTROL_POINTS = 11


class RasterWriter:
    """Streams the chosen variables of a result into a folder.

    Without ``with_rasters`` it only counts the pixels and, if the output asks for it, lists them.
    """

    def __init__(
        self, result: xr.Dataset, names: Sequence[str], output: Output, with_rasters: bool = True
    ) -> None:
        first = per_pixel(result)
        self._dims = image_dims(first)
        if not self._dims:
            raise InputError(
                f"A GeoTIFF needs rows and columns, and a list of points needs their x and y, but "
                f"the result is {dict(first.sizes)}. Use result.to_netcdf or result.to_dataframe."
            )
        self.result, self._names, self._output = result.transpose(..., *self._dims), names, output
        self._per_pixel = [str(n) for n, v in result.data_vars.items() if v.ndim == first.ndim]
        self._grid = grid_of(first, self._dims)
        #: Longitude and latitude of each pixel, where there is no map grid.
        self._places = None if self._grid.transform else Places.of(self.result)
        if self._places:
            self._grid = _with_control_points(self._grid, self._places.x, self._places.y)
        elif lost := what_is_lost(first, self._dims, self._grid):
            warn(f"The rasters will lack georeferencing. {lost}")
        self._step = math.ceil(max(self._grid.rows, self._grid.columns) / _THUMBNAIL_SIDE)
        self._thumbnails: dict[str, NDArray[Any]] = {}
        self.size = {"rows": self._grid.rows, "columns": self._grid.columns}
        self.tally = Tally()
        #: The rasters that stay, by the names of their files.
        self._kept = {name: self.result[name] for name in names} | self._coordinates()
        self._kept = self._kept if with_rasters else {}
        self.files = [f"{name}.tif" for name in self._kept]
        self.files += POINT_FILES[: 3 if self._grid.crs else 2] if output.points else ()
        self._mintpy = None
        if output.mintpy and with_rasters:
            from insar_concerto.io.output.mintpy import MintPyWriter

            self._mintpy = MintPyWriter(self.result, self._dims, self._grid)
            self.files += MINTPY_FILES

    def write(self, folder: Path) -> None:
        """Compute the result and write the files. Others may be left beside them."""
        has_dem = "dem" in self.result.coords and self.result["dem"].dims == self._dims
        drawn = {name: self.result[name] for name in (*self._per_pixel, *["dem"] * has_dem)}
        listed = self._listed() if self._output.points else {}
        rasters = self._kept | listed
        arrays = {name: self._encoded(name, values) for name, values in (drawn | rasters).items()}
        shape = [math.ceil(size / self._step) for size in self.size.values()]
        self._thumbnails = {name: np.zeros(shape, arrays[name].dtype) for name in drawn}
        if "displacement" in arrays and self.result["displacement"].dims[:-2] == (DATE,):
            self._thumbnails["displacement"] = np.zeros(shape, np.float32)
        with rasterio.Env(GDAL_CACHEMAX=GDAL_CACHE_BYTES), ExitStack() as stack:
            files = {}
            for name, variable in rasters.items():
                files[name] = GeoTiff(
                    folder / f"{name}.tif", self._grid, arrays[name].dtype,
                    band_names(variable), variable.attrs, self._output.compression,
                )  # fmt: skip
                stack.callback(files[name].close)
            if self._mintpy:
                self._mintpy.open(folder, stack)
                arrays |= self._mintpy.arrays

            def sink(name: str, index: tuple[slice, ...], block: NDArray[Any]) -> None:
                if name in files:
                    files[name].write(index, block)
                if name in self._thumbnails:
                    self._thin(name, index, block)
                if self._mintpy:
                    self._mintpy.write(name, index, block)
                self.tally.add(name, block)

            stream(arrays, sink)
            for name, file in files.items():
                file.finish(self._output.cloud_optimized and name in self._kept)
            if listed:
                corner = self.result.attrs.get("window", (0, 0))
                headings = {name: column_names(values, 2) for name, values in listed.items()}
                pixels = reliable_pixels(folder, headings, self._grid, corner)
                write_points(folder, pixels, self._grid.crs)

    def thumbnail(self) -> xr.Dataset:
        """Return every per-pixel variable, and the DEM if there is one, thinned for drawing."""
        thinning = slice(None, None, self._step)
        coords = {d: self.result[d].variable[thinning] for d in self._dims}
        for dim in set(self._dims) - set(self.result.coords):
            coords[dim].attrs["units"] = "pixel"
        variables = {}
        for name, values in self._thumbnails.items():
            variable = xr.Variable(self._dims, values, self.result[name].attrs)
            if name in self.result.coords:
                coords[name] = variable
            elif name == "displacement" and name not in self._per_pixel:
                variables[DEPARTURE] = variable
            else:
                variables[name] = variable.copy(data=values == 1) if name in MASKS else variable
        return xr.Dataset(variables, coords, self.result.attrs)

    def layout(self) -> dict[str, Any]:
        """Return what `open_result` needs besides the rasters."""
        return describe_layout(self.result, self._dims, self._names)

    def _coordinates(self) -> dict[str, xr.DataArray]:
        """Return the DEM, and what places a radar image on the map, if all is to be written."""
        if self._output.names is not None:
            return {}
        coords, found = self.result.coords, {}
        for name in ("dem", *(PLACING if self._places else ())):
            if name in coords and coords[name].dims and set(coords[name].dims) <= set(self._dims):
                whole = coords[name].variable.set_dims(
                    dict(zip(self._dims, self.size.values(), strict=True))
                )
                found[COORDINATE_PREFIX + name] = xr.DataArray(whole, name=name)
        return found

    def _listed(self) -> dict[str, xr.DataArray]:
        """Return what points.csv has of each reliable pixel."""
        series = [name for name in self._names if DATE in self.result[name].dims]
        listed = {name: self.result[name] for name in (*self._per_pixel, *series)}
        if self._places:
            own = zip(("lon", "lat"), self._places.of_reflectors(), strict=True)
            listed |= {name: xr.DataArray(values, name=name) for name, values in own}
        return listed

    def _encoded(self, name: str, variable: xr.DataArray) -> Any:
        values = variable.data
        if values.dtype != bool:
            return values
        if name not in MASKS or "flags" not in self.result:
            return values.astype(np.uint8)
        no_data = self.result["flags"].data.astype(np.uint8) & flag.NO_DATA
        return values.astype(np.uint8) | no_data * np.uint8(BYTE_NODATA)

    def _thin(self, name: str, index: tuple[slice, ...], block: NDArray[Any]) -> None:
        step = self._step
        part = block[..., -index[-2].start % step :: step, -index[-1].start % step :: step]
        if name == "displacement" and name not in self._per_pixel:
            part = departure_from_line(part, self.result[DATE].values)
        part = part[(0,) * (part.ndim - 2)]
        top, left = (math.ceil(span.start / step) for span in index[-2:])
        self._thumbnails[name][top : top + part.shape[0], left : left + part.shape[1]] = part


def _with_control_points(grid: Grid, lon: xr.Variable, lat: xr.Variable) -> Grid:
    rows, columns = (
        np.unique(np.linspace(0, n - 1, _CONTROL_POINTS, dtype=int)) for n in lon.shape
    )
    x, y = (values[rows, columns].values for values in (lon, lat))
    known = np.isfinite(x + y)
    x[known] = np.unwrap(x[known], period=TURN)
    points = (
        GroundControlPoint(rows[i] + 0.5, columns[j] + 0.5, x[i, j], y[i, j], id=f"{i}-{j}")
        for i, j in np.argwhere(known)
    )
    return replace(grid, crs=WGS84, gcps=tuple(points))
