"""Read one band of a raster through GDAL, with every kind of nodata turned into NaN."""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any
from xml.sax.saxutils import escape

import numpy as np
import rasterio
from affine import Affine
from numpy.typing import NDArray
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import RasterioError
from rasterio.windows import Window

from insar_concerto.errors import InputError, damaged
from insar_concerto.io.raster.completeness import (
    RAW_DRIVERS,
    check_length,
    sample_bytes,
    sources_of,
    whole_plain_size,
)
from insar_concerto.io.raster.datasets import open_dataset
from insar_concerto.io.raster.grid import Grid, compose
from insar_concerto.io.raster.hdf5 import Hdf5Raster
from insar_concerto.io.raster.location import gdal_name, is_missing, is_virtual, size_of
from insar_concerto.io.table.schema import Raster
from insar_concerto.stack.decoding import is_marked, is_set, without_voids

#: Sample types of headerless files: GDAL's name and the size. ``be`` or ``le`` follows the key.
RAW_TYPES = {
    "uint8": ("Byte", 1), "int16": ("Int16", 2), "float32": ("Float32", 4),
    "float64": ("Float64", 8), "cint16": ("CInt16", 4), "complex64": ("CFloat32", 8),
}  # fmt: skip
CONVERSIONS: dict[str, Callable[[Any], Any]] = {
    "real": np.real,
    "abs": np.abs,
    "acos": lambda values: np.degrees(np.arccos(np.clip(values, -1, 1))),
}
#: These keep amplitude in the first of two bands, and mark gaps with zero.
_AMPLITUDE_FIRST = ("ISCE", "ROI_PAC")
#: VRTs are followed this deep, so that one which names itself ends the search.
_DEEPEST_VRT = 4


@dataclass(frozen=True)
class Band:
    """A `Raster` that has been looked at."""

    raster: Raster
    index: int
    grid: Grid
    dtype: np.dtype[Any]  #: of the values as read
    block: tuple[int, int]
    nodata: tuple[float, ...]
    zero_is_gap: bool
    has_mask: bool
    #: The band that is zero in the gaps, if there is one.
    alpha: int | None
    scale: float
    offset: float
    unit: str
    stored_as: str
    driver: str
    #: See `whole_plain_size`.
    plain_size: int | None
    is_compressed: bool
    #: The row and column in the file of the stack's first pixel.
    origin: tuple[int, int] = (0, 0)
    rewrap: bool = False
    #: Whether the values are heights of land, so that those which cannot be are voids.
    on_land: bool = False

    def read(self, dataset: Any, rows: slice, columns: slice, out: NDArray[Any]) -> None:
        """Read a window of the stack's grid into ``out``. What lies outside the file is a gap."""
        top, left = rows.start + self.origin[0], columns.start + self.origin[1]
        inside = out[
            max(-top, 0) : max(self.grid.rows - top, 0),
            max(-left, 0) : max(self.grid.columns - left, 0),
        ]
        if inside.shape == out.shape:
            self._read_thinned(dataset, top, left, out)
            return
        out[:] = False if out.dtype == bool else np.nan
        if inside.size:
            part = np.empty_like(inside)
            self._read_thinned(dataset, max(top, 0), max(left, 0), part)
            inside[:] = part

    def _read_thinned(self, dataset: Any, top: int, left: int, out: NDArray[Any]) -> None:
        if self.raster.every is None:
            self._read_inside(dataset, top, left, out)
            return
        down, across = self.raster.every
        line = np.empty((1, out.shape[1] * across), out.dtype)
        for row in range(len(out)):
            self._read_inside(dataset, (top + row) * down + down // 2, left * across, line)
            out[row] = line[0, across // 2 :: across]

    def _read_inside(self, dataset: Any, top: int, left: int, out: NDArray[Any]) -> None:
        window = Window(left, top, out.shape[1], out.shape[0])
        direct = out.dtype == self.dtype and not self.raster.convert
        is_complex = self.stored_as.startswith("complex")
        values = out if direct else np.empty(out.shape, np.complex64 if is_complex else self.dtype)
        try:
            dataset.read(self.index, window=window, out=values)
            if self.has_mask:
                values[dataset.read_masks(self.index, window=window) == 0] = np.nan
            if self.alpha:
                values[dataset.read(self.alpha, window=window) == 0] = np.nan
        except RasterioError as error:
            raise damaged(self.raster, error.__cause__ or error) from None
        for gap in {*self.nodata, 0} if is_complex or self.zero_is_gap else self.nodata:
            values[is_marked(values, gap, exact=not self.stored_as.startswith("float"))] = np.nan
        if (self.scale, self.offset) != (1, 0):
            values *= self.scale
            values += self.offset
        if self.raster.convert:
            values = CONVERSIONS[self.raster.convert](values)
        if self.raster.polynomial:
            values = np.polynomial.polynomial.polyval(values, self.raster.polynomial)
        if self.rewrap:
            values = values - 2 * np.pi * np.rint(values / (2 * np.pi))
        if self.on_land:
            values = without_voids(values)
        if out.dtype == bool:
            out[:] = is_set(values)
        elif values is not out:
            out[:] = np.angle(values) if values.dtype.kind == "c" != out.dtype.kind else values

    def scaled(self, factor: float) -> "Band":
        """Return the band with its values multiplied."""
        terms = tuple(factor * term for term in self.raster.polynomial or (0.0, 1.0))
        return replace(self, raster=replace(self.raster, polynomial=terms))


def open_raster(raster: Raster, **options: Any) -> Any:
    """Open the file that holds a raster."""
    path, name = raster.path, gdal_name(raster)
    if is_missing(raster):
        raise FileNotFoundError(f"{path} does not exist. Check the path, and its letter case.")
    try:
        if raster.raw:
            # Newer GDALs confine a VRT's raw sources. This VRT is ours, and names the user's file.
            folder = os.path.dirname(name)  # noqa: PTH120 (Path would merge a virtual path's slashes)
            with rasterio.Env(GDAL_VRT_RAWRASTERBAND_ALLOWED_SOURCE=folder):
                return open_dataset(_describe_raw(raster))
        if raster.dataset and path.suffix.lower() in (".nc", ".grd"):
            name = f'NETCDF:"{name}":{raster.dataset}'
        elif raster.dataset and is_virtual(name):
            name = f'HDF5:"{name}"://{raster.dataset}'
        elif raster.dataset:
            return Hdf5Raster(path, raster.dataset)
        dataset = open_dataset(name, **options)
        if dataset.driver != "netCDF" or _is_on_a_map(dataset):
            return dataset
        # GDAL turns a NetCDF variable upside down, on the assumption that its rows run north.
        dataset.close()
        with rasterio.Env(GDAL_NETCDF_BOTTOMUP="NO"):
            return open_dataset(name)
    except RasterioError as error:
        raise InputError(
            f"{raster} cannot be read as a raster ({str(error).rstrip('.')}). If it is damaged, "
            "copy it again; if it has no header, describe it in the table's 'format' column."
        ) from None


def look_at(raster: Raster, band_column: str) -> Band:
    """Open a raster's file, look at its band, and close it again."""
    with open_raster(raster) as dataset:
        return inspect_band(raster, dataset, band_column)


def inspect_band(raster: Raster, dataset: Any, band_column: str) -> Band:
    """Look at a band of an open file. ``band_column`` is where the user could choose another."""
    _check_whole(dataset)
    alphas = [i for i, kind in enumerate(dataset.colorinterp, 1) if kind == ColorInterp.alpha]
    index = _choose_band(raster, dataset, dataset.count - len(alphas), band_column)
    stored_as = dataset.dtypes[index - 1]
    if stored_as.startswith("complex") and not raster.convert:
        dtype = np.dtype(np.complex128 if sample_bytes(stored_as) == 16 else np.complex64)
    else:
        dtype = np.dtype(np.float64 if stored_as in ("float64", "int32", "uint32") else np.float32)
    markers = (dataset.nodatavals[index - 1], raster.nodata)
    mask_kind = set(dataset.mask_flag_enums[index - 1])
    return Band(
        raster=raster,
        index=index,
        grid=_thinned(_grid(dataset), raster.every),
        dtype=dtype,
        block=tuple(dataset.block_shapes[index - 1]),
        nodata=tuple(v for v in markers if v is not None and not np.isnan(v)),
        zero_is_gap=dataset.driver in _AMPLITUDE_FIRST,
        has_mask=mask_kind not in ({MaskFlags.all_valid}, {MaskFlags.nodata}),
        alpha=alphas[0] if alphas and index not in alphas else None,
        scale=dataset.scales[index - 1],
        offset=dataset.offsets[index - 1],
        unit=(dataset.units[index - 1] or "").lower(),
        stored_as=stored_as,
        driver=dataset.driver,
        plain_size=whole_plain_size(dataset),
        is_compressed=bool(dataset.compression),
    )


def _check_whole(dataset: Any, depth: int = 0) -> None:
    """Refuse a raster whose file ends early, also behind VRTs."""
    check_length(dataset)
    for name in sources_of(dataset) if depth < _DEEPEST_VRT else ():
        if not is_virtual(name) and not name.lower().endswith((".tif", ".tiff")):
            # A source that cannot be opened fails loudly when it is read, as does a short TIFF.
            with suppress(RasterioError), open_dataset(name) as source:
                _check_whole(source, depth + 1)


def _choose_band(raster: Raster, dataset: Any, count: int, band_column: str) -> int:
    index = raster.band or (2 if count == 2 and _has_amplitude_first(raster, dataset) else 1)
    if index > dataset.count or (count > 1 and raster.band is None and index == 1):
        problem = f"no band {index}" if index > count else "which one is meant is not said"
        raise InputError(
            f"{raster} has {count} band{'s' * (count != 1)}, and {problem}. "
            f"Give its number, from 1, in the column '{band_column}'."
        )
    return index


def _grid(dataset: Any) -> Grid:
    size, (gcps, gcp_crs) = (dataset.height, dataset.width), dataset.gcps
    if _is_on_a_map(dataset):
        return Grid(*size, dataset.transform, dataset.crs)
    return Grid(*size, None, gcp_crs if gcps else None, tuple(gcps))


def _thinned(grid: Grid, every: tuple[int, int] | None) -> Grid:
    if every is None:
        return grid
    transform = grid.transform and compose(grid.transform, Affine.scale(*every[::-1]))
    return Grid(grid.rows // every[0], grid.columns // every[1], transform, transform and grid.crs)


def _is_on_a_map(dataset: Any) -> bool:
    """Tell a map grid from the numbers that some formats give to rows and columns."""
    transform = dataset.transform
    if transform.is_identity or dataset.crs:
        return not transform.is_identity
    if dataset.driver == "netCDF":
        return not (transform.a == abs(transform.e) == 1 and abs(transform.c) <= 0.5)
    return dataset.driver == "ROI_PAC" or dataset.driver not in RAW_DRIVERS


def _has_amplitude_first(raster: Raster, dataset: Any) -> bool:
    names = [(name or "").lower() for name in dataset.descriptions]
    if names[0].startswith(("amp", "mag", "intensity")):
        return True
    suffixes = {".unw", ".cor", ".hgt"} & set(raster.path.suffixes)
    return bool(suffixes) and dataset.driver in (*_AMPLITUDE_FIRST, "VRT")


def _describe_raw(raster: Raster) -> str:
    """Return a VRT that tells GDAL how to read a headerless file."""
    assert raster.raw is not None
    name, size = RAW_TYPES[raster.raw.removesuffix("be").removesuffix("le")]
    line = size * (raster.width or 1)
    if raster.address or (stored_bytes := size_of(raster.path)) is None:
        raise InputError(f"{raster} has no header, so it must be a file or in a zip. Copy it here.")
    rows, rest = divmod(stored_bytes, line)
    if rest or not rows:
        raise damaged(raster.path, f"no whole number of lines of {raster.width} {raster.raw}")
    return (
        f'<VRTDataset rasterXSize="{raster.width}" rasterYSize="{rows}">'
        f'<VRTRasterBand dataType="{name}" band="1" subClass="VRTRawRasterBand">'
        f'<SourceFilename relativeToVRT="0">{escape(gdal_name(raster))}</SourceFilename>'
        f"<PixelOffset>{size}</PixelOffset><LineOffset>{line}</LineOffset>"
        f"<ByteOrder>{'MSB' if raster.raw.endswith('be') else 'LSB'}</ByteOrder>"
        "</VRTRasterBand></VRTDataset>"
    )
