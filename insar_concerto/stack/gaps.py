"""Gaps in the phase that no tag declares: masked ground, and blocks that were filled with zeros."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from insar_concerto.stack.decoding import is_set

#: The start of the name of a dask array that the package reads from rasters itself.
OWN_READER = "read-"
#: A scene is free of noise if this many pixels each fit a height to this share of a cycle, among
#: this many cycles on either side of zero. A noisy pixel of three layers fits once in 10⁶ or so.
_PROBED_PIXELS, _EXACT_FIT, _PROBED_CYCLES = 8, 1e-5, 500
#: Samples of a lazy stack that are looked at in one piece: 16 MiB, less than a usual chunk.
_AT_ONCE = 2**22


def masked(phase: xr.Variable, mask: xr.Variable) -> xr.Variable:
    """Return the phase with NaN where the mask is false."""
    if phase.chunks is not None:
        mask = mask.chunk({dim: phase.chunksizes[dim] for dim in mask.dims})
    return xr.as_variable(phase.where(mask).transpose(*phase.dims))


def without_fill(phase: xr.Variable, wavenumbers: xr.Variable) -> xr.Variable:
    """Return (layer, ..., row, column) radians with NaN for their `zero_blocks`, however chunked.

    A simulated scene that has no noise keeps them: they are its ground at height zero. If it is
    lazy and large, that is not looked into.
    """
    if phase.dtype.kind not in "iuf":
        return phase
    if phase.dtype not in (np.float32, np.float64):
        phase = phase.astype(np.float32 if phase.dtype.itemsize < 8 else float)
    data, per_metre = phase.data, wavenumbers.set_dims(phase.dims).data
    if phase.chunks is None:
        return phase.copy(data=_emptied_if_noisy(data, per_metre))
    if _is_as_read(data):
        return phase
    import dask.array as da

    if data.size <= _AT_ONCE:
        whole, own = data.rechunk(-1), da.asarray(per_metre).rechunk(-1)
        emptied = da.map_blocks(
            _emptied_if_noisy, whole, own, meta=np.empty((0,) * data.ndim, data.dtype)
        )
        return phase.copy(data=emptied.rechunk(data.chunks))
    # Only one byte for each pixel on an edge crosses between chunks.
    data = data.rechunk({0: -1})
    zero = data.map_blocks(all_zero, drop_axis=0, dtype=bool)
    depth = {zero.ndim - 2: 1, zero.ndim - 1: 1}
    fill = zero.map_overlap(_touching, depth=depth, boundary="none", dtype=bool)
    return phase.copy(data=da.where(fill, phase.dtype.type(np.nan), data))


def all_zero(phase: NDArray[Any]) -> NDArray[np.bool_]:
    """Say which pixels of (layer, ...) radians are exactly zero in every layer that has data."""
    empty = ~is_set(phase[0])
    for layer in phase[1:]:
        if not empty.any():
            return np.asarray(empty)
        empty &= ~is_set(layer)
    return np.asarray(empty & (phase == 0).any(axis=0))


def zero_blocks(phase: NDArray[Any]) -> NDArray[np.bool_]:
    """Find the fill in (layer, ..., row, column) radians: pixels of zeros that touch another.

    One such pixel alone is data: it is the one that a stack was referred to.
    """
    return _touching(all_zero(phase))


def _touching(zero: NDArray[np.bool_]) -> NDArray[np.bool_]:
    if not zero.any():
        return zero
    padded = np.pad(zero, [(0, 0)] * (zero.ndim - 2) + [(1, 1)] * 2).view(np.uint8)
    across = padded[..., :-2] + padded[..., 1:-1] + padded[..., 2:]
    around = across[..., :-2, :] + across[..., 1:-1, :] + across[..., 2:, :]
    return np.asarray(zero & (around > 1))


def _is_as_read(data: Any) -> bool:
    """Say whether a dask array is a part of what the package's reader gave, with all its layers.

    That reader has taken the fill out, so this only saves work.
    """
    kinds = (OWN_READER, "getitem-", "transpose-", "rechunk-")
    if not all(str(name).startswith(kinds) for name in data.dask.layers):
        return False
    read = [n for n in data.dask.layers if str(n).startswith(OWN_READER)]
    return len(read) == 1 and data.dask[f"original-{read[0]}"].shape[0] == len(data)


def _emptied_if_noisy(phase: NDArray[Any], wavenumbers: Any) -> NDArray[Any]:
    fill = zero_blocks(phase)
    if not fill.any():
        return phase
    emptied = np.where(fill, np.nan, phase)
    wavenumbers = np.broadcast_to(np.asarray(wavenumbers), phase.shape)
    return phase if _is_free_of_noise(emptied, wavenumbers) else emptied


def _is_free_of_noise(phase: NDArray[Any], wavenumbers: NDArray[Any]) -> bool:
    """Say whether pixels spread over the scene each fit some height exactly."""
    complete = np.argwhere(np.isfinite(phase).all(axis=0))
    turns = np.arange(-_PROBED_CYCLES, _PROBED_CYCLES + 1)
    for place in complete[:: len(complete) // _PROBED_PIXELS + 1]:
        cycles = phase[:, *place].astype(float) / (2 * np.pi)
        per_metre = wavenumbers[:, *place]
        finest = np.abs(per_metre).argmax()
        if not per_metre[finest]:
            return False
        misfits = np.outer((cycles[finest] + turns) / per_metre[finest], per_metre) - cycles
        if not np.abs(misfits - np.rint(misfits)).max(axis=1).min() < _EXACT_FIT:
            return False
    return True
