"""Keep motion that is not steady out of the heights.

    series = design · unknowns + a smooth curve + a random walk + white atmosphere

The walk's steps have a small variance that all dates share, and a large one where an increment
stands out, as at an earthquake. Generalised least squares then gives the unknowns. Where the series
is no larger than the atmosphere, curve and walk are nil, and that is the ordinary fit.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from insar_concerto.estimate.model import HEIGHT, VELOCITY, Model
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.spatial.arcs import pyramid
from insar_concerto.spatial.arcs.increments import in_order_of_time, previous_layers
from insar_concerto.spatial.arcs.screens import Cells

#: A series is unsteady if its variance exceeds that of its white part this many times. White series
#: of 30 dates do so at about one pixel in thirty.
_EXCESS = 1.8
#: Standard deviations from which an increment is an event, as one in 2,000 is by chance.
_OUTLIER = 3.5
#: Images from which the parts can be told apart.
_LEAST_IMAGES = 8
#: A random walk of n steps, less its line, has n/15 times the variance of a step.
_WALK = 15.0
#: The surroundings of a cell are so many octaves broader. Against them the bar is twice as high,
#: since most cells that would pass it are steady.
_SURROUNDINGS = 3
#: Dates for each half wave of the smooth curve, which then takes a fifth of the degrees of freedom.
_DATES_A_WAVE = 5
#: Second differences give a noisier variance than first ones, so they count only if lower by this.
_UNLUCKY = 1.2
#: The variance of a step between two parts of a network, which nothing ties.
_FREE = 1e4


class _Dates(NamedTuple):
    """The images of a model in order of time."""

    model: Model
    order: Array
    follows: Array  #: (increment,) whether its two images are in one part

    @property
    def freedom(self) -> float:
        return len(self.order) * self.model.freedom / self.model.layers


class _Sizes(NamedTuple):
    """What some series hold. Arrays end in the pixels."""

    white: Array  #: the variance of the white part
    excess: Array  #: the whole variance over that, less `_EXCESS`
    scores: Array  #: (increment, pixel) sizes in standard deviations of the white part


def unsteady_motion(
    series: Array, model: Model, cells: Cells, trusted: Array
) -> tuple[Array, Array, Array]:
    """Return the unsteady pixels, their (layer, pixel) motion, and the variance added to height.

    ``series`` is (layer, pixel) cycles about the median of their region, and the pixels lie on
    these coarse ``cells``. The motion is measured against the steady, ``trusted`` ground around,
    which has much the same atmosphere.
    """
    order = in_order_of_time(model)
    order, nothing = order[model.parts[order] > 0], (np.zeros(0, int), series[:, :0], np.zeros(0))
    dates = _Dates(model, order, previous_layers(model)[order][1:] >= 0)
    if dates.follows.sum() < _LEAST_IMAGES or not trusted.any():
        return nothing
    unseen = (np.eye(model.layers) - model.columns @ model.gains).astype(np.float32)[order]
    means, known = cells.means(series, np.flatnonzero(trusted))
    means = np.tensordot(unseen, means, 1)
    moves = _moving_cells(means, known, dates)
    index = np.flatnonzero(moves.ravel()[cells.holding(slice(None))])
    if not index.size:
        return nothing
    left = unseen @ series.take(index, axis=1)
    left -= cells.read(_interpolated(means, known & ~moves, 0), index)

    sizes, (curve, added) = _sizes(left, dates), _smooth_curve(left, dates)
    squares = sizes.scores**2  # a curve would ring about one step that is most of the motion
    share = np.clip(sizes.excess / _EXCESS, 0, 1) * (squares.max(axis=0) < squares.sum(axis=0) / 2)
    # What the curve would do to the height is in doubt as long as only a share of it is taken.
    undecided = share * (1 - share) * (model.gains[HEIGHT, order].astype(np.float32) @ curve) ** 2
    curve *= share
    left -= curve
    variances = _variances_of_steps(_sizes(left, dates, sizes.white), dates)
    walk, variance = _fit_with_walk(left, model.design[order], variances)
    motion = np.zeros((model.layers, len(index)), np.float32)
    motion[order] = curve + walk
    added = share**2 * added + np.maximum(variance - model.covariance[HEIGHT, HEIGHT], 0)
    usual = np.median(_sizes(means[:, known], dates).white)  # strong motion raises the estimate
    return index, motion, np.minimum(sizes.white, 2 * usual) * added + undecided


def _moving_cells(means: Array, known: Array, dates: _Dates) -> Array:
    """Mark the cells whose (layer, y, x) series are unsteady in the tile or their surroundings."""
    moves = np.zeros(known.shape, bool)
    for octaves in (None, _SURROUNDINGS, _SURROUNDINGS):
        left = means if octaves is None else means - _interpolated(means, known & ~moves, octaves)
        sizes = _sizes(left[:, known], dates)
        moves[known] |= sizes.excess > (0 if octaves is None else _EXCESS)
        moves[known] |= sizes.scores.max(axis=0) > _OUTLIER + 1
    return np.asarray(ndimage.binary_dilation(moves, np.ones((3, 3))))


def _interpolated(images: Array, known: Array, octaves: int) -> Array:
    """Return (layer, y, x) images with their gaps filled, and without their finest octaves."""
    bands, _ = pyramid.split(images, known)
    kept = np.arange(len(bands)) >= min(octaves, len(bands) - 1)
    return np.ascontiguousarray(pyramid.merge(bands, kept))


def _sizes(left: Array, dates: _Dates, white: Array | None = None) -> _Sizes:
    """Measure (layer, pixel) residuals of the ordinary fit, whose white part may be known."""
    steps = _without_the_fit(np.diff(left, axis=0)[dates.follows], dates)
    if white is None:
        # Second differences cancel smooth motion, and have three times the variance of first ones.
        bends = np.diff(steps, axis=0) / np.float32(3**0.5)
        white = np.minimum(_white_variance(steps), _UNLUCKY * _white_variance(bends))
    excess = np.einsum("lp,lp->p", left, left) / (dates.freedom * white) - _EXCESS
    return _Sizes(white, excess, np.abs(steps) / np.sqrt(2 * white))


def _without_the_fit(steps: Array, dates: _Dates) -> Array:
    """Take the unknowns out of the increments, as all but the largest of each series tell them."""
    columns = np.diff(dates.model.design[dates.order], axis=0)[dates.follows]
    columns /= np.linalg.norm(columns, axis=0) + 1e-30
    unseen = (np.eye(len(columns)) - columns @ np.linalg.pinv(columns)).astype(np.float32)
    steps, each = unseen @ steps, np.arange(steps.shape[1])
    largest = np.abs(steps).argmax(axis=0)
    size = steps[largest, each] / np.maximum(np.diag(unseen), 0.1)[largest]
    steps -= unseen[:, largest] * size
    steps[largest, each] = size
    return np.asarray(steps)


def _white_variance(steps: Array) -> Array:
    """Return each series' variance of the white part, from its smaller steps and from all others'.

    A Gaussian's squares, cut off at 2.5 standard deviations, have 0.98 of its variance.
    """
    usual = np.median(np.abs(steps[:, :: max(steps.shape[1] // 1024, 1)]))
    variance = np.full(steps.shape[1], (usual / 0.6745) ** 2 + 1e-12, np.float32)
    floor, squares = variance / 2, steps**2
    for _ in range(2):
        variance = np.minimum(squares, 2.5**2 * variance).mean(axis=0) / 0.98
    return np.asarray(np.maximum(variance, floor) / 2)


def _smooth_curve(left: Array, dates: _Dates) -> tuple[Array, float]:
    """Fit slow cosines beside the model; return them, and what that adds to height's variance."""
    model, times = dates.model, dates.model.design[dates.order, VELOCITY]
    turns = np.arange(1, len(times) // _DATES_A_WAVE + 1)
    waves = np.cos(np.pi * np.outer((times - times[0]) / np.ptp(times), turns))
    lengths = np.linalg.norm(model.columns, axis=0)
    columns = np.column_stack([model.columns[dates.order] / lengths, waves])
    gains = np.linalg.pinv(columns, 1e-4)
    variance = np.sum(gains[HEIGHT] ** 2) / lengths[HEIGHT] ** 2
    # The line and the common phases belong to the curve. Height and the known terms do not.
    own = np.setdiff1d(np.arange(len(gains)), [HEIGHT, *range(VELOCITY + 1, model.unknowns)])
    curve = (columns[:, own] @ gains[own]).astype(np.float32) @ left
    return curve, max(variance - model.covariance[HEIGHT, HEIGHT], 0)


def _variances_of_steps(sizes: _Sizes, dates: _Dates) -> Array:
    """Return the walk's (increment, pixel) variances over the white one.

    They set in gradually, so that no edge appears in the heights.
    """
    events = 2 * np.maximum(sizes.scores - _OUTLIER, 0) ** 2
    # A step in the middle of a series leaves a sixteenth of its square in the variance about a
    # line.
    explained = _WALK / 8 * np.sum(sizes.scores**2, axis=0, where=events > 0)
    variances = np.full((len(dates.follows), events.shape[1]), _FREE, np.float32)
    variances[dates.follows] = events + np.maximum(_WALK * sizes.excess - explained, 0) / len(
        dates.order
    )
    return variances


def _fit_with_walk(series: Array, design: Array, variances: Array) -> tuple[Array, Array]:
    """Return the likeliest walk in a series, and the variance of the height that is fitted with it.

    The increments' covariance is tridiagonal, with 2 + the walk's variance on its diagonal and −1
    beside that. It is solved by elimination, for all pixels at once.
    """
    spans = np.ptp(design, axis=0)
    columns = np.diff(design / spans, axis=0)
    eliminated = np.empty((len(columns), len(spans) + 1, series.shape[1]), np.float32)
    eliminated[:, :-1], eliminated[:, -1] = columns[..., None], np.diff(series, axis=0)
    pivots = (2 + variances).astype(np.float32)
    for k in range(1, len(columns)):
        eliminated[k] += eliminated[k - 1] / pivots[k - 1]
        pivots[k] -= 1 / pivots[k - 1]
    weighted = eliminated / pivots[:, None]
    normal = np.einsum("kip,kjp->pij", weighted[:, :-1], eliminated).astype(float)
    covariance = np.linalg.inv(normal[..., :-1] + 1e-9 * np.eye(len(spans)))
    values = np.einsum("pij,pj->ip", covariance, normal[..., -1]).astype(np.float32)
    pulls = weighted[:, -1] - np.einsum("kip,ip->kp", weighted[:, :-1], values)
    for k in reversed(range(len(columns) - 1)):
        pulls[k] += pulls[k + 1] / pivots[k]
    walk = np.cumsum(np.pad(variances * pulls, ((1, 0), (0, 0))), axis=0)
    return walk, covariance[:, HEIGHT, HEIGHT] / spans[HEIGHT] ** 2
