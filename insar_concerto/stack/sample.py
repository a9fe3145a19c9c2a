"""Read a few small windows of a scene. Their places never depend on its chunks."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.estimate.simd.packing import Pixels
from insar_concerto.stack.gaps import OWN_READER
from insar_concerto.stack.scene import Fields, Scene, to_pixels, wrapped_phase

Window = tuple[slice, ...]
#: The windows of a sample and the pixels in each, which give a variance to within 2%.
_WINDOWS, _WINDOW_PIXELS = 16, 256
#: Nearby pixels whose residuals are averaged to see how the fit varies from place to place.
PATCH = 32
#: Strides of a lattice that gives every window rows and columns of its own.
_STRIDES = (1, 7, 3, 5)
#: Where few windows hold signal, so many more are tried, in the layers with the longest fringes.
_SCOUTS, _SCOUTED_LAYERS = 128, 3
#: Chunks up to which reading them whole costs less than opening each file for every window.
_FEW_CHUNKS = 16
#: A window holds signal if its `_smoothness` reaches this, and this share of the best window's.
#: Pure noise has 0.06, and four looks at a coherence of 0.5 have 0.25.
_SMOOTH, _OF_THE_BEST = 0.15, 0.4


def read_sample(scene: Scene) -> list[Fields]:
    """Return NumPy fields of windows spread over the scene, or over its scarce signal."""
    if math.prod(scene.shape) <= _WINDOWS * _WINDOW_PIXELS:
        return read_windows(scene, [(slice(None),) * len(scene.shape)])
    sample = read_windows(scene, _lattice(scene, _WINDOWS))
    if sum(_has_data(fields["phase"]).sum() for fields in sample) < 2 * _WINDOW_PIXELS:
        return read_windows(scene, _windows_with_data(scene))
    return _seek_signal(scene, sample) if scene.is_image else sample


def read_windows(scene: Scene, windows: Sequence[Window]) -> list[Fields]:
    """Compute the fields in each window."""
    cuts = [{n: _cut(a, (slice(None), *at)) for n, a in scene.fields.items()} for at in windows]
    return _computed(scene, cuts)


def sample_pixels(sample: Sequence[Fields], scene: Scene, most: int = 2048) -> Pixels:
    """Pool the windows' pixels that have data, in an order that no transposition changes."""
    order = (0, *(1 + np.argsort([str(d) for d in scene.pixel_dims])))
    pooled = {
        name: np.concatenate([f[name].transpose(order).reshape(len(a), -1) for f in sample], axis=1)
        for name, a in sample[0].items()
    }
    pixels = to_pixels(pooled, scene.differential)
    useful = np.isfinite(pixels.phase).any(axis=0)
    if pixels.origin is not None:
        useful &= np.isfinite(pixels.origin)
    index = np.flatnonzero(useful)
    return pixels[index[np.linspace(0, len(index) - 1, min(most, len(index))).astype(int)]]


def read_patches(scene: Scene) -> Pixels:
    """Return some of an image's pixels, in patches that cover it evenly.

    Each patch is `PATCH` pixels of one window, with data or without.
    """
    count = int(np.clip(math.prod(scene.shape) // _WINDOW_PIXELS, _WINDOWS, _SCOUTS))
    order = (0, *(1 + np.argsort([str(d) for d in scene.pixel_dims])))
    windows = read_windows(scene, _lattice(scene, count))
    size = windows[0]["phase"][0].size
    chosen = np.linspace(0, size - 1, min(PATCH, size)).astype(int)
    pooled = {
        name: np.hstack([f[name].transpose(order).reshape(len(a), -1)[:, chosen] for f in windows])
        for name, a in windows[0].items()
    }
    return to_pixels(pooled, scene.differential)


def adjacent_differences(sample: Sequence[Fields], scene: Scene) -> Pixels:
    """Pool the differences between pixels and their neighbours in the next column."""
    windows = []
    for fields in sample:
        here, there = (
            {n: a[..., s] for n, a in fields.items()} for s in (slice(-1), slice(1, None))
        )
        here["phase"] = wrapped_phase(there["phase"]) - wrapped_phase(here["phase"])
        if "dem" in here:
            here["dem"] = there["dem"] - here["dem"]
        if "coherence" in here:
            here["coherence"] = (here["coherence"] + there["coherence"]) / 2
        windows.append(here)
    return sample_pixels(windows, scene)


def _ranks(scene: Scene) -> Array:
    """Rank the dimensions by name, so that windows are the same in any order of them."""
    return np.argsort(np.argsort([str(d) for d in scene.pixel_dims]))


def _lattice(scene: Scene, count: int) -> list[Window]:
    """Spread windows evenly."""
    sides, ranks = _window_sides(scene.shape), _ranks(scene)
    strides: list[float] = [_STRIDES[rank % 4] ** (1 if count == _WINDOWS else 2) for rank in ranks]
    if count not in (_WINDOWS, _SCOUTS):  # the golden ratio suits any number
        strides = [count * ((5**0.5 - 1) / 2) ** int(rank) if rank else 1 for rank in ranks]
    return [
        tuple(
            _span(round(min(j * stride % count, count - 1) * (size - side) / (count - 1)), side)
            for stride, size, side in zip(strides, scene.shape, sides, strict=True)
        )
        for j in range(count)
    ]


def _seek_signal(scene: Scene, sample: list[Fields]) -> list[Fields]:
    """Exchange windows of noise, as over the sea, for others that hold signal.

    A quarter of them stay, since the noise model must know that the scene has such pixels.
    """
    sizes = scene.wavenumbers
    if sizes is None:
        sizes = np.nan_to_num(
            [np.abs(f["wavenumbers"]).reshape(scene.layers, -1)[:, 0] for f in sample]
        ).max(axis=0)
    layers = np.sort(np.argsort(np.abs(sizes), kind="stable")[:_SCOUTED_LAYERS])

    names = scene.fields.keys() & {"phase", "coherence"}
    own = _smoothness([{name: fields[name][layers] for name in names} for fields in sample])
    if np.mean(own >= max(_SMOOTH, _OF_THE_BEST * own.max())) >= 0.5:
        return sample
    places = _lattice(scene, _SCOUTS)
    cuts = [
        {name: [_cut(scene.fields[name], (i, *at)) for i in layers.tolist()] for name in names}
        for at in places
    ]
    others = _smoothness([{n: np.stack(cut[n]) for n in names} for cut in _computed(scene, cuts)])
    good = np.flatnonzero(others >= max(_SMOOTH, _OF_THE_BEST * others.max()))
    if not good.size:
        return sample
    chosen = good[np.unique(np.linspace(0, len(good) - 1, _WINDOWS * 3 // 4).astype(int))]
    noise = np.argsort(own, kind="stable")[: -(-len(chosen) // 3)]
    return read_windows(scene, [places[i] for i in chosen]) + [sample[i] for i in noise]


def _smoothness(windows: Sequence[Fields]) -> Array:
    """Return how alike each window's steps between adjacent columns are, from 0 to 1.

    Filtered noise is smooth too, so that is multiplied by the coherence, if there is any.
    """
    phase = wrapped_phase(np.stack([fields["phase"] for fields in windows])).astype(np.float32)
    with np.errstate(invalid="ignore"):
        steps = np.diff(phase, axis=-1).reshape(*phase.shape[:2], -1)
        known = np.isfinite(steps)
        cos, sin = (part(steps).sum(axis=2, where=known) for part in (np.cos, np.sin))
    smoothness = np.asarray(np.hypot(cos, sin).mean(axis=1) / max(steps.shape[2], 1))
    if "coherence" not in windows[0]:
        return smoothness
    coherence = np.stack([fields["coherence"] for fields in windows]).reshape(len(windows), -1)
    return np.asarray(smoothness * np.nan_to_num(coherence, nan=1).clip(0, 1).mean(axis=1))


def _cut(field: Any, index: tuple[Any, ...]) -> Any:
    """Slice a field. Of large rasters, nothing but the slice will be read."""
    if isinstance(field, np.ndarray) or field.npartitions <= _FEW_CHUNKS:
        return field[index]
    import dask

    # Dask hands a slice on to the reader only if nothing else in the graph needs that chunk.
    return dask.optimize(field[index])[0] if field.name.startswith(OWN_READER) else field[index]


def _computed(scene: Scene, cuts: list[dict[str, Any]]) -> list[Fields]:
    if not scene.is_lazy:
        return cuts
    import dask

    return list(dask.compute(*cuts))


def _span(start: int, length: int) -> slice:
    return slice(int(start), int(start) + length)


def _has_data(phase: Array) -> Array:
    return np.asarray(np.isfinite(wrapped_phase(phase)).any(axis=0))


def _window_sides(shape: tuple[int, ...]) -> list[int]:
    side = 1
    while math.prod(min(side, size) for size in shape) < min(_WINDOW_PIXELS, math.prod(shape)):
        side += 1
    return [min(side, size) for size in shape]


def _windows_with_data(scene: Scene) -> list[Window]:
    """Go through the whole scene once, to find where its data is."""
    import xarray as xr

    phase, sides = scene.fields["phase"], _window_sides(scene.shape)
    order = np.argsort(_ranks(scene))
    if scene.is_lazy:
        has_data = phase.map_blocks(_has_data, drop_axis=0, dtype=bool)
    else:
        has_data = _has_data(phase)
    dims = [f"axis_{i}" for i in range(len(sides))]
    cells = xr.DataArray(has_data.astype(np.float32), dims=dims)
    sums = cells.coarsen(dict(zip(dims, sides, strict=True)), boundary="pad").reduce(np.nansum)
    counts = sums.values.transpose(order)
    full = np.argwhere(counts >= counts.max() / 2)[:, np.argsort(order)]
    chosen = full[np.unique(np.linspace(0, len(full) - 1, _WINDOWS).astype(int))]
    return [tuple(_span(i * side, side) for i, side in zip(c, sides, strict=True)) for c in chosen]
