"""Write points.csv, with the two small files from which GDAL and QGIS learn its types and CRS."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from rasterio.crs import CRS
from rasterio.transform import GCPTransformer
from rasterio.windows import Window

from insar_concerto.io.geocoding.places import Places
from insar_concerto.io.output.folder import POINT_FILES
from insar_concerto.io.output.labels import DATE, column_names
from insar_concerto.io.output.layout import SURFACE_PREFIX, describe_layout
from insar_concerto.io.output.report import Tally
from insar_concerto.io.raster.datasets import open_dataset
from insar_concerto.io.raster.grid import Grid, apply
from insar_concerto.io.raster.lazy import OUTPUT_TILE
from insar_concerto.io.table.cells import as_text

#: Columns by their headings. The first two are x and y.
Columns = Mapping[str, NDArray[Any]]
#: More points than this would only cover one another in the quicklook.
_DRAWN_POINTS = 100_000
#: Tiles side by side that are turned into lines at once: a million pixels.
_TILES_AT_ONCE = 16
#: GDAL fits a polynomial to control points, which needs this many.
_FEWEST_CONTROL_POINTS = 3


class PointWriter:
    """Writes the result of a point stack: every point, reliable or not."""

    def __init__(self, result: xr.Dataset, names: Sequence[str]) -> None:
        places = Places.of(result)
        assert places is not None
        (self._dim,), self._crs = places.dims, places.crs
        self.result, self._names = result.transpose(..., self._dim), list(names)
        self._drawn = self.result
        self.size, self.tally = {"points": places.x.size}, Tally()
        self.files = list(POINT_FILES[: 3 if self._crs else 2])

    def write(self, folder: Path) -> None:
        """Compute the result, and write it."""
        layered = [n for n, v in self.result.variables.items() if v.ndim > 1]
        result = self.result.drop_vars([n for n in layered if n not in self._names]).compute()
        self._drawn = result.drop_dims([dim for dim in result.dims if dim not in (self._dim, DATE)])
        for name, variable in result.data_vars.items():
            self.tally.add(str(name), variable.values)
        places = Places.of(result)
        assert places is not None
        columns = {n: v.values for n, v in zip(places.names, places.of_reflectors(), strict=True)}
        columns[str(self._dim)] = columns.get(str(self._dim), np.arange(self.size["points"]))
        for name, label in result.coords.items():
            is_plain = label.dims == (self._dim,) and not isinstance(label.values[0], tuple)
            if is_plain and name not in places.names:
                columns[str(name)] = label.values
            elif is_plain and places.in_radar_geometry:
                columns[f"{SURFACE_PREFIX}{name}"] = label.values
        for name in self._names:
            values = result[name].values
            layers = values.reshape(-1, values.shape[-1])
            columns |= dict(zip(column_names(result[name], 1), layers, strict=True))
        write_points(folder, [columns], self._crs)

    def thumbnail(self) -> xr.Dataset:
        """Return the result, thinned for drawing."""
        step = math.ceil(self.size["points"] / _DRAWN_POINTS)
        return self._drawn.isel({self._dim: slice(None, None, step)})

    def layout(self) -> dict[str, Any]:
        """Return what `open_result` needs besides the list."""
        return describe_layout(self.result, [self._dim], self._names)


def write_points(folder: Path, parts: Iterable[Columns], crs: CRS | None) -> None:
    """Write the parts one under another. NaN is an empty cell, and true and false are 1 and 0."""
    import pandas as pd

    table, types, projection = (folder / name for name in POINT_FILES)
    with table.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
        for number, columns in enumerate(parts):
            cells = {as_text(name): _as_cells(values) for name, values in columns.items()}
            pd.DataFrame(cells).to_csv(file, header=not number, index=False, lineterminator="\n")
    kinds = [_type_of(values) for values in columns.values()]
    types.write_text(",".join(["CoordX", "CoordY", *kinds[2:]]) + "\n", encoding="utf-8")
    if crs:
        projection.write_text(crs.to_wkt(), encoding="utf-8")


def reliable_pixels(
    folder: Path, headings: Mapping[str, Sequence[str]], grid: Grid, corner: Sequence[int]
) -> Iterator[Columns]:
    """Read the reliable pixels back from finished rasters, in an order that no chunking changes.

    ``headings`` has a column's name for each band of each raster that is to be listed.
    ``corner`` is the row and column, in the whole stack, of the rasters' first pixel.
    """
    with ExitStack() as stack:
        files = {
            name: stack.enter_context(open_dataset(folder / f"{name}.tif")) for name in headings
        }
        width = _TILES_AT_ONCE * OUTPUT_TILE
        for top in range(0, grid.rows, OUTPUT_TILE):
            for left in range(0, grid.columns, width):
                window = Window(left, top, width, OUTPUT_TILE).crop(grid.rows, grid.columns)
                chosen = files["reliable"].read(1, window=window) == 1
                rows, columns = np.add(np.nonzero(chosen), [[top], [left]])
                values = {
                    heading: file.read(band, window=window)[chosen]
                    for name, file in files.items()
                    for band, heading in enumerate(headings[name], 1)
                }
                places: dict[str, Any] = {
                    name: values.pop(name) for name in ("lon", "lat") if name in values
                }
                places = places or _centres(grid, rows, columns)
                yield places | {"row": rows + corner[0], "column": columns + corner[1]} | values


def _centres(grid: Grid, rows: NDArray[Any], columns: NDArray[Any]) -> dict[str, NDArray[Any]]:
    """Return pixels' places on the map or, without one, in the raster."""
    x, y = columns + 0.5, rows + 0.5
    if grid.transform is not None:
        x, y = apply(grid.transform, x, y)
    elif len(grid.gcps) >= _FEWEST_CONTROL_POINTS and len(rows):
        with GCPTransformer(list(grid.gcps)) as transformer:
            x, y = np.asarray(transformer.xy(rows, columns), float)
    return {"lon": x, "lat": y} if grid.crs and grid.crs.is_geographic else {"x": x, "y": y}


def _as_cells(values: NDArray[Any]) -> Any:
    if values.dtype.kind in "OSTU":
        return [as_text(v.decode() if isinstance(v, bytes) else str(v)) for v in values.tolist()]
    return values.view(np.uint8) if values.dtype == bool else values


def _type_of(values: NDArray[Any]) -> str:
    if values.dtype.kind in "biu":
        return "Integer" if values.dtype.itemsize < 4 else "Integer64"
    return "Real" if values.dtype.kind == "f" else "String"
