"""Read the small datasets of a product in HDF5, and say which one it lacks."""

from pathlib import Path
from typing import Any, Self

import numpy as np

from insar_concerto.errors import damaged
from insar_concerto.io.processors.metadata import lacks
from insar_concerto.io.raster.grid import Grid
from insar_concerto.io.raster.hdf5 import map_grid, open_hdf5


class Product:
    """An open file, whose datasets are named from the group ``root``."""

    def __init__(self, path: Path, root: str = "") -> None:
        self.path, self.root, self._file = path, root, open_hdf5(path)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def __contains__(self, name: str) -> bool:
        return self.root + name in self._file

    def first(self, *names: str) -> str:
        """Return the first of these names that is there."""
        if (name := next((name for name in names if name in self), None)) is None:
            raise lacks(self.path, self.root + names[0])
        return name

    def values(self, *names: str) -> Any:
        """Return a dataset that the product cannot be read without."""
        try:
            return self._file[self.root + self.first(*names)][()]
        except OSError as error:
            raise damaged(self.path, error) from None

    def number(self, name: str) -> float:
        """Return a dataset's one number."""
        return float(np.ravel(self.values(name))[0])

    def text(self, name: str) -> str:
        """Return a dataset's one value as text, or nothing if it is not there."""
        value = np.ravel(self.values(name))[0] if name in self else ""
        return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()

    def grid(self, group: str) -> Grid:
        """Return the map grid of a group's rasters."""
        if (grid := map_grid(self._file[self.root + self.first(group)])) is None:
            raise lacks(self.path, f"the coordinates and projection of {self.root}{group}")
        return grid
