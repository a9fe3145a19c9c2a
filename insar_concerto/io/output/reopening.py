"""Open an output folder as the Dataset that was written."""

import json
import re
import uuid
from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray
from rasterio.crs import CRS
from rasterio.errors import RasterioError
from rasterio.windows import Window

from insar_concerto import flags
from insar_concerto.errors import InputError, damaged
from insar_concerto.io.output.folder import POINT_FILES, REPORT, finish_moves
from insar_concerto.io.output.labels import column_names
from insar_concerto.io.output.layout import COORDINATE_PREFIX, SURFACE_PREFIX, restore
from insar_concerto.io.output.report import FORMAT_VERSION, attributes_in
from insar_concerto.io.raster.datasets import open_dataset
from insar_concerto.io.raster.grid import Grid
from insar_concerto.io.raster.lazy import CHUNK_BYTES, OUTPUT_TILE
from insar_concerto.settings import MASKS

#: What points.csv may hold in a folder whose report has no layout, with units and types.
_EARLY_COLUMNS = {
    "height": ("m", "float32"), "height_std": ("m", "float32"), "velocity": ("m/year", "float32"),
    "velocity_std": ("m/year", "float32"), "probability": ("1", "float32"),
    "temporal_coherence": ("1", "float32"), "reliable": ("", "bool"), "flags": ("", "uint8"),
    "region": ("", "uint32"),
}  # fmt: skip


def open_folder(folder: Path) -> xr.Dataset:
    """Return the result in a folder, lazily. See `insar_concerto.open_result`."""
    folder = (folder.parent if folder.name == REPORT else folder).absolute()
    finish_moves(folder)
    report = _read_report(folder / REPORT)
    try:
        read = _open_points if "points" in report else _open_rasters
        return read(folder, report).assign_attrs(attributes_in(report))
    except (KeyError, TypeError, IndexError) as error:
        raise InputError(
            f"The files in {folder} do not match its {REPORT} ({error!r}). Write the result again."
        ) from None


def _read_report(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise FileNotFoundError(
            f"{path} does not exist. Give the folder that unwrap or write_geotiff wrote; a stack "
            "is opened with open_stack."
        )
    try:
        report = json.loads(path.read_text(encoding="utf-8-sig"))
    except ValueError as error:
        raise damaged(path, error) from None
    if not isinstance(report, dict) or report.get("software") != "insar_concerto":
        raise InputError(f"{path} is not a report of insar_concerto. Give an output folder.")
    if report.get("format_version", 1) > FORMAT_VERSION:
        raise InputError(f"{path} was written by version {report.get('version')}. Upgrade to it.")
    return report


def _open_rasters(folder: Path, report: dict[str, Any]) -> xr.Dataset:
    paths = [folder / Path(name).name for name in report["outputs"]]
    files = {path.stem: _Bands.of(path) for path in paths if path.suffix == ".tif"}
    layout = report.get("layout") or _early_raster_layout(files)
    dims, grid = layout["pixel_dims"], next(iter(files.values())).grid
    depth = sum(file.shape[0] * file.dtype.itemsize for file in files.values())
    side = max(int((CHUNK_BYTES / depth) ** 0.5) // OUTPUT_TILE, 1) * OUTPUT_TILE

    def lazy(name: str, outline: dict[str, Any]) -> xr.Variable:
        meta = np.empty((0, 0, 0), files[name].dtype)
        label = f"result-{uuid.uuid4().hex}"  # a cluster must not hand out an earlier content
        data = da.from_array(files[name], (-1, side, side), label, meta=meta, fancy=False)
        data = data == 1 if outline["dtype"] == "bool" else data
        layers = outline.get("layers", data.shape[:1] if len(outline["dims"]) > 2 else ())
        data = data.reshape(*layers, *data.shape[1:]) if layers else data[0]
        return restore(outline | {"dims": [*outline["dims"][:-2], *dims]}, data)

    coords: dict[Hashable, Any] = {}
    for axis, value in grid.coordinates().items():
        name = {"y": dims[0], "x": dims[1]}.get(str(axis), axis)
        coords[name] = (name, *value[1:]) if name in dims else value
    for name, outline in layout["coords"].items():
        if "values" in outline:
            coords[name] = restore(outline)
        elif "ends" in outline:
            centres = coords[name][1]
            even = np.linspace(outline["ends"][0], outline["ends"][1], len(centres))
            is_on_grid = np.allclose(centres, even, rtol=1e-12, atol=0)
            coords[name] = restore(outline, centres if is_on_grid else even)
        elif COORDINATE_PREFIX + name in files:
            whole = lazy(COORDINATE_PREFIX + name, outline)
            coords[name] = whole.isel({dim: 0 for dim in dims if dim not in outline["dims"]})
    variables = {name: lazy(name, outline) for name, outline in layout["variables"].items()}
    return xr.Dataset(variables, coords)


def _early_raster_layout(files: dict[str, "_Bands"]) -> dict[str, Any]:
    """Return the layout of a folder whose report has none, from the files' own tags."""
    variables, coords = {}, {}
    for name, file in files.items():
        attributes = {k: v for k, v in file.tags.items() if k in ("long_name", "units")}
        attributes |= _flag_attributes(name)
        attributes |= {"grid_mapping": "spatial_ref"} if file.grid.crs else {}
        dims = ["y", "x"]
        # Layers were described as "unwrapped phase, baseline 120.5".
        labels = [re.search(r", (\S+) (.+)$", text or "") for text in file.descriptions]
        if file.shape[0] > 1:
            dims.insert(0, labels[0][1] if labels[0] else "baseline")
            values = [label[2] for label in labels if label]
            if len(values) == len(labels):
                coords[dims[0]] = _early_labels(dims[0], values)
        dtype = "bool" if name in MASKS else file.dtype
        variables[name] = {"dims": dims, "dtype": dtype, "attrs": attributes}
    return {"pixel_dims": ["y", "x"], "variables": variables, "coords": coords}


def _early_labels(dim: str, texts: list[str]) -> dict[str, Any]:
    outline = {"dims": [dim], "attrs": {}, "values": texts}
    for dtype in ("int64", "float64", "datetime64[ns]"):
        try:
            np.array(texts).astype(dtype)
        except ValueError:
            continue
        return outline | {"dtype": dtype}
    return outline | {"dtype": "str"}


def _flag_attributes(name: str) -> dict[str, Any]:
    masks, meanings = list(flags.MEANINGS.values()), " ".join(flags.MEANINGS)
    return {"flag_masks": masks, "flag_meanings": meanings} if name == "flags" else {}


@dataclass(frozen=True)
class _Bands:
    """A GeoTIFF as a (band, y, x) array-like that opens its file for each read."""

    path: Path
    grid: Grid
    shape: tuple[int, int, int]
    dtype: np.dtype[Any]
    tags: dict[str, str]
    descriptions: tuple[str | None, ...]
    ndim: int = 3

    @classmethod
    def of(cls, path: Path) -> "_Bands":
        if not path.is_file():
            raise FileNotFoundError(f"{path} is in {REPORT}, but does not exist. Copy it too.")
        try:
            with open_dataset(path) as file:
                points, crs = file.gcps
                grid = Grid(file.height, file.width, None, crs or None, tuple(points))
                if not file.transform.is_identity:
                    grid = Grid(file.height, file.width, file.transform, file.crs)
                shape, dtype = (file.count, *file.shape), np.dtype(file.dtypes[0])
                return cls(path, grid, shape, dtype, file.tags(), file.descriptions)
        except RasterioError as error:
            raise damaged(path, error) from None

    def __getitem__(self, key: tuple[slice, ...]) -> NDArray[Any]:
        bands, rows, columns = (np.arange(n)[k] for n, k in zip(self.shape, key, strict=True))
        if not (bands.size and rows.size and columns.size):
            return np.empty((bands.size, rows.size, columns.size), self.dtype)
        window = Window(columns.min(), rows.min(), np.ptp(columns) + 1, np.ptp(rows) + 1)
        try:
            with open_dataset(self.path) as file:
                values = file.read((bands + 1).tolist(), window=window)
        except RasterioError as error:
            raise damaged(self.path, error) from None
        return np.asarray(values[:, :: key[1].step, :: key[2].step])


def _open_points(folder: Path, report: dict[str, Any]) -> xr.Dataset:
    import pandas as pd

    path, _, projection = (folder / name for name in POINT_FILES)
    layout = report.get("layout")
    texts = [n for n, c in layout["coords"].items() if c["dtype"] == "str"] if layout else []
    try:
        kinds = dict.fromkeys(texts, str)
        table = pd.read_csv(path, dtype=kinds, keep_default_na=False, na_values=[""])
    except ValueError as error:
        raise damaged(path, error) from None
    if len(table) != report["points"]:
        raise damaged(path, f"{len(table)} of {report['points']} points")
    for name in set(texts) & set(table):  # less the mark that keeps text from being a formula
        table[name] = table[name].fillna("").str.replace(r"^'(?=[-+=@\t\r])", "", regex=True)
    layout = layout or _early_point_layout(table)
    outlines = layout["coords"].items()
    coords = {
        n: restore(o, table.get(SURFACE_PREFIX + n, table[n]).to_numpy())
        for n, o in outlines
        if n in table
    }
    coords |= {name: restore(outline) for name, outline in outlines if "values" in outline}
    if "layout" not in report and projection.name in report["outputs"]:
        crs = CRS.from_wkt(projection.read_text(encoding="utf-8"))
        coords["spatial_ref"] = xr.Variable(*Grid(1, 1, None, crs).coordinates()["spatial_ref"])
    variables = {}
    for name, outline in layout["variables"].items():
        shape = (*outline.get("layers", ()), len(table))
        labels = {n: c for n, c in coords.items() if c.dims and set(c.dims) <= {*outline["dims"]}}
        like = xr.DataArray(np.broadcast_to(0, shape), labels, outline["dims"], name)
        variables[name] = restore(outline, table[column_names(like, 1)].to_numpy().T.reshape(shape))
    return xr.Dataset(variables, coords).chunk()


def _early_point_layout(table: Any) -> dict[str, Any]:
    """Return the layout of a list of points whose report has none, from its headings."""
    dim = table.columns[2]
    variables: dict[str, Any] = {}
    for name, (units, dtype) in _EARLY_COLUMNS.items():
        if name in table:
            attributes = ({"units": units} if units else {}) | _flag_attributes(name)
            variables[name] = {"dims": [dim], "dtype": dtype, "attrs": attributes}
    layers = [name for name in table if re.fullmatch(r"unwrapped_phase_\d+", name)]
    if layers:
        outline = {"dims": ["baseline", dim], "dtype": "float32", "attrs": {"units": "rad"}}
        variables["unwrapped_phase"] = outline | {"layers": [len(layers)]}
    others = [name for name in table if name not in (*variables, *layers)]
    coords = {n: {"dims": [dim], "dtype": table[n].to_numpy().dtype, "attrs": {}} for n in others}
    return {"pixel_dims": [dim], "variables": variables, "coords": coords}
