"""Keep motion that is not steady out of the heights.

    series = design · unknowns + a smooth curve + a random walk + white atmosphere

The walk's steps have a small variance that all dates share, and a large one where an increment
stands out, as at an earthquake. Generalised least squares then gives the unknowns. Where the series
is no larger than the atmosphere, curve and walk are nil, and that is the ordinary fit.
"""

import numpy as np

from insar_concerto.estimate.model import HEIGHT, VELOCITY, Model
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.spatial.arcs.increments import in_order_of_time, previous_layers

#: A series is unsteady if its variance exceeds that of its white part this many times. White series
#: of 30 dates do so at one pixel in thirty.
_EXCESS = 1.8
#: Standard deviations from which an increment is an event.
_OUTLIER = 3.5
#: Images from which the two parts can be told apart.
_LEAST_IMAGES = 10
#: A random walk of n steps, less its line, has n/15 times the variance of a step.
_WALK = 15.0
#: Dates for each half wave of the smooth curve, which then takes a fifth of the degrees of freedom.
_DATES_A_WAVE = 5
#: Of two estimates of one variance from 20 dates, the second is this much lower one time in six.
_UNLUCKY = 1.2
#: The variance of a step between two parts of a network, which nothing ties.
_FREE = 1e4


def unsteady_motion(series: Array, model: Model, usable: Array) -> tuple[Array, Array, Array]:
    """Return the unsteady pixels, their (layer, pixel) walks, and the variance added to height.

    ``series`` is (layer, pixel) cycles about the mean of the ground around. Only ``usable`` pixels
    are looked at.
    """
    order = in_order_of_time(model)
    order = order[model.parts[order] > 0]
    if len(order) < _LEAST_IMAGES or not usable.any():
        return np.zeros(0, int), series[:, :0], np.zeros(0)
    index, follows = np.flatnonzero(usable), previous_layers(model)[order][1:] >= 0
    unseen = (np.eye(model.layers) - model.columns @ model.gains).astype(np.float32)
    left = unseen[order] @ series[:, index]
    steps = np.diff(left, axis=0) * follows[:, None]
    # Second differences cancel smooth motion, and have three times the variance of first ones.
    bends = np.diff(steps[follows], axis=0) / np.float32(3**0.5)
    white = np.minimum(_white_variance(steps[follows]), _UNLUCKY * _white_variance(bends))
    freedom = len(order) * model.freedom / model.layers
    excess = np.einsum("lp,lp->p", left, left) / (freedom * white) - _EXCESS
    moves = (excess > 0) | (np.abs(steps).max(axis=0) > _OUTLIER * np.sqrt(2 * white))
    stated = np.minimum(white, 2 * np.median(white))[moves]  # strong motion raises the estimate
    index, left, white = index[moves], left[:, moves], white[moves]

    curve, added = _smooth_curve(left, model, order)
    curve *= (share := np.clip(excess[moves] / _EXCESS, 0, 1) * _is_smooth(left, follows))
    left -= curve
    variances = np.where(follows[:, None], _variances_of_steps(left, white, freedom), _FREE)
    walk, variance = _fit_with_walk(left, model.design[order], variances)
    out = np.zeros((model.layers, len(index)), np.float32)
    out[order] = curve + walk
    return (
        index,
        out,
        stated * (share**2 * added + np.maximum(variance - model.covariance[HEIGHT, HEIGHT], 0)),
    )


def _smooth_curve(left: Array, model: Model, order: Array) -> tuple[Array, float]:
    """Fit slow cosines in time beside the model; return them, and what that adds to height's variance."""
    times = model.design[order, VELOCITY]
    waves = np.cos(
        np.pi
        * np.outer(
            (times - times[0]) / np.ptp(times), np.arange(1, len(order) // _DATES_A_WAVE + 1)
        )
    )
    columns = model.columns[order] / np.linalg.norm(model.columns, axis=0)
    gains = np.linalg.pinv(np.column_stack([columns, waves]), 1e-4)
    variance = np.sum(gains[HEIGHT] ** 2) / np.sum(model.design[:, HEIGHT] ** 2)
    # The curve takes the motion's share of the other terms too, so that only height is left.
    fit = np.column_stack([columns, waves])[:, HEIGHT + 1 :] @ gains[HEIGHT + 1 :]
    if model.unknowns > VELOCITY + 1:
        known = slice(VELOCITY + 1, model.unknowns)
        fit -= columns[:, known] @ gains[known]
    return fit.astype(np.float32) @ left, max(variance - model.covariance[HEIGHT, HEIGHT], 0)


def _is_smooth(left: Array, follows: Array) -> Array:
    """Say where no single increment is most of the motion. A curve would ring about such a step."""
    squares = np.diff(left, axis=0)[follows] ** 2
    return np.asarray(squares.max(axis=0) < squares.sum(axis=0) / 2)


def _variances_of_steps(left: Array, white: Array, freedom: float) -> Array:
    """Return the walk's (increment, pixel) variances over the white one.

    They set in gradually, so that no edge appears in the heights.
    """
    events = 2 * np.maximum(np.abs(np.diff(left, axis=0)) / np.sqrt(2 * white) - _OUTLIER, 0) ** 2
    excess = np.einsum("lp,lp->p", left, left) / (freedom * white) - _EXCESS
    return np.asarray(events + np.maximum(_WALK * excess - 2 * events.sum(axis=0), 0) / len(left))


def _white_variance(steps: Array) -> Array:
    """Return each pixel's variance of the white part, from its smaller steps and from the scene's.

    A Gaussian's values within 2.5 standard deviations have 0.91 of its variance.
    """
    usual = np.median(np.abs(steps[:, :: max(steps.shape[1] // 1024, 1)]))
    variance = np.full(steps.shape[1], (usual / 0.6745) ** 2 + 1e-12, np.float32)
    floor, squares = variance / 2, steps**2
    for _ in range(2):
        variance = np.minimum(squares, 2.5**2 * variance).mean(axis=0) / 0.98
    return np.asarray(np.maximum(variance, floor) / 2)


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
