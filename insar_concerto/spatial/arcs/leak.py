"""What the screens leave in the heights and velocities: their *leak*.

The part of the screens that looks like height cannot be told from it. But the screens of different
images are independent, so that part is as large as any other, and the other parts are in the
residuals. Their variance times the fit's covariance is the variance of the leak.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space
from scipy.special import stdtr

from insar_concerto.estimate.model import HEIGHT, Model
from insar_concerto.estimate.simd.compiler import Array

#: Parts of the residuals that are kept. This many tell a standard deviation to 18% even at the
#: broadest scale.
_MOST_WITNESSES = 16
#: Pairs of cells that tell how much the leak changes over a distance.
_LEAST_PAIRS = 30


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
    unseen = null_space(model.columns.T)
    mixing = np.linalg.qr(np.random.default_rng(0).normal(size=(unseen.shape[1],) * 2))[0]
    return np.asarray(
        (unseen @ mixing).T[:_MOST_WITNESSES] * model.covariance[HEIGHT, HEIGHT] ** 0.5
    )


def leak_variance(survey: CoarseGrid, origin: tuple[float, float] | None) -> Array:
    """Return (y, x): the variance of the leak, relative to the cell ``origin`` or else to the mean.

    Ramps add to it with the square of the distance. Turbulence is taken to be alike everywhere.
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
    if origin is None:
        return np.asarray(ramps + variance, np.float32)
    lags = 2 ** np.arange(int(np.log2(max(known.shape))) + 1)
    measured = [_change(turbulence, known, lag) - 2 * noise for lag in lags.tolist()]
    changes = np.maximum.accumulate(np.clip(measured, 0, 2 * variance))
    return np.asarray(ramps + np.interp(np.hypot(*offsets), lags, changes), np.float32)


def _change(images: Array, known: Array, lag: int) -> float:
    """Return the mean square difference of cells this far apart, or infinity if too few are."""
    total, count = 0.0, 0
    for values, mask in (images, known), (images.swapaxes(1, 2), known.T):
        both = mask[lag:] & mask[:-lag]
        total += float(np.sum((values[:, lag:][:, both] - values[:, :-lag][:, both]) ** 2))
        count += int(both.sum())
    return total / (count * len(images)) if count >= _LEAST_PAIRS else np.inf


def chance_beyond(ratio: Array, witness_count: int) -> Array:
    """Return the chance that an error exceeds ``ratio`` of its stated deviations, either way.

    The deviation is itself an estimate, so this is Student's t. Each witness is worth a few degrees
    of freedom, since most of its variance is at the broadest scales. How many is tuned on simulated
    stacks without a DEM: few witnesses may also miss an image with a rough atmosphere.
    """
    ratios, freedom = np.geomspace(0.01, 1000, 512), witness_count * (witness_count + 3)
    return np.asarray(np.interp(ratio, ratios, 2 * stdtr(freedom, -ratios)))
