"""Take the atmosphere out of unwrapped series: what is smooth in space and not in time."""

import numpy as np
from scipy import ndimage

from insar_concerto.estimate.model import VELOCITY, Model
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.spatial.arcs.increments import in_order_of_time
from insar_concerto.spatial.arcs.screens import Cells, blurred

#: Dates of the running median, which keeps a step and the seasons.
_DATES = 7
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
    place, size = cells.holding(slice(-1)), cells.shape[0] * cells.shape[1]
    total = np.bincount(place, weights, size)
    sums = np.array([np.bincount(place, row * weights, size) for row in left], np.float32)

    order = in_order_of_time(model)
    for part in range(1, model.parts.max() + 1):
        layers = order[model.parts[order] == part]
        level = _without_trend(sums[layers], model.design[layers, VELOCITY])
        sums[layers] = level - ndimage.median_filter(level, (_DATES, 1), mode="reflect")
    smooth = blurred(np.vstack([sums, total], dtype=np.float32).reshape(-1, *cells.shape), _WIDTH)
    atmosphere = smooth[:-1] / (smooth[-1] + np.float32(1e-6))

    motion = model.only(range(VELOCITY, model.unknowns))
    unseen = (np.eye(model.layers) - motion.columns @ motion.gains).astype(np.float32)
    return np.asarray(unseen @ (left - cells.read(atmosphere, np.arange(len(place)))))


def _without_trend(series: Array, times: Array) -> Array:
    """Take out the median rate, since a running median cuts the corners of a step on a slope."""
    lag = min(_DATES // 2, len(times) - 1)
    spans = (times[lag:] - times[:-lag]).astype(np.float32)
    rates = (series[lag:] - series[:-lag])[spans != 0] / spans[spans != 0, None]
    return np.asarray(
        series - np.outer(times, np.median(rates, axis=0)) if len(rates) else series, "f4"
    )
