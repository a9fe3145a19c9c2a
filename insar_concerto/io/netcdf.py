"""Stacks that xarray saved: NetCDF files and Zarr stores."""

import itertools
import math
import uuid
from collections.abc import Hashable
from pathlib import Path

import xarray as xr

from insar_concerto.errors import InputError, damaged
from insar_concerto.io.raster.lazy import CHUNK_BYTES, OUTPUT_TILE
from insar_concerto.io.table.schema import COLUMNS
from insar_concerto.stack.date_columns import REFERENCE_NAMES, SECONDARY_NAMES
from insar_concerto.stack.decoding import TEMPERATURES
from insar_concerto.stack.dimensions import (
    LAYER_DIMS,
    POINT_COORDINATES,
    image_dims,
    point_coordinates,
)
from insar_concerto.stack.geometry import H2PH, RASTER_NAMES
from insar_concerto.stack.storable import without_stored_chunks

_PHASE_NAMES = ("wrapped_phase", "phase", "interferogram", "complex")
_COMPANIONS = {*COLUMNS, H2PH, *RASTER_NAMES.values(), *itertools.chain(*POINT_COORDINATES)} - {
    "date",
    *TEMPERATURES,
}
#: These count only if they are no rasters.
_LABELS = {*REFERENCE_NAMES, *SECONDARY_NAMES, *TEMPERATURES, "time"}


def engine_for(path: Path) -> str | None:
    """Return the xarray engine that reads a path, if one does."""
    if path.is_dir():
        return "zarr" if any((path / name).exists() for name in ("zarr.json", ".zgroup")) else None
    with path.open("rb") as file:
        start = file.read(4)
    return {b"\x89HDF": "h5netcdf", b"CDF\x01": "scipy", b"CDF\x02": "scipy"}.get(start)


def open_saved(path: Path, engine: str, side: int | None, chunked: bool) -> xr.DataArray:
    """Open the phase, with the variables that describe it as coordinates."""
    try:
        options = {"consolidated": False} if engine == "zarr" else {}
        dataset = xr.open_dataset(path, engine=engine, decode_coords="all", backend_kwargs=options)
    except (OSError, ValueError, KeyError, IndexError, TypeError) as error:
        raise damaged(path, error) from None
    dataset = with_grid_mapping(dataset)
    dataset = dataset.set_coords([name for name in dataset.data_vars if name in _COMPANIONS])
    dataset = dataset.set_coords([n for n, v in dataset.items() if n in _LABELS and v.ndim < 2])
    stack = dataset[_phase_name(dataset, path)]
    stack.attrs = dataset.attrs | stack.attrs | {"source": str(path), "input_files": ""}
    dim = next((d for d in LAYER_DIMS if d in stack.dims), None) or _other_layer_dim(stack)
    if dim not in (*LAYER_DIMS, None) and (dim != "time" or stack.ndim > 2):
        stack, dim = stack.swap_dims({dim: "baseline"}), "baseline"
    if not chunked:
        return stack
    # A name of its own keeps a cluster from handing out what the file held earlier.
    stack = stack.chunk(_chunks(stack, dim, side), token=uuid.uuid4().hex)
    return without_stored_chunks(stack)


def _phase_name(dataset: xr.Dataset, path: Path) -> Hashable:
    """Return the variable with a usual name, or else the only one that could hold the phase."""
    variables = dataset.data_vars
    if usual := [name for name in _PHASE_NAMES if name in variables]:
        return usual[0]
    names = [name for name in variables if set(LAYER_DIMS) & set(variables[name].dims)]
    names = names or [name for name in variables if variables[name].ndim > 1] or list(variables)
    names = [name for name in names if variables[name].dtype.kind == "c"] or names
    if len(names) != 1:
        raise InputError(
            f"{path} has the variables {[*variables]}, and which holds the phase is not clear. "
            "Name it 'wrapped_phase'."
        )
    return names[0]


def with_grid_mapping(dataset: xr.Dataset) -> xr.Dataset:
    """Return the dataset with its CRS as a coordinate that each variable's attributes name."""
    dataset = dataset.copy()
    for variable in dataset.variables.values():
        if "grid_mapping" in variable.encoding:
            variable.attrs["grid_mapping"] = variable.encoding.pop("grid_mapping")
    named = {"spatial_ref", *(v.attrs.get("grid_mapping") for v in dataset.variables.values())}
    return dataset.set_coords([name for name in dataset.data_vars if name in named])


def _other_layer_dim(stack: xr.DataArray) -> Hashable | None:
    """Return the one dimension that is neither of an image nor of points."""
    others = [d for d in stack.dims if point_coordinates(stack, d)]
    if not others and stack.ndim == 2 and "time" in stack.dims:
        return "time"
    others = others or [d for d in stack.dims if d not in image_dims(stack)]
    return others[0] if len(others) == 1 else None


def _chunks(stack: xr.DataArray, layer_dim: Hashable, side: int | None) -> dict[Hashable, int]:
    """Keep the layers together, and follow the file's own chunks within the memory budget."""
    image = image_dims(stack, layer_dim)
    others = [d for d in stack.dims if d not in (*LAYER_DIMS, layer_dim)]
    layers = stack.size // max(math.prod(stack.sizes[d] for d in others), 1)
    pixels = max(CHUNK_BYTES // (8 * max(layers, 1)), 1)
    chunks: dict[Hashable, int] = {d: 1 if d in others else -1 for d in stack.dims}
    for dim in image or others[-1:]:
        wanted = math.isqrt(pixels) if image else pixels
        unit = stack.encoding.get("preferred_chunks", {}).get(dim, OUTPUT_TILE)
        chunks[dim] = side or (wanted // unit * unit or (unit if unit <= 2 * wanted else wanted))
    return chunks
