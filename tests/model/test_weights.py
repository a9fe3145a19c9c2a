import numpy as np

from insar_concerto.estimate.noise.coherence import speckle_noise
from insar_concerto.estimate.simd.packing import Pixels
from insar_concerto.model.weights import pair_weights
from truth import TAU


def test_with_many_looks_each_sample_is_weighed_by_the_bound_at_its_own_coherence():
    coherence = np.random.default_rng(0).uniform(0.6, 0.95, (3, 500)).astype(np.float32)
    noise = speckle_noise(coherence, np.full(3, 100.0), None)
    weights = pair_weights(Pixels(np.zeros_like(coherence), coherence), noise)
    variance = (1 - coherence**2) / (2 * 100 * coherence**2)
    np.testing.assert_allclose(weights, TAU**2 / variance, rtol=0.12)
