"""Keep motion that is not steady out of the heights.

    series = design · unknowns + a random walk + white atmosphere

The walk's steps have a small variance that all dates share, and a large one where an increment
stands out, as at an earthquake. Generalised least squares then gives the unknowns. Where the series
is no larger than the atmosphere, the walk is nil, and that is the ordinary fit.
"""

import numpy as np

from insar_concerto.estimate.model import HEIGHT, Model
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
    white = _white_variance(steps[follows])
    usual = np.median(white)
    total = np.einsum("lp,lp->p", left, left) / (len(order) * model.freedom / model.layers)
    sizes = np.abs(steps) / np.sqrt(2 * white)
    moves = (total > _EXCESS * white) | (sizes.max(axis=0) > _OUTLIER)
    index, left, white = index[moves], left[:, moves], white[moves]

    # Both variances set in gradually, so that no edge appears in the heights.
    events = 2 * np.maximum(sizes[:, moves] - _OUTLIER, 0) ** 2
    walk = np.maximum(total[moves] / white - _EXCESS, 0) * _WALK / len(order)
    walk = np.maximum(walk - 2 * events.sum(axis=0) / len(order), 0)
    variances = np.where(follows[:, None], walk + events, _FREE)
    motion, variance = _fit_with_walk(left, model.design[order], variances)
    out = np.zeros((model.layers, len(index)), np.float32)
    out[order] = motion
    white = np.minimum(white, 2 * usual)  # strong motion has raised its estimate
    return index, out, white * np.maximum(variance - model.covariance[HEIGHT, HEIGHT], 0)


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
