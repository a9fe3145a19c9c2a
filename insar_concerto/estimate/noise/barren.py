"""Find from a sample how incoherent a pixel must be to be water or forest, most likely.

Each sample is weighted by its own coherence, so a pixel of noise gets weight in the layers where
that came out high by chance. With few layers and a narrow range it then fits some height and has no
rival. Its coherence over all layers gives it away.
"""

import numpy as np

from insar_concerto.estimate.noise.fit import fit_sample
from insar_concerto.estimate.plan import Plan
from insar_concerto.estimate.simd import sums
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.estimate.simd.packing import Pixels, lay_out

#: Pixels of noise that give their number to within a third.
_ENOUGH_NOISE = 20
#: Log likelihood over pure noise, a pixel, and the most pixels that it is taken on. Noise that
#: closes in triangles comes up to this in simulated networks.
_LIKE_SIGNAL, _FITTED = 1.0, 256


def barren_variance(sample: Pixels, plan: Plan, looks: Array) -> float:
    """Return the mean variance, in cycles², above which most pixels are noise; or infinity.

    Among noise the ranks of coherence are uniform, and signal seldom has one below a half, so those
    count the noise (Storey 2002). The limit takes in as much more noise than signal as it can.
    """
    if looks.min() < 2:  # one look has no sample coherence
        return np.inf
    ranks = _ranks_among_noise(sample, looks)
    order = np.argsort(ranks)[: np.isfinite(ranks).sum()]
    if (of_noise := 2 * np.sum(ranks < 0.5)) < _ENOUGH_NOISE:
        return np.inf
    noise_so_far = of_noise * ranks[order]
    count = 1 + int(np.argmax(2 * noise_so_far - np.arange(len(order))))
    # A smooth map of coherence, or understated looks, make faint signal look like noise.
    fit = fit_sample(sample[np.sort(order[:count])].thinned(_FITTED), plan)
    if fit.gain > _LIKE_SIGNAL * len(fit.signal):
        return np.inf
    variances = lay_out(sample[np.sort(order)], plan).sum(sums.MEAN_VARIANCE)
    return float(np.sort(variances)[-count])


def _ranks_among_noise(sample: Pixels, looks: Array) -> Array:
    """Return the share of pure noise that is less coherent than each pixel; NaN without data.

    For noise at L looks, −(L − 1)·ln(1 − coherence²) is exponential, so its sum is a gamma variate.
    """
    from scipy.special import gammainc

    assert sample.coherence is not None
    known = np.isfinite(sample.coherence) & np.isfinite(sample.phase)
    squares = np.minimum(np.where(known, sample.coherence, 0) ** 2, 1 - 1e-6)
    total, layers = (1 - looks) @ np.log1p(-squares), known.sum(axis=0)
    return np.where(layers > 0, gammainc(np.maximum(layers, 1), total), np.nan)
