"""From a tile's fields to what arcs work on: one phase and one weight for each image and pixel."""

from dataclasses import dataclass

import numpy as np

from insar_concerto.estimate.model import HEIGHT, Model
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.estimate.simd.packing import Pixels
from insar_concerto.model.observe import Observation, local_wavenumbers, observe
from insar_concerto.spatial.arcs.increments import in_order_of_time
from insar_concerto.spatial.arcs.tile import Tile
from insar_concerto.stack.arcs.plan import ArcPlan
from insar_concerto.stack.arcs.tiling import Cut
from insar_concerto.stack.scene import Fields, to_pixels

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
    scale: Array  #: as in `Observation`, and so is the next
    incomplete: Array
    constants: Array  #: as in `Linked`
    #: (pair, pixel) cycles, kept only if the unwrapped phase is wanted: they are large.
    pair_cycles: Array | None
    #: Of all the terms, in this tile's geometry. The tile's own has those that arcs search.
    model: Model
    pair_design: Array


def load_tile(fields: Fields, part: Cut, plan: ArcPlan) -> Loaded:
    """Weigh the samples, take out the DEM's phase, and reduce the pairs to images."""
    pixels, acquisitions = to_pixels(fields, plan.differential), plan.acquisitions
    seen = observe(pixels, acquisitions, plan.noise)
    wavenumbers = local_wavenumbers(pixels, plan.wavenumbers, seen.scale)
    model, searched = acquisitions.model_of(wavenumbers), len(plan.reach)
    by_coherence = _quality_of_coherence(pixels, seen.known, plan.looks)
    quality = merit = by_coherence
    if by_coherence is None:
        quality, merit = _quality_of_amplitude(fields["phase"], plan)
    tile = Tile(
        cycles=np.ascontiguousarray(seen.linked.cycles),
        weights=np.ascontiguousarray(seen.linked.weights),
        model=model.only(range(searched)),
        reach=plan.reach,
        widest=plan.widest,
        positions=part.positions,
        shape=part.shape,
        quality=quality,
        quality_is_sure=by_coherence is not None,
        merit=merit,
        method=plan.method,
        links=_links(seen, pixels.coherence is not None, plan),
        terms=model.design[:, searched:] if model.unknowns > searched else None,
    )
    design = np.column_stack([wavenumbers, acquisitions.pair_design[:, HEIGHT + 1 :]])
    pairs = seen.pair_cycles if plan.unwrapped_phase else None
    return Loaded(tile, seen.scale, seen.incomplete, seen.linked.constants, pairs, model, design)


def _links(seen: Observation, has_coherence: bool, plan: ArcPlan) -> Array | None:
    """Return `Tile.links`: the best pair that starts before an image and does not end before it."""
    network, model = plan.acquisitions.network, plan.acquisitions.model
    if not (plan.acquisitions.has_motion and network.is_linked.any()):
        return None
    if not has_coherence and seen.known.all():
        return None
    order, weights = in_order_of_time(model), seen.pair_weights
    links = np.zeros((model.layers, weights.shape[1]), np.float32)
    for weight, members in zip(weights, network.incidence[:, order], strict=True):
        ends = np.flatnonzero(members)
        for layer in order[min(ends[0] + 1, ends[-1]) : ends[-1] + 1]:
            np.maximum(links[layer], weight, out=links[layer])
    return links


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


def _quality_of_amplitude(values: Array, plan: ArcPlan) -> tuple[Array, Array] | tuple[None, None]:
    """Return `Tile.quality` from the dispersion, and `Tile.merit`, which counts brightness too."""
    if values.dtype.kind != "c" or len(values) < _LEAST_LAYERS:
        return None, None
    amplitude = np.nan_to_num(np.abs(values.reshape(len(values), -1)), posinf=0, copy=False)
    counts = np.count_nonzero(amplitude, axis=0)
    # The images need not be calibrated alike.
    amplitude *= (np.count_nonzero(amplitude, axis=1) / (amplitude.sum(axis=1) + 1e-30))[:, None]
    squares = np.einsum("lp,lp->p", amplitude, amplitude) * counts
    dispersion = np.sqrt(np.maximum(squares / (amplitude.sum(axis=0) ** 2 + 1e-30) - 1, 0))
    if not counts.any() or np.median(dispersion[counts > 0]) < 0.01:  # only the phase was kept
        return None, None
    # Against one reference only the other image varies; otherwise both do.
    in_most_pairs = np.abs(plan.acquisitions.network.incidence).sum(axis=0).max()
    limit = _DISPERSION * (np.sqrt(2) if 1 < in_most_pairs < len(values) else 1)
    quality = (counts >= _LEAST_LAYERS) * limit / (dispersion + 0.01)
    return quality, quality * amplitude.sum(axis=0) / np.maximum(counts, 1)
