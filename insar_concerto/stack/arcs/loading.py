"""From a tile's fields to what arcs work on: one phase and one weight for each image and pixel.

Heights in arcs are *scaled*: times the ratio of the pixel's wavenumbers to the scene's typical
ones. A change of geometry across the swath then does not look like a slope.
"""

from dataclasses import dataclass

import numpy as np

from insar_concerto.estimate.noise.model import TAU
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.estimate.simd.packing import Pixels
from insar_concerto.model.network import Linked
from insar_concerto.model.weights import pair_weights
from insar_concerto.spatial.arcs.tile import Tile
from insar_concerto.stack.arcs.plan import ArcPlan
from insar_concerto.stack.arcs.tiling import Cut
from insar_concerto.stack.scene import Fields, to_pixels

#: A wavenumber this many times the largest typical one is a fault in a geometry raster.
_ABSURD = 8
#: A pixel is promising if its mean coherence is this many times that of pure noise; but never is
#: more than the second value asked, or less than the third.
_ABOVE_NOISE, _MOST_COHERENCE, _LEAST_COHERENCE = 1.15, 0.45, 0.15
#: Coherence this far below that of noise was not estimated from the stated looks.
_TOO_LOW = 0.6
#: The amplitude dispersion below which a pixel is promising (Ferretti et al. 2001 take 0.25; that
#: of clutter is 0.52), and the layers that it takes to measure it.
_DISPERSION, _LEAST_LAYERS = 0.29, 8


@dataclass(frozen=True)
class Loaded:
    """A tile, and what it takes to go back from it to the pairs."""

    tile: Tile
    linked: Linked
    #: (pair, pixel) cycles, less the DEM's phase and not wrapped again; NaN where missing.
    pair_cycles: Array
    #: (pair, unknown) in this tile.
    pair_design: Array
    scale: Array | float
    #: (pixel,) whether any pair is missing.
    incomplete: Array


def load_tile(fields: Fields, part: Cut, plan: ArcPlan) -> Loaded:
    """Weigh the samples, take out the DEM's phase, and reduce the pairs to images."""
    pixels, acquisitions = to_pixels(fields, plan.differential), plan.acquisitions
    cycles = np.multiply(pixels.phase, 1 / TAU, dtype=np.float32)
    wavenumbers, scale = _tile_geometry(pixels, plan.wavenumbers)
    for i, layer in enumerate(cycles):
        own = plan.wavenumbers[i] if pixels.wavenumbers is None else pixels.wavenumbers[i]
        if pixels.origin is not None:
            cycles[i] -= own * pixels.origin
        if pixels.wavenumbers is not None:
            layer[~(np.abs(own) <= _ABSURD * np.abs(plan.wavenumbers).max())] = np.nan
    known, weights = np.isfinite(cycles), pair_weights(pixels, plan.noise)
    weights *= known
    linked = acquisitions.network.link(
        cycles if known.all() else np.where(known, cycles, 0), weights
    )
    quality = _quality_of_coherence(pixels, known, plan.looks)
    tile = Tile(
        cycles=np.ascontiguousarray(linked.cycles),
        weights=np.ascontiguousarray(linked.weights),
        model=acquisitions.model_of(wavenumbers),
        reach=plan.reach,
        widest=plan.widest,
        positions=part.positions,
        shape=part.shape,
        quality=_quality_of_amplitude(fields["phase"], plan) if quality is None else quality,
        quality_is_sure=quality is not None,
    )
    design = np.column_stack([wavenumbers, acquisitions.pair_design[:, 1:]])
    return Loaded(tile, linked, cycles, design, scale, np.any(~known, axis=0))


def _tile_geometry(pixels: Pixels, typical: Array) -> tuple[Array, Array | float]:
    """Return the tile's wavenumbers for scaled heights, and each pixel's scale."""
    if pixels.wavenumbers is None:
        return typical, 1.0
    along, norm = np.zeros((2, len(pixels)), np.float32)
    for own, usual in zip(pixels.wavenumbers, typical.tolist(), strict=True):
        sane = np.abs(own) <= _ABSURD * np.abs(typical).max()
        along += np.where(sane, own, 0) * usual
        norm += sane * np.float32(usual**2)
    scale = np.divide(along, norm, out=np.ones_like(along), where=along > 1e-3 * norm)
    some = slice(None, None, max(len(scale) // 1024, 1))
    scaled = (row[np.isfinite(row)] for row in pixels.wavenumbers[:, some] / scale[some])
    own = [
        np.median(row) if row.size else usual for row, usual in zip(scaled, typical, strict=True)
    ]
    return np.array(own, float), scale


def _quality_of_coherence(pixels: Pixels, known: Array, looks: float | None) -> Array | None:
    if pixels.coherence is None or looks is None:
        return None
    known = known & np.isfinite(pixels.coherence)
    counts = np.count_nonzero(known, axis=0)
    if np.count_nonzero(counts) < 0.5 * np.count_nonzero(np.isfinite(pixels.phase[0])):
        return None
    mean = np.sum(pixels.coherence, axis=0, where=known) / np.maximum(counts, 1)
    of_noise = np.sqrt(np.pi / (4 * looks))  # Touzi et al. 1999
    if not counts.any() or np.quantile(mean[counts > 0], 0.1) < _TOO_LOW * of_noise:
        return None
    return np.asarray(mean / np.clip(_ABOVE_NOISE * of_noise, _LEAST_COHERENCE, _MOST_COHERENCE))


def _quality_of_amplitude(values: Array, plan: ArcPlan) -> Array | None:
    if values.dtype.kind != "c" or len(values) < _LEAST_LAYERS:
        return None
    amplitude = np.nan_to_num(np.abs(values.reshape(len(values), -1)), posinf=0, copy=False)
    counts = np.count_nonzero(amplitude, axis=0)
    # The images need not be calibrated alike.
    amplitude *= (np.count_nonzero(amplitude, axis=1) / (amplitude.sum(axis=1) + 1e-30))[:, None]
    squares = np.einsum("lp,lp->p", amplitude, amplitude) * counts
    dispersion = np.sqrt(np.maximum(squares / (amplitude.sum(axis=0) ** 2 + 1e-30) - 1, 0))
    if not counts.any() or np.median(dispersion[counts > 0]) < 0.01:  # only the phase was kept
        return None
    # Against one reference only the other image varies; otherwise both do.
    in_most_pairs = np.abs(plan.acquisitions.network.incidence).sum(axis=0).max()
    limit = _DISPERSION * (np.sqrt(2) if 1 < in_most_pairs < len(values) else 1)
    return np.asarray((counts >= _LEAST_LAYERS) * limit / (dispersion + 0.01))
