"""Tell what kind of stack a path holds, and open it."""

from pathlib import Path

import xarray as xr

from insar_concerto.errors import InputError
from insar_concerto.io.building import Wrapper, build_stack
from insar_concerto.io.layers import Layers
from insar_concerto.io.table import read_table


def open_path(path: Path, side: int | None = None, wrap: Wrapper = Layers.to_dask) -> xr.DataArray:
    """Open a stack table, a processor's product, or a NetCDF or Zarr stack."""
    if not path.exists():
        raise FileNotFoundError(
            f"{path} does not exist. Give a stack table, such as stack.csv, or a processor's folder."
        )
    if path.is_dir() and (path / "stack.csv").is_file():
        path = path / "stack.csv"
    return build_stack(read_table(path), side, wrap)
