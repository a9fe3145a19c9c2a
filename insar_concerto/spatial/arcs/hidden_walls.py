"""Walls that cannot be seen, because their height is so near a repeat of the phases.

What lies behind such a wall is joined to the ground without a trace. Two things betray them. A wall
whose height changes shows in part, as a line that ends in the open. And where many walls are only
just seen, about as many are not.
"""

import numpy as np
from scipy import ndimage

from insar_concerto.estimate.model import HEIGHT
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.spatial.arcs.borders import Borders, Expectation, solve_steps
from insar_concerto.spatial.arcs.regions import Regions
from insar_concerto.spatial.arcs.tile import Tile
from insar_concerto.spatial.arcs.walls import steps_around

#: In spreads of the gentle steps: walls lower than the first are missed, and those up to the
#: second are only just seen. Measured on simulated towns with two layers.
_UNSEEN, _JUST_SEEN = 3.0, 9.0
#: Arcs of the wall that stands for all; and the odds against it below which nothing can hide.
_TRIAL_ARCS, _NEGLIGIBLE = 8, 3e-3
#: Nodes, a small house, taken to be hidden in any case: a tiny region cannot show that none is.
_GRANTED_AREA = 12
#: A wall stands out if, over this many arcs side by side, its median step beyond the slope is this
#: many times the mean one in a window of this side.
_ALONG, _STANDS_OUT, _AROUND = 3, 1.8, 15
#: Pixels that a line must span to be a wall and not noise.
_LEAST_LENGTH = 12
#: The share of a tile near such lines at which they are cliffs, which may run on anywhere.
_EVERYWHERE = 0.15
#: Nodes that a region needs for the lines in it to count, and pixels from its edge that they keep.
_LEAST_REGION, _SHORE = 48, 2


def odds_of_hidden_walls(
    tile: Tile, sure: Regions, borders: Borders, expected: Expectation, spread: float
) -> Array:
    """Return (pixel,) odds of lying behind an unseen wall. ``borders`` part the sure regions."""
    step = (_UNSEEN + _JUST_SEEN) / 2 * spread
    # A wall that is seen has all its arcs to tell a near repeat. One that hides had single arcs.
    unseen, seen = (_odds_of_a_repeat(tile, expected, step, arcs) for arcs in (1, _TRIAL_ARCS))
    odds = np.zeros(len(tile), np.float32)
    if unseen > _NEGLIGIBLE:
        just_seen = _area_just_seen(tile, sure, borders, expected, spread)
        hidden = just_seen * _UNSEEN / (_JUST_SEEN - _UNSEEN) + _GRANTED_AREA
        odds += unseen / (1 + unseen) * hidden / sure.sizes.max()
    if seen > _NEGLIGIBLE:
        odds += seen * _near_open_walls(tile, sure, spread)
    return odds


def _odds_of_a_repeat(tile: Tile, expected: Expectation, step: float, arcs: int) -> float:
    """Return the odds that a wall which looks this low is in truth another, higher one."""
    sample = tile.weights[:, :: max(len(tile) // 1024, 1)]
    typical = [np.median(layer[layer > 0]) / 2 if layer.any() else 0 for layer in sample]
    weight = np.array(typical, np.float32)[:, None]
    wall = Borders(
        regions=np.array([[0], [1]]),
        count=np.full(1, arcs, np.float32),
        gap=np.zeros((tile.model.columns.shape[1], 1)),
        phase=(step * tile.model.design[:, [HEIGHT]]).astype(np.float32),
        length=arcs * weight,
        weight=arcs * weight,
        power=arcs * np.sum(weight**2, axis=0),
        screen_variance=np.zeros(1, np.float32),
        doubt=np.zeros(1),
    )
    return float(np.exp(-solve_steps(wall, tile, expected).margin[0]))


def _area_just_seen(
    tile: Tile, sure: Regions, borders: Borders, expected: Expectation, spread: float
) -> float:
    """Return the nodes that stand behind a low wall from the largest region."""
    largest = sure.sizes.argmax()
    walls = (borders.regions == largest).any(axis=0) & (borders.count >= _TRIAL_ARCS)
    borders = borders[np.flatnonzero(walls & (borders.screen_variance == 0))]
    steps = solve_steps(borders, tile, expected)
    behind = sure.sizes[borders.regions.sum(axis=0) - largest]
    return float(behind[np.abs(steps.values[HEIGHT]) < _JUST_SEEN * spread].sum())


def _near_open_walls(tile: Tile, sure: Regions, spread: float) -> Array:
    """Mark the pixels that are as near to a wall within their own region as that wall is long."""
    assert tile.shape is not None
    label, side = sure.label.reshape(tile.shape), 2 * _SHORE + 1
    inland = ndimage.minimum_filter(label, side) == ndimage.maximum_filter(label, side)
    inland &= sure.sizes[label] >= _LEAST_REGION
    heights, marks = sure.values[HEIGHT].reshape(tile.shape), np.zeros(tile.shape, bool)
    for image, mark, inner in (heights, marks, inland), (heights.T, marks.T, inland.T):
        steps = np.diff(image, axis=1).astype(np.float32)
        around = steps_around(steps)  # at a ridge, the step lies between those on either side
        excess = steps - np.clip(steps, around.min(axis=0), around.max(axis=0))
        excess *= inner[:, 1:] | inner[:, :-1]
        # The median along a wall ignores single wrong pixels; rough ground has a scale of its own.
        along = np.abs(ndimage.median_filter(excess, (_ALONG, 1)))
        rough = np.minimum(np.abs(steps - around.mean(axis=0)), _JUST_SEEN * spread)
        found = along > _STANDS_OUT * np.maximum(ndimage.uniform_filter(rough, _AROUND), spread)
        mark[:, 1:] |= found
        mark[:, :-1] |= found
    marks = ndimage.binary_dilation(marks, np.ones((3, 3)))
    lines = ndimage.label(marks & inland, np.ones((3, 3)))[0]
    near = np.zeros(tile.shape, bool)
    for number, box in enumerate(ndimage.find_objects(lines), 1):
        length = int(np.hypot(*(span.stop - span.start for span in box)))
        if length >= _LEAST_LENGTH:
            wider = tuple(slice(max(span.start - length, 0), span.stop + length) for span in box)
            near[wider] |= ndimage.distance_transform_edt(lines[wider] != number) <= length
    return np.asarray(near.ravel() | (near.mean() > _EVERYWHERE))
