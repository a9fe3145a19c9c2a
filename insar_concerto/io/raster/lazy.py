"""Bands of several files as one array that is read on demand."""

import itertools
import math
import uuid
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
import rasterio
from numpy.typing import NDArray

from insar_concerto.io.raster.band import Band, open_raster
from insar_concerto.io.raster.location import size_of
from insar_concerto.io.table.schema import Mesh, Profile
from insar_concerto.stack.gaps import OWN_READER, all_zero, zero_blocks

#: Bytes of input in one chunk. A thread needs a few times this.
CHUNK_BYTES = 32 * 2**20
#: The side of the output files' tiles.
OUTPUT_TILE = 256
#: Columns beyond which the files' strips are not followed. The chunks would be a few rows high, and
#: a square window would need hundreds of them. Compressed strips are then decoded several times.
_WIDEST_STRIP = 4096
#: Do not list a folder of many layers at each open.
_READING = {"GDAL_DISABLE_READDIR_ON_OPEN": "TRUE"}
#: GDAL would keep what it fetched from a URL for as long as the process lives.
FRESH = {"CPL_VSIL_CURL_NON_CACHED": "/vsi"}

#: A band, the real and imaginary bands of a complex layer, a profile, a mesh, or one number.
Source = Band | tuple[Band, Band] | Profile | Mesh | float


@dataclass(frozen=True)
class Layers:
    """A (layer, y, x) array-like; with ``flat``, its single layer as (y, x).

    Files are opened for each read, so it can be shared by threads and sent to other processes.
    """

    sources: tuple[Source, ...]
    size: tuple[int, int]
    dtype: np.dtype[Any]
    flat: bool = False
    #: Whether the layers are radians, so that a block of zeros in all of them is a gap.
    is_phase: bool = False
    #: If the layers are images, the one that is multiplied by the conjugate of each.
    reference: int | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The array's shape."""
        return self.size if self.flat else (len(self.sources), *self.size)

    @property
    def ndim(self) -> int:
        """The array's number of dimensions."""
        return len(self.shape)

    @property
    def bands(self) -> list[Band]:
        """Every band that it reads."""
        parts = (s if isinstance(s, tuple) else (s,) for s in self.sources)
        return [band for part in parts for band in part if isinstance(band, Band)]

    def __getitem__(self, key: tuple[Any, ...]) -> NDArray[Any]:
        """Read the box around the selection, then select."""
        key = (*key, *[slice(None)] * (self.ndim - sum(k is not None for k in key)))
        within: list[Any] = []
        boxes, sizes = [], iter(self.shape)
        for part in key:
            if part is None:
                within.append(part)
                continue
            places = np.arange(next(sizes))[part]
            low, high = (places.min(), places.max() + 1) if places.size else (0, 0)
            boxes.append(slice(int(low), int(high)))
            within.append(slice(None, None, part.step) if isinstance(part, slice) else places - low)
        values = self._read(slice(1), *boxes)[0] if self.flat else self._read(*boxes)
        return np.asarray(values[tuple(within)])

    def _read(self, layers: slice, rows: slice, columns: slice) -> NDArray[Any]:
        if self.reference is not None:
            return self._read_against(self.reference, layers, rows, columns)
        out = self._read_stored(layers, rows, columns)
        if not (self.is_phase and out.size and all_zero(out).any()):
            return out
        # Whether zeros form a block also depends on the other layers, and on the pixels around.
        top, left = max(rows.start - 1, 0), max(columns.start - 1, 0)
        bottom, right = min(rows.stop + 1, self.size[0]), min(columns.stop + 1, self.size[1])
        fill = zero_blocks(self._read_stored(slice(None), slice(top, bottom), slice(left, right)))
        out[
            :, fill[rows.start - top : rows.stop - top, columns.start - left : columns.stop - left]
        ] = np.nan
        return out

    def _read_against(
        self, reference: int, layers: slice, rows: slice, columns: slice
    ) -> NDArray[Any]:
        """Take out each pixel's own phase, and keep each image's amplitude.

        Any phase that a pixel's layers share drops out of its fit. So where the reference has a
        gap, the nearest layer with data stands in.
        """
        out, numbers = self._read_stored(layers, rows, columns), range(len(self.sources))
        own = np.full(out.shape[1:], np.nan, out.dtype)
        for number in sorted(numbers, key=lambda number: abs(number - reference)):
            if not (gaps := np.isnan(own)).any():
                break
            if number in numbers[layers]:
                own[gaps] = out[numbers[layers].index(number)][gaps]
            else:
                own[gaps] = self._read_stored(slice(number, number + 1), rows, columns)[0][gaps]
        np.conjugate(out, out=out)
        with np.errstate(invalid="ignore"):
            out *= own / np.abs(own)
        return out

    def _read_stored(self, layers: slice, rows: slice, columns: slice) -> NDArray[Any]:
        sources = self.sources[layers]
        out = np.empty(
            (len(sources), rows.stop - rows.start, columns.stop - columns.start), self.dtype
        )
        if not out.size:
            return out
        with rasterio.Env(**_READING, **FRESH), closing(_Reader(rows, columns)) as reader:
            for source, layer in zip(sources, out, strict=True):
                if isinstance(source, Band):
                    reader.read(source, layer)
                elif isinstance(source, tuple):
                    reader.read_pair(source, layer)
                elif isinstance(source, Profile):
                    layer[:] = spread(source, self.size[1])[columns]
                elif isinstance(source, Mesh):
                    layer[:] = _spread_over(source, rows, columns)
                else:
                    layer[:] = source
        return out

    def to_dask(self, chunks: tuple[tuple[int, ...], ...]) -> Any:
        """Wrap in dask, with these chunks along y and x."""
        import dask.array as da
        from dask.array.core import getter, slices_from_chunks

        chunks = chunks if self.flat else ((len(self.sources),), *chunks)
        # A cluster hands out what it holds under a known name. No time stamp covers the files
        # behind a VRT or a URL, so each opening has a name of its own.
        name = OWN_READER + uuid.uuid4().hex
        # Unlike from_array's, these tasks fuse with slicing: a small window reads only itself.
        places = itertools.product(*(range(len(c)) for c in chunks))
        graph: dict[Any, Any] = {f"original-{name}": self}
        for place, slices in zip(places, slices_from_chunks(chunks), strict=True):
            graph[name, *place] = (getter, f"original-{name}", slices)
        return da.Array(graph, name, chunks, meta=np.empty((0,) * self.ndim, self.dtype))


def spread(profile: Profile, columns: int) -> NDArray[np.float64]:
    """Return a profile's value in each column."""
    knots = np.linspace(0, 1, len(profile.values))
    return np.asarray(np.interp(np.linspace(0, 1, columns), knots, profile.values))


def _spread_over(mesh: Mesh, rows: slice, columns: slice) -> NDArray[np.float64]:
    """Return a mesh's values in a window of the stack."""
    values = np.array(mesh.values)
    for axis, span in ((1, columns), (0, rows)):
        knots, pixels = values.shape[axis], np.arange(span.start, span.stop) + mesh.origin[axis]
        places = pixels * (knots - 1) / max(mesh.size[axis] - 1, 1)
        before = places.astype(int).clip(0, knots - 2)
        share = np.expand_dims(places - before, 1 - axis)
        values = values.take(before, axis) + share * np.diff(values, axis=axis).take(before, axis)
    return values


def choose_chunks(arrays: Sequence[Layers], side: int | None = None) -> tuple[tuple[int, ...], ...]:
    """Return chunks along y and x that follow the files' blocks and fit the memory budget."""
    rows, columns = arrays[0].size
    if side is not None:
        return _cuts(rows, side), _cuts(columns, side)
    pixels = CHUNK_BYTES // sum(len(a.sources) * a.dtype.itemsize for a in arrays)
    blocks = [b.block for a in arrays for b in a.bands]
    # A file that is one compressed strip or tile cannot be followed; it is decoded repeatedly.
    unit_rows = max((b[0] for b in blocks if b[0] <= 1024), default=1)
    unit_columns = min(max(b[1] for b in blocks), columns)
    if unit_columns > _WIDEST_STRIP:
        is_packed = any(band.is_compressed for array in arrays for band in array.bands)
        unit_columns = _WIDEST_STRIP // 2 if is_packed else OUTPUT_TILE
    width = min(columns, max(math.isqrt(pixels) // unit_columns, 1) * unit_columns)
    height = max(pixels // width // unit_rows, 1) * unit_rows
    whole_tiles = math.lcm(unit_rows, OUTPUT_TILE)
    height = height // whole_tiles * whole_tiles or height
    return _cuts(rows, height), _cuts(columns, width)


def _cuts(size: int, step: int) -> tuple[int, ...]:
    """Cut evenly from the first pixel, as Zarr needs, even if the files' blocks start earlier."""
    return tuple(np.diff([*range(0, size, step), size]).tolist())


class _Reader:
    """Reads one window, and keeps the last file open so that its blocks are decoded once."""

    def __init__(self, rows: slice, columns: slice) -> None:
        self._window = rows, columns
        self._file: object = None
        self._dataset: Any = None

    def read(self, band: Band, out: NDArray[Any]) -> None:
        if (file := (str(band.raster), band.raster.dataset)) != self._file:
            self.close()
            # The grid is known by now, and looking up its CRS is most of the time of an open.
            options = {"georef_sources": "NONE"} if band.driver == "GTiff" else {}
            # Direct reading bypasses GDAL's cache, but takes a truncated file without complaint.
            is_whole = band.plain_size is not None and band.plain_size == size_of(band.raster.path)
            with rasterio.Env(GTIFF_DIRECT_IO=is_whole):
                self._file, self._dataset = file, open_raster(band.raster, **options)
        band.read(self._dataset, *self._window, out)

    def read_pair(self, bands: tuple[Band, Band], out: NDArray[Any]) -> None:
        parts = np.empty((2, *out.shape), np.float32)
        for band, part in zip(bands, parts, strict=True):
            self.read(band, part)
        values = parts[0] + 1j * parts[1]
        values[values == 0] = np.nan
        out[:] = values if out.dtype.kind == "c" else np.angle(values)

    def close(self) -> None:
        if self._dataset is not None:
            self._dataset.close()
        self._file = self._dataset = None
