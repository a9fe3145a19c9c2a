"""From pairs to images: one phase and one weight for each layer and pixel.

Heights are *scaled* here: times the ratio of the pixel's wavenumbers to the scene's typical ones.
A change of geometry across the swath then does not look like a slope.
"""

from dataclasses import dataclass

import numpy as np

from insar_concerto.estimate.model import HEIGHT
from insar_concerto.estimate.noise.model import TAU, Noise
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.estimate.simd.packing import ABSURD_WAVENUMBER, Pixels
from insar_concerto.model.acquisitions import Acquisitions
from insar_concerto.model.network import Linked
from insar_concerto.model.weights import pair_weights

#: Pixels whose median geometry stands for that of many.
_GEOMETRY_SAMPLE = 1024


@dataclass(frozen=True)
class Observation:
    """Some pixels, reduced to the layers of their network."""

    #: (layer, pixel) cycles and weights. A layer that a pixel lacks has no weight.
    linked: Linked
    #: (pair, pixel) cycles, less what was expected and not wrapped again; NaN where missing.
    pair_cycles: Array
    #: (pair, pixel) inverse variances in cycles; zero where missing.
    pair_weights: Array
    #: (pair, pixel) whether a sample is there.
    known: Array
    #: (pixel,) scaled height over height.
    scale: Array

    @property
    def incomplete(self) -> Array:
        """(pixel,) whether any pair is missing."""
        return np.asarray(~self.known.all(axis=0))


def observe(
    pixels: Pixels, acquisitions: Acquisitions, noise: Noise, expected: Array | None = None
) -> Observation:
    """Weigh each sample, take out the phase that is expected, and link the pairs to images.

    Parameters
    ----------
    pixels
        The pairs' phases in radians, with any coherence, geometry and DEM.
    acquisitions, noise
        The network, and the noise of the pairs.
    expected
        (pair, pixel) cycles as from `phase_at`, which hold the pairs' constants. No pixel then
        bears on another. Without it, only the DEM's phase is taken out, and the constants that
        make the pairs close are found from these pixels.
    """
    network, typical = acquisitions.network, acquisitions.pair_design[:, HEIGHT]
    with np.errstate(invalid="ignore"):
        cycles = np.multiply(pixels.phase, 1 / TAU, dtype=np.float32)
        for i in range(len(cycles)):  # row by row, since a tile's stack is large
            own = typical[i] if pixels.wavenumbers is None else pixels.wavenumbers[i]
            if expected is not None:
                cycles[i] -= expected[i]
            elif pixels.origin is not None:
                cycles[i] -= own * pixels.origin
            if pixels.wavenumbers is not None:
                cycles[i, ~_is_sane(own, typical)] = np.nan
    _drop_fill(pixels.phase, network.is_linked, cycles)
    known, weights, filled = np.isfinite(cycles), pair_weights(pixels, noise), cycles
    if not known.all():
        weights *= known
        filled = np.where(known, cycles, 0)
    if expected is None:
        linked = network.link(filled, weights)
    else:
        linked = network.link_with(filled, weights, noise.weights, np.zeros(len(cycles)))
    return Observation(linked, cycles, weights, known, scale_of(pixels, typical))


def phase_at(
    pixels: Pixels, acquisitions: Acquisitions, values: Array, constants: Array | None = None
) -> Array:
    """Return (pair, pixel) cycles at (column, pixel) values, or (column, 1) for all alike.

    The values are the terms in their units, with height above the pixel's origin and not scaled.
    They may be followed by the parts' common phases. ``constants`` is (pair,) cycles.
    """
    design, model = acquisitions.pair_design, acquisitions.model
    common = acquisitions.network.incidence @ model.columns[:, model.unknowns : len(values)]
    heights = values[HEIGHT] + (0 if pixels.origin is None else pixels.origin)
    wavenumbers = design[:, :1] if pixels.wavenumbers is None else pixels.wavenumbers
    rest = np.einsum("lc,cp->lp", np.column_stack([design[:, 1:], common]), values[1:])
    rest += 0 if constants is None else constants[:, None]
    dtype = np.float32 if len(values) == model.unknowns else float
    return np.asarray(np.multiply(wavenumbers, heights, dtype=dtype) + rest.astype(dtype))


def scale_of(pixels: Pixels, typical: Array) -> Array:
    """Return the (pixel,) factors that bring (pair,) typical wavenumbers nearest each pixel's."""
    scale = np.ones(len(pixels), np.float32)
    if pixels.wavenumbers is None:
        return scale
    along, norm = np.zeros((2, len(pixels)), np.float32)
    for own, usual in zip(pixels.wavenumbers, typical.tolist(), strict=True):
        sane = _is_sane(own, typical)
        along += np.where(sane, own, 0) * usual
        norm += sane * np.float32(usual**2)
    return np.asarray(np.divide(along, norm, out=scale, where=along > 1e-3 * norm))


def residual_wavenumbers(pixels: Pixels, typical: Array, scale: Array) -> Array:
    """Return (pair, pixel) cycles for each scaled metre that the typical wavenumbers lack.

    They are zero if all baselines change in proportion across a scene, and for a faulty sample.
    """
    own = typical[:, None] if pixels.wavenumbers is None else pixels.wavenumbers
    left = own / scale - typical.astype(np.float32)[:, None]
    return np.asarray(np.where(_is_sane(own, typical), left, 0), np.float32)


def local_wavenumbers(pixels: Pixels, typical: Array, scale: Array) -> Array:
    """Return the (pair,) wavenumbers of scaled heights that suit these pixels, such as a tile."""
    if pixels.wavenumbers is None:
        return typical
    some = slice(None, None, max(len(scale) // _GEOMETRY_SAMPLE, 1))
    rows = (row[np.isfinite(row)] for row in pixels.wavenumbers[:, some] / scale[some])
    medians = [np.median(r) if r.size else usual for r, usual in zip(rows, typical, strict=True)]
    return np.array(medians, float)


def _drop_fill(phase: Array, is_linked: Array, cycles: Array) -> None:
    """Make NaN the exact zeros with which processors fill the missing bursts of some pairs.

    A pixel that is zero in every pair is the one that the stack was referred to.
    """
    zero = phase == 0
    if is_linked.any() and (some := np.flatnonzero(zero.any(axis=0))).size:
        has_data = np.any(np.abs(phase[:, some]) > 0, axis=0)
        fill = zero[:, some] & is_linked[:, None] & has_data
        cycles[:, some] = np.where(fill, np.nan, cycles[:, some])


def _is_sane(wavenumbers: Array, typical: Array) -> Array:
    return np.asarray(np.abs(wavenumbers) <= ABSURD_WAVENUMBER * np.abs(typical).max())
