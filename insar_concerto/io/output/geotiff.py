"""Write one tiled GeoTIFF, a block at a time."""

import math
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import rasterio.shutil
from numpy.typing import NDArray
from rasterio._err import CPLE_BaseError
from rasterio.crs import CRS
from rasterio.errors import RasterioError
from rasterio.windows import Window

from insar_concerto.io.forking import usable_threads
from insar_concerto.io.raster.datasets import open_dataset
from insar_concerto.io.raster.grid import Grid
from insar_concerto.io.raster.lazy import OUTPUT_TILE

BYTE_NODATA = 255
#: GDAL's own default, a twentieth of all memory, would hold finished tiles back.
GDAL_CACHE_BYTES = 64 * 2**20
#: Compression can fail to shrink a file, and a classic TIFF ends at 4 GiB.
_BIGTIFF_BYTES = 3 * 2**30


class GeoTiff:
    """An output file that threads may write blocks to."""

    def __init__(
        self, path: Path, grid: Grid, dtype: Any, descriptions: Sequence[str],
        attributes: Mapping[str, Any], compression: str,
    ) -> None:  # fmt: skip
        self.path, self._compression, self._lock = path, compression, threading.Lock()
        dtype, count = np.dtype(dtype), len(descriptions)
        self._is_real = dtype.kind == "f"
        tiles = math.ceil(grid.rows / OUTPUT_TILE) * math.ceil(grid.columns / OUTPUT_TILE)
        big = tiles * OUTPUT_TILE**2 * count * dtype.itemsize > _BIGTIFF_BYTES
        options: dict[str, Any] = {
            "tiled": True,
            "blockxsize": OUTPUT_TILE,
            "blockysize": OUTPUT_TILE,
        }
        options |= {"interleave": "band", "bigtiff": "yes" if big else "no"}
        if compression != "none":
            # Noisy floats hardly shrink further at higher levels, which take far longer.
            options |= {"compress": compression, "predictor": 3 if self._is_real else 1}
            options |= {"num_threads": usable_threads()}
            options |= {"deflate": {"zlevel": 1}, "zstd": {"zstd_level": 1}}.get(compression, {})
        if grid.gcps:
            options |= {"gcps": list(grid.gcps), "crs": grid.crs or CRS()}
        else:
            options |= {"transform": grid.transform, "crs": grid.crs}
        nodata = np.nan if self._is_real else BYTE_NODATA if dtype == np.uint8 else 0
        try:
            self._dataset = open_dataset(
                path, "w", "GTiff", grid.columns, grid.rows, count,
                dtype=dtype, nodata=nodata, **options,
            )  # fmt: skip
        except RasterioError as error:
            raise self._failure(error) from None
        self._dataset.descriptions = descriptions
        self._dataset.units = [attributes.get("units", "")] * count
        tags = {k: " ".join(map(str, np.ravel(value))) for k, value in attributes.items()}
        tags.pop("grid_mapping", None)
        self._dataset.update_tags(**tags)
        for band in range(count):
            self._dataset.update_tags(band + 1, **tags)

    def write(self, index: tuple[slice, ...], block: NDArray[Any]) -> None:
        """Write every band of a window."""
        window = Window.from_slices(*index[-2:])
        try:
            with self._lock, rasterio.Env():
                self._dataset.write(block.reshape(-1, *block.shape[-2:]), window=window)
        except RasterioError as error:
            raise self._failure(error.__cause__ or error) from None

    def close(self) -> None:
        """Release the file, whole or not."""
        with self._lock:
            self._dataset.close()

    def finish(self, cloud_optimized: bool) -> None:
        """Close the file and make sure that it is whole: GDAL keeps quiet if closing fails."""
        self.close()
        try:
            self._verify()
            if cloud_optimized:
                plain = self.path.replace(self.path.with_suffix(".plain.tif"))
                rasterio.shutil.copy(
                    plain, self.path, driver="COG", compress=self._compression, bigtiff="if_safer",
                    predictor="yes" if self._is_real and self._compression != "none" else "no",
                    resampling="nearest", blocksize=OUTPUT_TILE, num_threads=usable_threads(),
                )  # fmt: skip
                plain.unlink()
                self._verify()
        except (RasterioError, CPLE_BaseError) as error:
            raise self._failure(error) from None

    def _verify(self) -> None:
        size = self.path.stat().st_size
        with open_dataset(self.path) as dataset:
            tiles = [math.ceil(n / OUTPUT_TILE) for n in dataset.shape]
            for band, row, column in np.ndindex(dataset.count, *tiles):
                start, length = (
                    int(dataset.get_tag_item(f"BLOCK_{item}_{column}_{row}", "TIFF", band + 1) or 0)
                    for item in ("OFFSET", "SIZE")
                )
                if not length or start + length > size:
                    raise self._failure("part of it is missing")

    def _failure(self, reason: object) -> OSError:
        return OSError(
            f"{self.path.name} could not be written in {self.path.parent.parent} ({reason}). Is "
            "the disk full? Free some space or choose another folder; earlier results are intact."
        )
