"""What a sample says of each layer before any pixel is fitted: its kz and its noise."""

import numpy as np

from insar_concerto.errors import InputError
from insar_concerto.estimate.noise.coherence import medians, speckle_noise
from insar_concerto.estimate.noise.model import Noise, gaussian_noise
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.estimate.simd.packing import Pixels
from insar_concerto.stack.scene import Scene


def typical_wavenumbers(scene: Scene, sample: Pixels | None) -> tuple[Array, float]:
    """Return each layer's typical wavenumber, and how far above that the scene may scale them."""
    wavenumbers, stretch = scene.wavenumbers, 1.0
    if wavenumbers is None:
        assert sample is not None
        assert sample.wavenumbers is not None
        wavenumbers = medians(sample.wavenumbers)
    if not np.isfinite(wavenumbers).all():
        layer = int(np.flatnonzero(~np.isfinite(wavenumbers))[0])
        raise InputError(
            f"Layer {layer + 1} of {len(wavenumbers)} has no usable geometry: its kz is "
            f"{wavenumbers[layer]}. "
            "Fill in its values (a height of ambiguity, range or wavelength cannot be zero), "
            "or leave the layer out."
        )
    if not wavenumbers.any():
        raise InputError("Every layer's kz is zero, so none tells height. Check the baselines.")
    if sample is not None and sample.wavenumbers is not None:
        scales = (sample.wavenumbers * wavenumbers[:, None]).sum(axis=0) / (
            wavenumbers @ wavenumbers
        )
        scales = scales[np.isfinite(scales)]
        stretch = 1.05 * float(np.clip(np.quantile(scales, 0.99), 1, 4)) if scales.size else 1.0
    return wavenumbers, stretch


def uses_coherence(scene: Scene, sample: Pixels | None) -> bool:
    """Say whether the scene's coherence can tell the noise; ask for looks if it needs them."""
    if sample is None or sample.coherence is None:
        return False
    known = sample.coherence[np.isfinite(sample.coherence)]
    if known.size and np.quantile(known, 0.9) > 1.5:
        raise InputError(
            f"coherence reaches {known.max():g}, but must lie between 0 and 1. Scale it, or if "
            "the file holds amplitude and coherence, name the band in coherence_band."
        )
    if np.all(known > 0.9999):  # what one look gives, whatever the noise
        return False
    if scene.looks is None and scene.phase_noise is None:
        raise InputError(
            "The stack has coherence, but the number of independent looks behind it is not "
            "known. Give looks (--looks N, or a 'looks' column), or leave the coherence out "
            "(coherence=False, --no-coherence) to have the noise estimated."
        )
    if scene.looks is not None and scene.looks.min() < 1:
        raise InputError(f"looks must be at least 1; got {scene.looks.min():g}")
    return scene.looks is not None


def known_noise(scene: Scene, sample: Pixels, fallback: Noise | None = None) -> Noise | None:
    """Return the noise from coherence, or else as stated, if either is there."""
    stated = None if scene.phase_noise is None else gaussian_noise(scene.phase_noise, scene.layers)
    if sample.coherence is None or scene.looks is None:
        return stated
    return speckle_noise(sample.coherence, scene.looks, stated or fallback)
