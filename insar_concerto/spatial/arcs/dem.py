"""Take from the DEM the broad shapes that the screens have spoilt, and no more.

Height less the DEM is split into bands of scale. The witnesses tell how much leak each band holds,
and a Wiener filter takes that out. Without atmosphere there is no leak, and nothing is touched.
Cells where the DEM is plainly wrong, such as buildings and pits, are left out of the smoothing.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.spatial.arcs import pyramid
from insar_concerto.spatial.arcs.change import changed_ground
from insar_concerto.spatial.arcs.ground import find_ground, rival_level
from insar_concerto.spatial.arcs.leak import CoarseGrid, foreseen_leak

#: Standard deviations off the smoothed heights at which the DEM is plainly wrong.
_PLAINLY_WRONG = 3.0
#: The same within which ground that a change encloses is level with the rest.
_LEVEL_WITH = 2.0
#: A broad change stays from about this many times the leak's standard deviation; see
#: `benchmarks.planted`.
SEEN_FROM = 3.0
#: If less than this share of the cells is unchanged, the DEM is rough and the marks mean nothing.
_LEAST_UNCHANGED = 0.2
#: Witnesses that tell as much of the leak at one place as the whole scene does.
_FEW_WITNESSES = 3
#: The finest band that is used in looking for such cells. Finer ones would swallow them.
_FINEST_TRIAL = 2
#: Squares of the main group on which the levelling of an island is tried.
_SQUARES = 32
#: Images of simulated noise that go through the filter beside the heights.
_NOISE_IMAGES = 3
#: Degrees of freedom that a band is credited with at most, since no scene is quite stationary.
_MOST_FREEDOM = 40.0
#: How the variance of the DEM's true error may change from one octave to the next, as a standard
#: deviation of its logarithm: usually, and at the given chance. Errors with a power law between
#: k⁻¹ and k⁻³ change by 0.7 or less.
_USUAL_CHANGE, _SUDDEN_CHANGE, _SUDDEN = 1.0, 4.0, 0.02
#: True shapes that are this unlikely are left out of the stated error, which they would swamp.
_RARE = 0.05
#: Standard deviations of the witnesses' slopes with relief, up to which the heights' is all air.
_LAYERED = 2.0
#: The share of the variance of true shapes that may follow the relief.
_FOLLOWS_RELIEF = 1.0


@dataclass(frozen=True)
class Correction:
    """What is to be taken from the heights, and what error remains. Images are (y, x)."""

    broad: Array
    #: Metres for each metre of the DEM, from air that is layered with height.
    layered: float
    variance: Array
    #: The variance of the DEM's own level, which is taken to be that of its broadest errors.
    level_variance: float
    #: The variance that the level has besides, where another may be that of the open ground.
    ground_variance: float
    #: Whether a cell lies on the DEM, as far as the leak lets that be seen.
    on_the_dem: Array


@dataclass(frozen=True)
class _Filtered:
    removed: Array  #: (height and witnesses, y, x)
    layered: Array  #: the part of that which is a multiple of the relief
    lost: float  #: the variance of the true shapes that went with the leak
    broadest: float  #: the variance of the true shapes in the broadest bands


def no_correction(variance: Array) -> Correction:
    """Return the correction that takes nothing out, and so leaves a leak of this ``variance``."""
    return Correction(np.zeros_like(variance), 0.0, variance, 0, 0, np.zeros(variance.shape, bool))


def correct_by_dem(survey: CoarseGrid) -> Correction:
    """Return the correction of one group, which also brings it to the DEM's level."""
    known, count = survey.known, len(survey.witnesses)
    change = changed_ground(survey)
    if (known & ~change[1]).sum() < _LEAST_UNCHANGED * known.sum():
        change = np.zeros_like(known), np.zeros_like(known)
    rng, deviation = np.random.default_rng(0), np.sqrt(survey.noise, dtype=np.float32)
    noise = deviation * rng.standard_normal((_NOISE_IMAGES, *known.shape), np.float32)
    relief = np.zeros(known.shape) if survey.relief is None else survey.relief
    level = relief[known].mean()
    images = np.array([survey.height, *survey.witnesses, *noise, relief - level], np.float32)
    images *= known

    agreeing, filtered = _open_ground(survey, images, *change)
    if (foreseen := foreseen_leak(survey, agreeing)).any():
        images[0] -= foreseen
        agreeing, filtered = _open_ground(survey, images, *change)
    left = images[: 1 + count] - filtered.removed
    layered, ground = float(filtered.layered[0]), find_ground(left[0][known])
    shift, ground_variance = rival_level(left[0], known, ground)
    broad = filtered.removed[0] - layered * (images[-1] + level) + np.float32(ground.level + shift)
    broad += (
        np.where(known, foreseen, pyramid.smoothed(foreseen, known, 0)) if foreseen.any() else 0
    )
    variance = _remaining_leak(left[1:], survey, agreeing) + filtered.lost
    level_variance = filtered.broadest + ground.doubt**2
    return Correction(broad, layered, variance, level_variance, ground_variance, agreeing)


def _open_ground(
    survey: CoarseGrid, images: Array, flanks: Array, enclosed: Array
) -> tuple[Array, _Filtered]:
    """Return the cells that lie on the DEM, and the leak as they tell it.

    Shapes are taken from the broadest to finer ones, so that a roof is known before it could be
    smoothed.
    """
    known, count = survey.known, len(survey.witnesses)
    unchanged = known & ~enclosed
    octaves = int(np.ceil(np.log2(max(known.shape))))
    trials = [*range(octaves - 2, _FINEST_TRIAL, -2), _FINEST_TRIAL, _FINEST_TRIAL]
    agreeing = _agreeing(images[0], unchanged, np.mean(survey.witnesses[:, known] ** 2) / 2)
    for finest in (*trials, 0):
        filtered = _filter(images, agreeing, count, finest)
        left = images[: 1 + count] - filtered.removed
        leak = pyramid.smoothed(np.mean(left[1:] ** 2, axis=0), known, 1)
        if finest == _FINEST_TRIAL:  # streets and courtyards are enclosed too
            unchanged = unchanged | _agreeing(left[0], known & ~flanks, 0.0, _LEVEL_WITH)
        agreeing = _agreeing(left[0], unchanged, leak * (1 + _FEW_WITNESSES / count))
    return agreeing, filtered


def _remaining_leak(left: Array, survey: CoarseGrid, agreeing: Array) -> Array:
    """Return (y, x) variances from what the filter has ``left`` of the witnesses.

    Few witnesses tell little at one place, so they are pooled with all the cells of its kind: those
    on the DEM, or those that are as far from any such cell.
    """
    squares, known = np.mean(left**2, axis=0) - survey.noise, survey.known
    kind = np.log2(1 + ndimage.distance_transform_edt(~agreeing)).astype(int)
    sums, counts = (np.bincount(kind[known], a, kind.max() + 1) for a in (squares[known], None))
    usual = np.maximum.accumulate(sums / np.maximum(counts, 1))[kind]
    local = len(left) / (len(left) + _FEW_WITNESSES)
    return np.asarray(
        np.maximum(local * pyramid.smoothed(squares, known, 2) + (1 - local) * usual, 0)
    )


def level_variance(survey: CoarseGrid, correction: Correction, cells: int) -> float:
    """Return how far from the DEM the ground of so many cells lies, as a variance.

    It is measured on squares of that size in the surveyed group, and is what an island risks.
    """
    relief = 0 if survey.relief is None else survey.relief
    left = survey.height - correction.broad - correction.layered * relief
    side = max(int(np.sqrt(min(cells, survey.known.sum() / 4))), 1)
    row, column = np.nonzero(survey.known)
    square, values = row // side * survey.known.shape[1] + column // side, left[survey.known]
    squares, counts = np.unique(square, return_counts=True)
    chosen = squares[counts >= counts.max() / 2]
    trials = [square == one for one in chosen[:: max(len(chosen) // _SQUARES, 1)]]
    levels = np.array([find_ground(values[members]).level for members in trials])
    stated = np.array([correction.variance[survey.known][members].mean() for members in trials])
    return float(np.maximum(levels**2 - stated, 0).mean())


def _agreeing(
    height: Array, known: Array, leak: Array | float, deviations: float = _PLAINLY_WRONG
) -> Array:
    """Return the cells at which the DEM is not plainly wrong."""
    ground = find_ground(height[known])
    tolerance = deviations**2 * np.maximum(ground.deviation**2 + 1e-12, leak)
    return np.asarray(known & ((height - ground.level) ** 2 <= tolerance))


def _filter(images: Array, used: Array, count: int, finest: int) -> _Filtered:
    """Filter the height and its ``count`` witnesses alike. Noise and the relief follow them."""
    places = np.indices(used.shape, dtype=np.float32)
    places -= places[:, used].mean(axis=1)[:, None, None]
    slopes = images[:, used] @ np.linalg.pinv(places[:, used])
    planes = np.tensordot(slopes, places, 1)
    bands, certainty = pyramid.split(images - planes, used)
    # Ramps are the broadest band, with two degrees of freedom.
    samples = [b[:, c > 0.05] * np.sqrt(c[c > 0.05]) for b, c in zip(bands, certainty, strict=True)]
    totals = np.array([*(max(c.sum(), 1) for c in certainty[:-1]), used.sum()])
    samples[-1], freedom = planes[:, used], np.append(np.maximum(totals[:-1] / 2, 1), 2)
    products = np.array([s @ s.T for s in samples], float) / totals[:, None, None]

    layered = _slopes_with_relief(products, freedom, count)
    without = np.eye(len(images))
    without[: 1 + count, -1] = -layered
    variances = np.einsum("ij,bjk,ik->bi", without, products, without)
    gains, lost, shapes = _wiener_gains(variances, freedom, count)
    gains[: min(finest, len(gains) - 1)] = 0
    mixing = without[: 1 + count].astype(np.float32)
    removed = pyramid.merge([np.tensordot(mixing, band, 1) for band in bands], [*gains[:-1], 1])
    removed += np.float32(gains[-1]) * np.tensordot(mixing, planes, 1)
    removed += layered.astype(np.float32)[:, None, None] * images[-1]
    return _Filtered(removed, layered, lost, float(shapes[-3:].mean()))


def _slopes_with_relief(products: Array, freedom: Array, count: int) -> Array:
    """Return the multiple of the relief that layered air has put in the height and each witness.

    A blurred DEM makes true heights follow the relief too. So a band counts only as far as the leak
    fills it, and the slope is shrunk by what the true shapes could have added to it.
    """
    variances = np.einsum("bii->bi", products) + 1e-20
    leak, observed = variances[:, 1 : 1 + count].mean(axis=1), variances[:, 0]
    true, relief = _FOLLOWS_RELIEF * np.maximum(observed - leak, 0), variances[:, -1]
    weights = 1 / (true + (leak + observed) / freedom)
    slopes = weights @ products[:, : 1 + count, -1] / (weights @ relief)
    usual, bias = np.mean(slopes[1:] ** 2), weights @ np.sqrt(true * relief) / (weights @ relief)
    is_air = min(_LAYERED**2 * usual / (slopes[0] ** 2 + 1e-30), 1)
    return np.asarray(slopes * is_air * usual / (usual + bias**2 + 1e-30))


def _wiener_gains(variances: Array, freedom: Array, count: int) -> tuple[Array, float, Array]:
    """Return each band's gain, the variance that the gains wrongly take, and the true shapes'.

    A broad band holds too few samples to tell its true shapes from its leak. But the DEM's error
    changes gradually with scale, so all bands are judged together, as a hidden Markov chain.
    """
    observed = variances[:, :1] + 1e-12
    noise = variances[:, 1 + count : -1].mean(axis=1, keepdims=True)
    leak = np.maximum(variances[:, 1 : 1 + count].mean(axis=1, keepdims=True) - 1.2 * noise, 0)
    logs = np.linspace(np.log(1e-3 * np.median(observed)) - 3, np.log(10 * observed.max()), 64)
    total = np.exp(logs) + leak + noise
    samples = np.minimum(freedom * count / (count + 1), _MOST_FREEDOM)[:, None]
    likelihood = -samples / 2 * (np.log(total) + observed / total)
    likelihood = np.exp(likelihood - likelihood.max(axis=1, keepdims=True)) + 1e-30
    change = np.subtract.outer(logs, logs) ** 2
    moves = sum(
        share / scale * np.exp(-change / (2 * scale**2))
        for scale, share in ((_USUAL_CHANGE, 1 - _SUDDEN), (_SUDDEN_CHANGE, _SUDDEN))
    )
    chances = likelihood.copy()
    for order in (range(len(leak)), reversed(range(len(leak)))):
        message = np.ones(len(logs))
        for band in order:
            chances[band] *= message
            message = moves @ (message * likelihood[band])
            message /= message.sum()
    chances /= chances.sum(axis=1, keepdims=True)
    ideal = leak / total
    gains = np.sum(chances * ideal, axis=1)
    usual = chances * (np.cumsum(chances, axis=1) - chances < 1 - _RARE)
    lost = np.sum(usual * (ideal**2 * np.exp(logs) + (ideal - gains[:, None]) ** 2 * observed))
    # Neighbouring bands overlap: their variances add up to about half of the whole.
    return gains, 2 * float(lost), np.exp(chances @ logs)
