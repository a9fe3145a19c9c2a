"""Make lazy stacks and results fit the libraries around them: a cluster, Zarr and NetCDF."""

import uuid
from typing import Any, TypeVar

import numpy as np
import xarray as xr

#: How the names of the dask arrays that xarray and rioxarray read from files begin.
_READERS = ("open_dataset", "open_rasterio")
_CHUNK_ENCODINGS = ("chunks", "preferred_chunks", "shards")

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)


def freshly_named(stack: xr.DataArray) -> xr.DataArray:
    """Return the stack under a new dask name, if another library reads it from files.

    Those name an array after one path and its time, which stay when the files behind it are
    rewritten. A cluster would then hand out an earlier result that it still holds.
    """
    layers = getattr(getattr(stack.data, "dask", None), "layers", ()) if stack.chunks else ()
    if not any(str(name).startswith(_READERS) for name in layers):
        return stack
    empty = np.empty((0,) * stack.ndim, stack.dtype)
    data = stack.data.map_blocks(np.asarray, name=f"stack-{uuid.uuid4().hex}", meta=empty)
    return stack.copy(deep=False, data=data)


def storable(result: xr.Dataset) -> xr.Dataset:
    """Return a result that ``to_zarr`` and ``to_netcdf`` take as it is."""
    result = without_stored_chunks(result)
    sides: dict[Any, int] = {}
    for array in result.data_vars.values():
        sides = {dim: _usual(sizes) for dim, sizes in array.variable.chunksizes.items()} | sides
    for name, variable in result.variables.items():
        if variable.chunks is not None:  # Zarr's chunks are equal, but for a smaller last one
            variable.data = variable.data.rechunk([sides.get(dim, -1) for dim in variable.dims])
        if name == "flags" and "flag_masks" in variable.attrs:
            # classic NetCDF, which some versions of xarray prefer, has no unsigned
            variable.encoding |= {"dtype": "int16"}
            variable.attrs["flag_masks"] = variable.attrs["flag_masks"].astype(np.int16)
    return result


def without_stored_chunks(data: Labelled) -> Labelled:
    """Forget the chunks of the file that the data came from, which Zarr would insist on."""
    data = data.copy(deep=False)
    own: Any = [data.variable] if isinstance(data, xr.DataArray) else data.variables.values()
    for variable in (*own, *data.coords.variables.values()):
        kept = {k: v for k, v in variable.encoding.items() if k not in _CHUNK_ENCODINGS}
        variable.encoding = kept
    return data


def _usual(sizes: tuple[int, ...]) -> int:
    """Return the largest chunk, unless that is a last one which has taken in a remainder."""
    return max(sizes[:-1]) if len(sizes) > 2 else max(sizes)
