"""Find the open ground among heights above a DEM, when many of them are roofs and walls."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from insar_concerto.estimate.simd.compiler import Array

#: From the median of absolute values to the standard deviation of a Gaussian.
MAD = 1.4826
#: Heights are built up if their top tenth is this many times as far from the median as the bottom,
#: or if the median is this many deviations above a peak at the bottom.
_BUILT_UP = 1.5
#: The lowest peak of the histogram that reaches this share of the highest is the ground.
_LEAST_PEAK = 0.35
#: Shares of that peak on its lower flank, and the standard deviations at which a Gaussian has them.
_FLANK, _FLANK_DEVIATIONS = (0.25, 0.75), (1.665, 0.759)
#: The doubt of a level from the flank, as a share of its distance from the median. Measured on
#: simulated scatterers in dense towns.
_DOUBT = 0.15
#: Another level lies this many times two deviations from the ground, and has so many cells.
_APART, _LEAST_RIVAL = 3.0, 8
#: Its odds are its share of the rim over that of the ground, to the power of the second. Roofs are
#: commoner than floors of pits, so a lower level counts the first times more and a higher one less.
_LOWER, _DECISIVE = 3.0, 4.0
_LEAST_HEIGHTS, _MOST_HEIGHTS, _BINS = 200, 16384, 120


@dataclass(frozen=True)
class Ground:
    """The heights of the open ground, in metres."""

    level: float
    deviation: float
    #: The standard deviation of the level.
    doubt: float = 0.0


def find_ground(heights: Array) -> Ground:
    """Clip about the median; in a town, fit the histogram's lower flank, where nothing is built."""
    values = kept = heights[:: max(len(heights) // _MOST_HEIGHTS, 1)]
    for _ in range(3):
        level = float(np.median(kept))
        deviation = MAD * float(np.median(np.abs(kept - level)))
        kept = values[np.abs(values - level) <= 3 * deviation + 1e-9]
    lowest, low, median, high = np.quantile(values, [0.02, 0.1, 0.5, 0.9])
    if len(values) < _LEAST_HEIGHTS or median == low:
        return Ground(level, deviation)

    below = median - lowest
    counts, edges = np.histogram(values, _BINS, (lowest - below / 2, median + below / 2))
    density = ndimage.gaussian_filter1d(counts.astype(float), 40 / len(values) ** 0.3)
    falling = np.append(density[1:] < density[:-1], True)
    peak = int(np.argmax(falling & (density >= _LEAST_PEAK * density.max())))
    flank, middles = np.maximum.accumulate(density[: peak + 1]), (edges[1:] + edges[:-1]) / 2
    foot, shoulder = np.interp(np.multiply(_FLANK, density[peak]), flank, middles[: peak + 1])
    spread = (shoulder - foot) / (_FLANK_DEVIATIONS[0] - _FLANK_DEVIATIONS[1])
    found = min(shoulder + _FLANK_DEVIATIONS[1] * spread, level)
    is_skewed = high - median > _BUILT_UP * (median - low)
    crowds_at_the_bottom = density[peak] == density.max() and median - found > _BUILT_UP * spread
    if not (is_skewed or crowds_at_the_bottom):
        return Ground(level, deviation)
    return Ground(float(found), min(float(spread), deviation), _DOUBT * float(median - found))


def rival_level(heights: Array, known: Array, ground: Ground) -> tuple[float, float]:
    """Weigh the ground against the fullest other level; return a shift, and the variance it leaves.

    A window is cut around its roof or its pit, so the open ground is what lies along its rim.
    """
    rim, width = (
        known & ~ndimage.binary_erosion(ndimage.binary_fill_holes(known)),
        2 * ground.deviation,
    )
    values = heights[rim] - ground.level
    others = np.sort(values[np.abs(values) > _APART * width])
    if len(others) < _LEAST_RIVAL:
        return 0.0, 0.0
    counts = others.searchsorted(others + width, "right") - others.searchsorted(others - width)
    worth = (
        counts * np.where(others < 0, _LOWER, 1 / _LOWER) / (1 + np.sum(np.abs(values) <= width))
    )
    rise = float(np.median(others[np.abs(others - others[worth.argmax()]) <= width]))
    chance = 1 / (1 + worth.max() ** -_DECISIVE)
    return rise * (chance > 0.5), float(
        rise**2 * min(chance, 1 - chance) + (chance > 0.5) * width**2
    )
