"""Compute a result once, and keep its blocks for the tiles of a map to draw on.

Where a pixel lies depends on its height, so no tile of the map is known before the heights are.
Blocks wait as the tiles of arcs do: in memory, on disk if they are many, or on a cluster.
"""

import math
import operator
import uuid
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr

from insar_concerto.io.geocoding.places import Array, Places, gradients, near
from insar_concerto.io.geocoding.projection import Projection
from insar_concerto.stack.arcs.spilling import ScratchFolder, Spilled, on_cluster

#: Rows and columns of a block. They are few, so that a block meets few tiles, and so that few of
#: the result's own chunks are in memory while it is put together. Points go by the same number.
BLOCK = (256, 512)
#: Blocks are kept in memory up to this size, and else on disk.
KEPT_BYTES = 2**28
#: In a block: the reflectors' x and y on the map, and each pixel's width along range, in those
#: of an average pixel. No variable of a result can have these names.
POSITION, WIDTH = " position", " width"


@dataclass(frozen=True)
class Block:
    """Arrays over (*layers, rows, columns) by name. Points are one row."""

    arrays: Mapping[str, Array]
    #: West, south, east and north of its reflectors; NaN if none has a place.
    bounds: tuple[float, ...]


@dataclass(frozen=True)
class Held:
    """A result that has been computed."""

    #: The result, whose variables now come from the blocks.
    result: xr.Dataset
    dims: tuple[Hashable, ...]
    #: The variables and coordinates that the blocks hold.
    names: tuple[str, ...]
    #: A dask array with a `Block` for each chunk.
    blocks: Any
    #: Over (rows of blocks, columns of blocks, 4).
    bounds: Array


def hold(places: Places, projection: Projection) -> Held:
    """Run the result's graph, and project each reflector."""
    result, dims = places.result, places.dims
    names = [str(name) for name, values in result.items() if set(dims) <= set(values.dims)]
    names += ["dem"] * ("dem" in result.coords and set(result["dem"].dims) == set(dims))
    variables = [*places.of_reflectors(), _widths(places), *(result[n].variable for n in names)]
    arrays = [_in_blocks(variable, dims) for variable in variables]
    is_large = sum(array.nbytes for array in arrays) > KEPT_BYTES
    spills = is_large and any(v.chunks for v in variables) and not on_cluster()
    folder = ScratchFolder() if spills else None

    indexed: list[Any] = []
    for number, array in enumerate(arrays):
        indexed += [array, (*(f"layer {number}.{i}" for i in range(array.ndim - 2)), "y", "x")]
    keeper = _Keeper(tuple(names), projection, folder)
    blocks = da.blockwise(
        keeper, ("y", "x"), *indexed, concatenate=True, meta=np.empty((0, 0), object),
        name=f"held-{uuid.uuid4().hex}",
    ).persist()  # fmt: skip
    handles = blocks.to_delayed(optimize_graph=False).ravel()
    bounds = dask.compute(*(dask.delayed(operator.attrgetter("bounds"))(b) for b in handles))

    result = result.transpose(..., *dims).copy()
    for name, array in zip(names, arrays[3:], strict=True):
        data = _taken_from(blocks, name, array)
        result.variables[name].data = data if len(dims) == 2 else data[..., 0, :]
    return Held(result, dims, tuple(names), blocks, np.reshape(bounds, (*blocks.numblocks, 4)))


def _widths(places: Places) -> Any:
    """Return how much wider along range than usual each pixel is, as on slopes facing the radar."""
    if not places.in_radar_geometry or len(places.dims) == 1 or places.x.shape[1] < 2:
        return xr.ones_like(places.x, np.float32)
    sample, column = places.sample, places.dims[1]
    shrink = np.cos(np.radians(float(sample.y.mean())))
    east, north = near(places.x, float(sample.x[0])) * shrink, places.y
    gaps = [
        np.hypot(east - east.shift({column: side}), north - north.shift({column: side}))
        for side in (-1, 1)
    ]
    usual = np.hypot(*gradients(sample, np.array([sample.x * shrink, sample.y]))[:, 0])
    return (np.fmax(*gaps) / (usual or np.nan)).fillna(1).astype(np.float32)


def _in_blocks(variable: xr.Variable, dims: tuple[Hashable, ...]) -> Any:
    data = variable.transpose(..., *dims).data
    data, sides = (data, BLOCK) if len(dims) == 2 else (data[..., None, :], (1, math.prod(BLOCK)))
    chunks = (*[-1] * (data.ndim - 2), *sides)
    if dask.is_dask_collection(data):
        return data.rechunk(chunks)
    return da.from_array(data, chunks, name=False)


def _taken_from(blocks: Any, name: str, like: Any) -> Any:
    layers = {f"layer {i}": size for i, size in enumerate(like.shape[:-2])}
    return da.blockwise(
        _array_of, (*layers, "y", "x"), blocks, ("y", "x"), name, None, new_axes=layers,
        meta=np.empty((0,) * like.ndim, like.dtype), name=f"kept-{uuid.uuid4().hex}",
    )  # fmt: skip


def _array_of(block: Block, name: str) -> Array:
    return block.arrays[name]


@dataclass(frozen=True)
class _Keeper:
    names: tuple[str, ...]
    projection: Projection
    folder: ScratchFolder | None

    def __call__(self, x: Array, y: Array, width: Array, *values: Array) -> Block:
        position = self.projection(x, y)
        arrays = dict(zip(self.names, values, strict=True)) | {POSITION: position, WIDTH: width}
        flat = position.reshape(2, -1)
        bounds = (*np.fmin.reduce(flat, axis=1), *np.fmax.reduce(flat, axis=1))
        return Block(arrays if self.folder is None else Spilled(arrays, self.folder), bounds)
