"""The weight of every sample of every pair."""

import numpy as np

from insar_concerto.estimate.joint.phasors import padded
from insar_concerto.estimate.noise.model import Noise
from insar_concerto.estimate.simd.compiler import Array, kernel
from insar_concerto.estimate.simd.lanes import PACK, load, store
from insar_concerto.estimate.simd.packing import Pixels, weight_at


def pair_weights(pixels: Pixels, noise: Noise) -> Array:
    """Return (pair, pixel) inverse variances in cycles, from the coherence if there is any."""
    if pixels.coherence is None or noise.by_coherence is None:
        return np.repeat(noise.weights.astype(np.float32)[:, None], len(pixels), axis=1)
    coherence = padded(pixels.coherence)
    weights = np.empty_like(coherence)
    _look_up(coherence, noise.by_coherence, weights)
    return weights[:, : len(pixels)]


@kernel
def _look_up(coherence: Array, table: Array, weights: Array) -> None:
    for i in range(len(coherence)):
        for p in range(0, coherence.shape[1], PACK):
            store(weights, (i, p), weight_at(load(coherence, (i, p)), table, i))
