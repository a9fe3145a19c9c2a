"""Take the atmosphere out of unwrapped series: what is smooth in space and not in time."""

import numpy as np
from scipy import ndimage

from insar_concerto.estimate.model import VELOCITY, Model
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.spatial.arcs.increments import in_order_of_time
from insar_concerto.spatial.arcs.screens import Cells, blurred

#: Dates of the running median, which keeps a step and the seasons.
_DATES = 7
#: A step must be this many deviations of an increment, which is five of its own.
_STEP = 2.5
#: The atmosphere's smoothing: the side of a cell in pixels, or in the usual spacing of points, and
#: the Gaussian's standard deviation in cells. Together they make 12 pixels.
_CELL, _POINT_CELL, _WIDTH = 4.0, 1.0, 3.0


def without_atmosphere(left: Array, positions: Array, weights: Array, model: Model) -> Array:
    """Return (layer, pixel) residuals of a fit less their atmosphere, with no slope in time.

    ``positions`` is (2, pixel), as in `Tile`. Only pixels with ``weights`` tell the atmosphere.
    """
    side = _CELL if positions.dtype.kind == "i" else _POINT_CELL
    side = max(side, float(np.sqrt(np.prod(np.ptp(positions, axis=1) + 1) / 2**16)))
    # Cells lie alike in all tiles.
    corner = positions.min(axis=1, keepdims=True) // side * side
    cells = Cells.over(np.hstack([positions, corner]), side, None)
    sums = cells.sums(np.vstack([left * weights, weights]), slice(-1)).reshape(len(left) + 1, -1)

    order = in_order_of_time(model)
    for part in range(1, model.parts.max() + 1):
        layers = order[model.parts[order] == part]
        level = _without_trend(_without_step(sums[layers]), model.design[layers, VELOCITY])
        sums[layers] = level - ndimage.median_filter(level, (_DATES, 1), mode="reflect")
    smooth = blurred(sums.reshape(-1, *cells.shape), _WIDTH)
    atmosphere = smooth[:-1] / (smooth[-1] + np.float32(1e-6))

    motion = model.only(range(VELOCITY, model.unknowns))
    unseen = (np.eye(model.layers) - motion.columns @ motion.gains).astype(np.float32)
    return np.asarray(unseen @ (left - cells.read(atmosphere, np.arange(left.shape[1]))))


def _without_step(series: Array) -> Array:
    """Take out each cell's largest sudden step, which a median of noisy dates would round off."""
    if len(series) < 2 * _DATES:
        return series
    steps, each, half = np.diff(series, axis=0), np.arange(series.shape[1]), _DATES // 2 + 1
    steps -= np.median(steps, axis=0)
    # What stays of each increment: the mean of the dates after it, less that of those before.
    taps = 1 - np.abs(np.arange(1 - half, half)) / half
    lasting = ndimage.convolve1d(steps, taps, axis=0, mode="constant")
    date = np.abs(lasting + steps).argmax(axis=0)
    size, noise = lasting[date, each], np.median(np.abs(steps), axis=0) / 0.6745
    is_step = (np.abs(size) > _STEP * noise) & (steps[date, each] * size > size**2 / 2)
    return np.asarray(
        series - (np.arange(len(series))[:, None] > date) * size * is_step, np.float32
    )


def _without_trend(series: Array, times: Array) -> Array:
    """Take out the median rate, since a running median cuts the corners of a step on a slope."""
    lag = min(_DATES // 2, len(times) - 1)
    spans = (times[lag:] - times[:-lag]).astype(np.float32)
    rates = (series[lag:] - series[:-lag])[spans != 0] / spans[spans != 0, None]
    return np.asarray(
        series - np.outer(times, np.median(rates, axis=0)) if len(rates) else series, "f4"
    )
