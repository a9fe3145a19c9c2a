"""A dataset of an HDF5 file, read with h5py: GDAL lacks filters such as LZF, MintPy's default."""

from functools import cache
from pathlib import Path
from typing import Any, Self

import numpy as np
from affine import Affine
from numpy.typing import NDArray
from rasterio.crs import CRS
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.windows import Window

from insar_concerto.errors import InputError, damaged
from insar_concerto.io.raster.grid import Grid

#: What OPERA and NISAR call the coordinates of pixel centres, which lie beside their rasters.
_AXES = (("y_coordinates", "x_coordinates"), ("yCoordinates", "xCoordinates"))


def open_hdf5(path: Path) -> Any:
    """Open a file for reading, also while another program has it open."""
    import h5py

    try:
        return h5py.File(path, "r", locking=False)
    except OSError:
        try:  # HDF5 refuses to open one file both with and without its lock
            return h5py.File(path, "r")
        except OSError as error:
            raise damaged(path, error) from None


def map_grid(group: Any) -> Grid | None:
    """Return the grid that a group's coordinates and its dataset ``projection`` describe."""
    names = next((names for names in _AXES if all(name in group for name in names)), None)
    if names is None or "projection" not in group or any(group[n].size < 2 for n in names):
        return None
    (top, bottom), (left, right) = ((float(group[n][0]), float(group[n][-1])) for n in names)
    rows, columns = (int(group[name].size) for name in names)
    dy, dx = (bottom - top) / (rows - 1), (right - left) / (columns - 1)
    code = group["projection"].attrs.get("epsg_code") or group["projection"][()]
    try:
        crs = _crs(int(np.ravel(code)[0]))
    except ValueError:
        return None
    return Grid(rows, columns, Affine(dx, 0, left - dx / 2, 0, dy, top - dy / 2), crs)


_crs = cache(CRS.from_epsg)


class Hdf5Raster:
    """A (band, row, column) or (row, column) dataset, with what `band` needs of rasterio's kind."""

    driver = "HDF5"
    crs: CRS | None = None
    transform: Affine | None = Affine.identity()
    gcps: tuple[tuple[()], None] = ((), None)

    def __init__(self, path: Path, name: str) -> None:
        import h5py

        self._file = open_hdf5(path)
        self._path, self._values = path, self._file.get(name)
        if not isinstance(self._values, h5py.Dataset) or self._values.ndim not in (2, 3):
            held = ", ".join(self._file)
            self.close()
            raise InputError(
                f"{path} has no raster named {name!r}; it holds {held}. Name one as dataset=... "
                "in the table's 'format' column."
            )
        self.count, self.height, self.width = (1, *self._values.shape)[-3:]
        self.shape = (self.height, self.width)
        grid = map_grid(self._values.parent)
        if grid is not None and (grid.rows, grid.columns) == self.shape:
            self.crs, self.transform = grid.crs, grid.transform
        stored, self.compression = self._values.dtype, self._values.compression
        kind = "complex64" if stored.names else "uint8" if stored.kind == "b" else stored.name
        self.dtypes = [kind] * self.count
        self.block_shapes = [(self._values.chunks or (1, self.width))[-2:]] * self.count
        self.nodatavals = self._for_each_band("_FillValue", None)
        self.scales = self._for_each_band("scale_factor", 1.0)
        self.offsets = self._for_each_band("add_offset", 0.0)
        self.units = self._for_each_band("units", "")
        self.descriptions = [None] * self.count
        self.colorinterp = [ColorInterp.undefined] * self.count
        self.mask_flag_enums = [[MaskFlags.all_valid]] * self.count

    def read(
        self, index: int, window: Window | None = None, out: NDArray[Any] | None = None
    ) -> NDArray[Any]:
        """Read a window of a band, counted from 1."""
        key = window.toslices() if window else (slice(None), slice(None))
        try:
            values = self._values[(index - 1, *key)[-self._values.ndim :]]
        except OSError as error:
            raise damaged(self._path, error) from None
        if values.dtype.names:  # complex numbers of a type that NumPy lacks
            real, imaginary = (values[part].astype(np.float32) for part in values.dtype.names)
            values = real + 1j * imaginary
        if out is None:
            return np.asarray(values)
        out[:] = values
        return out

    def close(self) -> None:
        """Release the file."""
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _for_each_band(self, attribute: str, default: Any) -> list[Any]:
        values = np.ravel(self._values.attrs.get(attribute, ())).tolist()
        value = values[0] if values and not isinstance(values[0], complex | tuple) else default
        return [value.decode() if isinstance(value, bytes) else value] * int(self.count)
