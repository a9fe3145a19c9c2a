"""What the nodes around each pixel lead one to expect of it."""

import numpy as np

from insar_concerto.estimate.model import HEIGHT
from insar_concerto.estimate.simd.compiler import Array, formula, kernel
from insar_concerto.spatial.arcs.tile import Tile


def surroundings(tile: Tile, nearest: Array) -> tuple[Array, Array]:
    """Return the middle of each pixel's surroundings, and (unknown, hint, pixel) others in them."""
    if tile.shape is None:
        return nearest, nearest[:, None][:, :0]
    middle, other = np.empty((2, len(nearest), *tile.shape))
    for k, row in enumerate(nearest):
        _look_around(np.pad(row.reshape(tile.shape), 1, "edge"), middle[k], other[k])
    other[HEIGHT + 1 :] = middle[HEIGHT + 1 :]
    hints = np.stack([nearest, other.reshape(nearest.shape)], axis=1)
    return middle.reshape(nearest.shape), hints


@kernel
def _look_around(padded: Array, middle: Array, other: Array) -> None:
    """Find the median of each 3 × 3 window, and the value in it furthest from that."""
    for y in range(middle.shape[0]):
        above, here, below = padded[y], padded[y + 1], padded[y + 2]
        for x in range(middle.shape[1]):
            low_a, mid_a, high_a = _sorted(above[x], here[x], below[x])
            low_b, mid_b, high_b = _sorted(above[x + 1], here[x + 1], below[x + 1])
            low_c, mid_c, high_c = _sorted(above[x + 2], here[x + 2], below[x + 2])
            lows, highs = _sorted(low_a, low_b, low_c), _sorted(high_a, high_b, high_c)
            median = _sorted(lows[2], _sorted(mid_a, mid_b, mid_c)[1], highs[0])[1]
            middle[y, x] = median
            other[y, x] = lows[0] if median - lows[0] > highs[2] - median else highs[2]


@formula
def _sorted(a: float, b: float, c: float) -> tuple[float, float, float]:
    return min(a, b, c), max(min(a, b), min(max(a, b), c)), max(a, b, c)
