"""Tell what kind of stack a path holds, and open it."""

import re
from pathlib import Path

import xarray as xr

from insar_concerto.errors import InputError
from insar_concerto.io.netcdf import engine_for, open_saved
from insar_concerto.io.raster.lazy import Layers
from insar_concerto.io.table.csv import read_table, write_table
from insar_concerto.io.table.schema import Table
from insar_concerto.io.table.to_stack import Wrapper, build_stack

_TABLE = "stack.csv"
_PRODUCT_FILE = re.compile("ifgramStack|slcStack|GUNW|OPERA_L2_CSLC")


def open_path(path: Path, side: int | None = None, wrap: Wrapper = Layers.to_dask) -> xr.DataArray:
    """Open a stack table, a processor's product, or a NetCDF or Zarr stack."""
    _check_exists(path)
    path = path.absolute()  # what is read lazily must not follow the working folder
    if path.is_dir() and (path / _TABLE).is_file():
        path = path / _TABLE
    if (engine := engine_for(path)) and not _is_product_file(path):
        return open_saved(path, engine, side, chunked=wrap is Layers.to_dask)
    is_product = path.is_dir() or _is_product_file(path)
    return build_stack(_describe(path) if is_product else read_table(path), side, wrap)


def import_table(product: Path, path: Path, overwrite: bool) -> Table:
    """Write the table that describes a product, once all its rasters have been looked at."""
    _check_exists(product)
    if path.is_dir() or path.suffix.lower() != ".csv":
        raise InputError(f"The output must be a CSV file, such as {_TABLE}; got {path}")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists already. Choose another name, or use --overwrite.")
    table = _describe(product)
    build_stack(table)
    path.parent.mkdir(parents=True, exist_ok=True)
    part = path.with_name(f".{path.name}.part")
    try:
        write_table(table.rows, part)
        part.replace(path)
    finally:
        part.unlink(missing_ok=True)
    return table


def _check_exists(path: Path) -> None:
    if not path.exists():
        raise FileNotFoundError(
            f"{path} does not exist. Give a stack table, such as {_TABLE}, or a processor's folder."
        )


def _is_product_file(path: Path) -> bool:
    suffix = path.suffix.lower()
    return suffix in (".dim", ".zip") or (suffix == ".h5" and bool(_PRODUCT_FILE.search(path.name)))


def _describe(path: Path) -> Table:
    from insar_concerto.io.processors import describe_product

    return describe_product(path)
