"""The little that levelling the scene needs to know of a solved tile."""

from dataclasses import dataclass

import numpy as np

from insar_concerto.estimate.model import HEIGHT
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.spatial.arcs.history import TRUSTED_ODDS
from insar_concerto.spatial.arcs.stitching import Guess
from insar_concerto.stack.arcs.tiling import Cut

#: Standard deviations from its cell's median height beyond which a pixel is left out of the mean.
_OFF_THE_CELL = 4.0
#: The odds against a reference above which it is refused, unless so many neighbours vouch for it.
_REFERENCE_ODDS, _LEVEL_NEIGHBOURS = 0.03, 2
#: The odds against it up to which neighbours on a slope may vouch for it too.
_LIKELY_ODDS = 0.5


@dataclass(frozen=True)
class CellMeans:
    """The trusted pixels of the coarse grid's cells. Arrays end in the cells."""

    place: Array  #: (2, cell)
    region: Array
    count: Array
    values: Array  #: the unknowns and the witnesses
    noise: Array  #: the variance of the mean height
    dem: Array
    shortfall: Array  #: as in `History`


@dataclass(frozen=True)
class TileReference:
    """The reference as its tile solved it. Without a region, it is in noise."""

    region: int
    position: Array
    values: Array
    variance: Array
    #: The odds that it is wrong where its neighbours are not.
    odds: float
    motion_odds: float
    scale: float
    dem: float
    #: The number of the nearest pixel that would serve, if there is one.
    better: int | None


@dataclass(frozen=True)
class TileSummary:
    """What the scene needs to know of a tile. Region 0 is no region."""

    counts: Array  #: (region,) trusted pixels
    followed: Array  #: (region,) those among them whose motion is sure; never quite zero
    means: Array  #: (region, value) of those
    guesses: list[Guess]
    cells: CellMeans
    reference: TileReference | None
    #: As the tile measured them: each layer's typical variance, the redundancy, and the reach.
    layer_variances: Array
    redundancy: float
    reach: Array


def cell_means(places: Array, kept: Array, values: Array, arrays: dict[str, Array]) -> CellMeans:
    """Average each cell's pixels near its median height, so that no roof mixes with the ground."""
    places, height, region = places.astype(np.int64), values[HEIGHT, kept], arrays["region"][kept]
    key = places[0] << 32 | places[1]
    order = np.argsort(height)
    order = order[np.argsort(key[order], kind="stable")]
    starts = np.flatnonzero(np.diff(key[order], prepend=-1))
    sizes = np.diff(starts, append=len(order))
    middle, cell = order[starts + (sizes - 1) // 2], np.empty(len(order), np.intp)
    cell[order] = np.repeat(np.arange(len(starts)), sizes)
    variance = arrays["variance"][HEIGHT, kept]
    near = (height - height[middle][cell]) ** 2 <= _OFF_THE_CELL**2 * 2 * variance
    near &= region == region[middle][cell]
    cell, kept, count = cell[near], kept[near], np.bincount(cell[near], minlength=len(starts))

    def mean(row: Array) -> Array:
        return np.asarray(np.bincount(cell, row[kept], len(starts)) / count, np.float32)

    return CellMeans(
        place=places[:, middle].astype(np.int32),
        region=region[middle],
        count=count.astype(np.int32),
        values=np.array([mean(row) for row in values]),
        noise=mean(arrays["variance"][HEIGHT]) / count.astype(np.float32),
        shortfall=mean(arrays["shortfall"]),
        dem=mean(arrays["dem"]) if "dem" in arrays else np.zeros(len(starts), np.float32),
    )


def reference_in(
    number: int | None,
    cycle: float,
    part: Cut,
    trusted: Array,
    values: Array,
    arrays: dict[str, Array],
) -> TileReference | None:
    """Return the pixel of this ``number`` as a reference, if it is the tile's own."""
    found = np.flatnonzero(part.own & (part.numbers == number))
    if number is None or not found.size:
        return None
    pixel, variance = found[0], arrays["variance"][:, found[0]]
    distance = np.hypot(*(part.positions - part.positions[:, [pixel]]))
    odds = float(arrays["rival_odds"][pixel] + arrays["noise_odds"][pixel])
    # One whose own fit is unlucky is as good as the trusted pixels that it is level with.
    alike = max(4 * np.sqrt(variance[HEIGHT]), cycle / 2 * (odds < _LIKELY_ODDS))
    level = np.abs(values[HEIGHT] - values[HEIGHT, pixel]) < alike
    beside = (arrays["rival_odds"] + arrays["noise_odds"])[trusted & level & (distance < 1.5)]
    odds = min(odds, float(np.median(beside))) if len(beside) >= _LEVEL_NEIGHBOURS else odds
    good = np.flatnonzero(arrays["rival_odds"] + arrays["noise_odds"] < TRUSTED_ODDS / 10)
    return TileReference(
        region=int(arrays["region"][pixel]) if odds <= _REFERENCE_ODDS else 0,
        position=part.positions[:, pixel],
        values=values[:, pixel].astype(float),
        variance=variance,
        odds=odds,
        motion_odds=float(arrays["motion_odds"][pixel]),
        scale=float(arrays["scale"][pixel]),
        dem=float(arrays["dem"][pixel]) if "dem" in arrays else 0.0,
        better=int(part.numbers[good[distance[good].argmin()]]) if good.size else None,
    )
