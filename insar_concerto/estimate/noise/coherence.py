"""From coherence and looks to each sample's weight, the w of `noise`.

A weight is the one whose density is nearest the exact density of speckle. There are two exact
densities, and the smaller weight of the two is used:

- that of a true coherence equal to the given one, which suits a smooth coherence map;
- that of the phase given the sample coherence, over the true coherences that the layer shows.
  With few looks, a sample coherence of 0.9 in a poor layer is mostly luck.
"""

from functools import lru_cache

import numpy as np

from insar_concerto.estimate.noise import model as noise
from insar_concerto.estimate.noise.model import LOG_WEIGHTS, RESIDUALS, TAU, WIDTHS, Noise
from insar_concerto.estimate.simd.compiler import Array

#: Coherence is never taken to be above this: no sample proves that it is free of noise.
MAX_COHERENCE = 0.995
#: Past this many looks, sample coherence is as good as the truth.
_MANY_LOOKS = 60
_ENOUGH_SAMPLES = 100
#: Deviations by which a pixel's coherence must exceed that of pure noise, to be typical of signal.
_ABOVE_NOISE = 2.0
#: Tables are indexed by √(1 − coherence).
_STEPS = np.linspace(0, 1, noise.COHERENCE_STEPS)
_BIN_EDGES = np.linspace(0, 1, 49)
_BINS = (_BIN_EDGES[1:] + _BIN_EDGES[:-1]) / 2


def speckle_noise(coherence: Array, looks: Array, fallback: Noise | None = None) -> Noise:
    """Describe the noise of layers from a (layer, pixel) sample of coherence, and their looks.

    Samples without coherence have the ``fallback`` noise, or else half the typical weight.
    """
    # Estimating coherence from the same samples uses up most of a look.
    effective = np.maximum(looks - 0.75, 1.0)
    tail = float(2 * effective.min() + 1)
    tables = np.array([_weights_if_true(float(f"{value:.3g}"), tail) for value in effective])
    is_sampled = (looks >= 2) & (looks <= _MANY_LOOKS)
    is_sampled &= np.isfinite(coherence).sum(axis=1) >= _ENOUGH_SAMPLES
    rounded = np.array([float(f"{count:.2g}") for count in looks])
    for count in np.unique(rounded[is_sampled]).tolist():
        alike = is_sampled & (rounded == count)
        tables[alike] = np.minimum(
            tables[alike], _weights_if_sampled(coherence[alike], count, tail)
        )
    typical = medians(coherence[:, holds_signal(coherence, looks)])
    typical = np.where(np.isnan(typical), medians(coherence), typical)
    steps = np.sqrt(1 - np.nan_to_num(typical).clip(0.2, 1)) * (len(_STEPS) - 1)
    weights = tables[np.arange(len(tables)), np.rint(steps).astype(int)]
    without = weights / 2 if fallback is None else np.minimum(fallback.weights, tables[:, 0])
    weights = np.where(np.isnan(typical), without, weights)
    tables = np.column_stack([tables, without]).astype(np.float32)
    # Layers whose coherence came out high by chance get more weight than they deserve.
    chance = (1 - 1 / len(looks)) * 2.4 / looks.mean() if looks.min() >= 2 else 0.0
    return Noise(weights.astype(float), tail, tables, variance_factor=1 + float(chance))


def holds_signal(coherence: Array, looks: Array) -> Array:
    """Say which pixels of a (layer, pixel) sample are more coherent than pure noise comes out.

    Of noise, the squared sample coherence has a mean of 1/L and a deviation of about as much.
    Where hardly any pixel stands out from that, all count.
    """
    known = np.isfinite(coherence)
    count = np.maximum(known.sum(axis=0), 1)
    excess = np.where(known, coherence**2 * looks[:, None] - 1, 0).sum(axis=0) / np.sqrt(count)
    clear = excess > _ABOVE_NOISE
    return np.asarray(clear if clear.sum() >= _ENOUGH_SAMPLES else np.ones(len(clear), bool))


def medians(values: Array) -> Array:
    """Return each layer's median, or NaN where it has no values."""
    known = (layer[np.isfinite(layer)] for layer in values)
    return np.array([np.median(layer) if layer.size else np.nan for layer in known], float)


def _log_densities(tail: float) -> Array:
    """Return the model's log density by (residual, weight)."""
    log_peak = -np.log(noise.moment_table(tail)[noise.AREA])
    cost = noise.residual_cost(RESIDUALS[:, None], np.exp(LOG_WEIGHTS), tail)
    return np.asarray(log_peak - cost / 2, np.float32)


@lru_cache(maxsize=256)
def _weights_if_true(looks: float, tail: float) -> Array:
    roots = np.linspace(np.sqrt(1 - MAX_COHERENCE), 1, 128)
    exact = noise.phase_density(TAU * RESIDUALS, 1 - roots[:, None] ** 2, looks) * WIDTHS
    best = LOG_WEIGHTS[(exact @ _log_densities(tail)).argmax(axis=1)]
    return np.asarray(np.exp(np.interp(_STEPS, roots, best)), np.float32)


def _weights_if_sampled(coherence: Array, looks: float, tail: float) -> Array:
    """Find each layer's true coherences by expectation-maximisation, and average over them."""
    chance, fits = _sampling(looks, tail)
    known, bins = np.isfinite(coherence), len(_BINS)
    roots = np.sqrt(1 - np.where(known, coherence, 0).clip(0, 1))
    index = np.minimum(roots * bins, bins - 1).astype(np.intp)
    counts = np.array([np.bincount(i, k, bins) for i, k in zip(index, known, strict=True)])
    shares = counts / counts.sum(axis=1, keepdims=True)
    prior = np.full((len(shares), len(chance)), 1 / len(chance))
    for _ in range(60):
        prior *= (shares / (prior @ chance + 1e-30)) @ chance.T
    prior += 1e-4  # for the rare bright target that the sample missed
    best = LOG_WEIGHTS[np.tensordot(prior.astype(np.float32), fits, 1).argmax(axis=2)]
    return np.exp([np.interp(_STEPS, _BINS, layer) for layer in best])


@lru_cache(maxsize=16)
def _sampling(looks: float, tail: float) -> tuple[Array, Array]:
    """By true coherence g and sample coherence d: the chance of d, and that times each w's fit.

    The joint density of d and phase φ is close to d·(1 − d²)^(L−2)·(1 − g·d·cos φ)^(½−2L).
    """
    g, d = 1 - np.linspace(0.05, 1, 32)[:, None, None] ** 2, 1 - _BINS[:, None] ** 2
    log = (looks - 2) * np.log1p(-(d**2)) + (0.5 - 2 * looks) * np.log1p(
        -g * d * np.cos(TAU * RESIDUALS)
    )
    log -= log.max(axis=(1, 2), keepdims=True)
    mass = np.exp(np.maximum(log, -45)) * d * _BINS[:, None] * WIDTHS
    mass /= mass.sum(axis=(1, 2), keepdims=True)
    return mass.sum(axis=2), mass.astype(np.float32) @ _log_densities(tail)
