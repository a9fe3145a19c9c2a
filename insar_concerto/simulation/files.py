"""Write a simulated stack as GeoTIFFs and a table."""

import json
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import xarray as xr

from insar_concerto.io.output.folder import staged
from insar_concerto.io.output.geotiff import GDAL_CACHE_BYTES, GeoTiff
from insar_concerto.io.output.streaming import stream
from insar_concerto.io.raster.grid import Grid, grid_of
from insar_concerto.io.table.csv import write_table
from insar_concerto.io.table.schema import Raster, Row
from insar_concerto.version import __version__

_MANIFEST, _TABLE = "simulation.json", "stack.csv"
_NUMBERS = ("looks", "baseline", "frequency", "slant_range", "incidence_angle")
_IF_GIVEN = ("reference_date", "secondary_date", "reference_temperature", "secondary_temperature")
#: The file for each raster that all layers share.
_SHARED = {
    "true_height": "truth.tif",
    "water": "water.tif",
    "true_velocity": "true_velocity.tif",
    "signal_to_clutter": "signal_to_clutter.tif",
    "dem": "dem.tif",
}
#: Files that are open at once, within the 256 that macOS allows. Each group draws its images anew.
_GROUP = 220


def write_simulation(
    stack: xr.DataArray,
    folder: Path,
    overwrite: bool,
    options: Mapping[str, Any],
    truth: xr.Dataset | None = None,
) -> Path:
    """Write phase, coherence, DEM, truth and the ``options`` that made them; return the table."""
    rasters = {file: stack[name] for name, file in _SHARED.items() if name in stack.coords}
    rasters |= {} if truth is None else {f"{name}.tif": truth[name] for name in truth}
    rasters = {file: r.astype(np.uint8) if r.dtype == bool else r for file, r in rasters.items()}
    rows = []
    for index, layer in enumerate(stack, 1):
        rasters[name := f"phase_{index}.tif"] = layer
        row: Row = {"path": Raster(folder / name)}
        if "coherence" in layer.coords:
            name = f"coherence_{index}.tif"
            rasters[name] = layer.coherence.assign_attrs(long_name="simulated coherence")
            row["coherence"] = Raster(folder / name)
        row |= {name: float(layer[name]) for name in _NUMBERS}
        row |= {name: layer[name].item() for name in _IF_GIVEN if name in layer.coords}
        if "dem" in layer.coords:
            row |= {"dem": Raster(folder / _SHARED["dem"]), "differential": True}
        rows.append(row)
    files, grid = [*rasters, _TABLE, _MANIFEST], grid_of(stack, ("y", "x"))
    with staged(folder, files, overwrite, manifest=_MANIFEST) as staging:
        for start in range(0, len(rasters), _GROUP):
            _write_rasters(dict(list(rasters.items())[start : start + _GROUP]), grid, staging)
        write_table(rows, staging / _TABLE, folder)
        manifest = {"software": "insar_concerto", "version": __version__, "simulated": True}
        text = json.dumps(manifest | {"options": dict(options), "outputs": files}, indent=2)
        (staging / _MANIFEST).write_text(text + "\n", encoding="utf-8")
    return folder / _TABLE


def _write_rasters(rasters: Mapping[str, xr.DataArray], grid: Grid, folder: Path) -> None:
    with rasterio.Env(GDAL_CACHEMAX=GDAL_CACHE_BYTES), ExitStack() as closing:
        files = {}
        for name, raster in rasters.items():
            title = [raster.attrs["long_name"]]
            if "date" in raster.dims:
                title = np.datetime_as_string(raster.date.values, "D").tolist()
            files[name] = GeoTiff(folder / name, grid, raster.dtype, title, raster.attrs, "deflate")
            closing.callback(files[name].close)
        arrays = {name: raster.data for name, raster in rasters.items()}
        stream(arrays, lambda name, index, block: files[name].write(index, block))
        for file in files.values():
            file.finish(cloud_optimized=False)
