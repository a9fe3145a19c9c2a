"""What the screens leave in the heights and velocities: their *leak*.

The part of the screens that looks like height cannot be told from it. But the screens of different
images are independent, so that part is as large as any other, and the other parts are in the
residuals. Their variance times the fit's covariance is the variance of the leak.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import erfc

from insar_concerto.estimate.model import HEIGHT, Model
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.spatial.arcs import pyramid
from insar_concerto.spatial.arcs.increments import in_order_of_time

#: Parts of the residuals that are kept. This many tell a standard deviation to 18% even at the
#: broadest scale.
_MOST_WITNESSES = 16
#: Pairs of cells that tell how much the leak changes over a distance.
_LEAST_PAIRS = 30
#: The octaves whose size is measured at each place. Broader ones hold too few samples there.
_FINE_OCTAVES = 4
#: The octaves on which a mixture is fitted: finer ones hold noise, and coarser ones few samples.
_MIDDLE_OCTAVES = slice(2, 5)
#: An octave whose heights have this many times the variance of the leak is mostly true shapes.
_MOSTLY_LEAK = 2.5
#: The share of the variance that it must predict to count at all. From twice this it counts in
#: full.
_WELL_FORESEEN = 0.08


@dataclass(frozen=True)
class CoarseGrid:
    """One group of regions, on a coarse grid of cells. Arrays end in (y, x)."""

    known: Array
    height: Array  #: above the DEM, if there is one
    #: (witness, y, x) in metres: each is a leak that the heights might have had. See `witnesses`.
    witnesses: Array
    noise: Array  #: the variance of a cell's height from noise alone
    relief: Array | None  #: the DEM


def witnesses(model: Model) -> Array:
    """Return the (witness, layer) matrix that turns residuals in cycles into such leaks."""
    order = in_order_of_time(model) if model.unknowns > 1 else np.arange(model.layers)
    mixing = np.empty((model.layers, min(max(model.freedom, 0), _MOST_WITNESSES)))
    mixing[order] = np.random.default_rng(0).normal(size=mixing.shape)  # whatever the layers' order
    unseen = np.linalg.qr(mixing - model.columns @ (model.gains @ mixing))[0]
    return np.asarray(unseen.T * model.covariance[HEIGHT, HEIGHT] ** 0.5)


def foreseen_leak(grid: CoarseGrid, on_the_dem: Array) -> Array:
    """Return the (y, x) part of the leak that is a mixture of the witnesses.

    A date with a rough atmosphere leaves the same pattern in the heights and in the residuals. The
    mixture is fitted on the open ground, and counts as far as one half of the scene predicts
    the other. Where all dates are alike it predicts nothing.
    """
    bands, certainty = pyramid.split(np.array([grid.height, *grid.witnesses]), on_the_dem)
    halves: tuple[list[Array], ...] = [], []
    for band, known in zip(bands[_MIDDLE_OCTAVES], certainty[_MIDDLE_OCTAVES], strict=True):
        if np.mean(band[0] ** 2) > _MOSTLY_LEAK * np.mean(band[1:] ** 2):
            continue
        row, column = np.indices(known.shape) * 2 // np.array(known.shape)[:, None, None]
        for half, samples in enumerate(halves):
            chosen = band[:, (known > 0.7) & ((row + column) % 2 == half)]
            samples.append(chosen / (np.sqrt(np.mean(band[1:] ** 2)) + 1e-12))
    samples = [np.hstack([np.zeros((len(bands[0]), 0)), *half]) for half in halves]
    if min(half.shape[1] for half in samples) < _LEAST_PAIRS * len(grid.witnesses) ** 0.5:
        return np.zeros_like(grid.height)
    mixtures = [np.linalg.lstsq(half[1:].T, half[0])[0] for half in samples]
    foreseen = np.append(mixtures[0] @ samples[1][1:], mixtures[1] @ samples[0][1:])
    actual = np.append(samples[1][0], samples[0][0])
    share = 1 - np.sum((actual - foreseen) ** 2) / (actual @ actual + 1e-12)
    mixture = np.mean(mixtures, axis=0) * np.clip(share / _WELL_FORESEEN - 1, 0, 1)
    return np.asarray(np.tensordot(mixture, grid.witnesses, 1), np.float32)


def leak_variance(survey: CoarseGrid, origin: tuple[float, float] | None) -> Array:
    """Return (y, x): the variance of the leak, relative to the cell ``origin`` or else to the mean.

    Ramps add to it with the square of the distance. Broad turbulence is taken to be alike
    everywhere.
    """
    known, places = survey.known, np.indices(survey.known.shape, dtype=np.float32)
    middle = places[:, known].mean(axis=1)
    centred, leaks = places - middle[:, None, None], survey.witnesses[:, known]
    leaks = leaks - leaks.mean(axis=1, keepdims=True)
    slopes = leaks @ np.linalg.pinv(centred[:, known])
    turbulence = np.zeros(survey.witnesses.shape, np.float32)
    turbulence[:, known] = leaks - slopes @ centred[:, known]
    noise = float(survey.noise[known].mean())
    variance = max(float(np.mean(turbulence[:, known] ** 2)) - noise, 0)
    offsets = centred if origin is None else places - np.array(origin)[:, None, None]
    ramps = np.einsum("iyx,ij,jyx->yx", offsets, slopes.T @ slopes / len(slopes), offsets)
    ramps += _rougher_than_usual(turbulence, survey)
    if origin is None:
        return np.asarray(ramps + variance, np.float32)
    lags = 2 ** np.arange(int(np.log2(max(known.shape))) + 1)
    measured = [_change(turbulence, known, lag) - 2 * noise for lag in lags.tolist()]
    changes = np.maximum.accumulate(np.clip(measured, 0, 2 * variance))
    return np.asarray(ramps + np.interp(np.hypot(*offsets), lags, changes), np.float32)


def _rougher_than_usual(turbulence: Array, survey: CoarseGrid) -> Array:
    """Return (y, x) fine variance beyond the usual, as where neighbours share their noise."""
    bands, _ = pyramid.split(turbulence, survey.known)
    fine = pyramid.merge(bands, np.arange(len(bands)) < min(_FINE_OCTAVES, len(bands) - 1))
    excess = np.mean(fine**2, axis=0) - survey.noise
    local = pyramid.smoothed(excess, survey.known, 1) - excess[survey.known].mean()
    return np.asarray(np.maximum(local, 0))


def _change(images: Array, known: Array, lag: int) -> float:
    """Return the mean square difference of cells this far apart, or infinity if too few are."""
    total, count = 0.0, 0
    for values, mask in (images, known), (images.swapaxes(1, 2), known.T):
        both = mask[lag:] & mask[:-lag]
        total += float(np.sum((values[:, lag:][:, both] - values[:, :-lag][:, both]) ** 2))
        count += int(both.sum())
    return total / (count * len(images)) if count >= _LEAST_PAIRS else np.inf


def chance_beyond(
    ratio: Array, witness_count: int, of_noise: Array | float = 0.0, noise_freedom: float = np.inf
) -> Array:
    """Return the chance that an error exceeds ``ratio`` of its stated deviations, either way.

    The deviation is itself an estimate, so this is Student's t, in Wallace's (1959) form. The share
    ``of_noise`` of the variance rests on ``noise_freedom`` degrees of freedom, and the rest on the
    witnesses (Satterthwaite 1946). Each witness is worth only a few, since most of its variance is
    at the broadest scales; how many is fitted by `benchmarks.random_scenes`.
    """
    of_witnesses = witness_count * (witness_count + 3)
    freedom = 1 / (of_noise**2 / noise_freedom + (1 - of_noise) ** 2 / of_witnesses)
    normal = (8 * freedom + 1) / (8 * freedom + 3) * np.sqrt(freedom * np.log1p(ratio**2 / freedom))
    return np.asarray(erfc(normal / 2**0.5))
