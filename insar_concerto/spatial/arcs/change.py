"""Find ground that has changed since the DEM was made: what stands above the leak at its own scale.

A pit or a heap may be no higher than the broadest leak, but its flanks are steeper. So at each
octave, from fine to coarse, the slopes of height less DEM are compared with those of the witnesses.
"""

import itertools

import numpy as np
from scipy import ndimage

from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.spatial.arcs import pyramid
from insar_concerto.spatial.arcs.leak import CoarseGrid
from insar_concerto.spatial.arcs.screens import blurred

#: A cell is steep if the square of its slope is this many times the leak's mean, as 5% are by
#: chance.
_STEEP = 3.0
#: A change reaches on through slopes of this square, for up to so many cells; unless its mean
#: excess is above the third, as that of a wall is, which leaves no part unseen.
_FOOT, _FOOT_CELLS, _WALL = 1.7, 4, 6.0
#: A cluster of steep cells is a change if its excess sums to this, in cells of the finest octave.
#: The ridges of real atmosphere stay below it in `benchmarks.planted`.
_MASS = 80.0
#: Each octave has a quarter of the cells of the one before, but neighbouring ones are less alike.
_PER_OCTAVE = 3.0
#: The fewest cells along a side at which an octave is looked at; and the Gaussian, in cells, over
#: which the leak's local size is measured.
_LEAST_SIDE, _LOCAL = 6, 3.0
#: Quantiles of the steepness of the terrain that part it into kinds.
_TERRAINS = (0, 0.4, 0.7, 0.9, 1)
_AROUND = np.ones((3, 3), bool)


def changed_ground(grid: CoarseGrid) -> tuple[Array, Array]:
    """Mark (y, x) the flanks of pits, heaps and buildings; and all that those enclose."""
    relief = np.zeros_like(grid.height) if grid.relief is None else grid.relief
    images = np.array([grid.height, *grid.witnesses, relief])
    sides, marks, seen = np.zeros((3, *grid.known.shape), bool)
    for octave in range(int(np.log2(max(min(marks.shape) / _LEAST_SIDE, 0.5)) + 1)):
        smooth, certainty = pyramid.reduced(images, grid.known & ~seen, octave)
        if np.count_nonzero(certainty > 0.5) < _LEAST_SIDE**2:
            break
        excess = pyramid.enlarged(_steepness(smooth, certainty > 0.5), marks.shape, octave) - _STEEP
        steep = excess > 0  # noise breaks the line of a low wall here and there
        clusters = ndimage.label(steep | ndimage.binary_closing(steep, _AROUND[:2, :2]), _AROUND)[0]
        mass = np.bincount(clusters.ravel(), (np.maximum(excess, 0) * grid.known).ravel())
        is_change = mass > _MASS * _PER_OCTAVE**octave
        is_gentle = is_change & (mass < _WALL * np.bincount(clusters.ravel()))
        feet = ndimage.binary_dilation(
            is_gentle[clusters], _AROUND, _FOOT_CELLS, excess > _FOOT - _STEEP
        )
        flanks = ndimage.label(is_change[clusters] | feet | sides, _AROUND)[0]
        for number, box in enumerate(ndimage.find_objects(flanks), 1):
            marks[box] |= _enclosed(flanks[box] == number)
        sides = flanks > 0
        # Walls, and what is enclosed already, would only blur into wider marks at coarser octaves.
        seen = seen | (is_change & ~is_gentle)[clusters] | ndimage.binary_erosion(marks, _AROUND, 2)
        seen = ndimage.binary_fill_holes(seen)
    return sides, marks


def _steepness(smooth: Array, known: Array) -> Array:
    """Return (y, x): the square of the height's slope over that which the leak gives there."""
    slopes = np.array(np.gradient(smooth, axis=(1, 2)))
    slopes[:, :-1] -= np.median(slopes[:, :-1, known], axis=2)[..., None, None]
    squares = np.sum(slopes**2, axis=0)
    local = np.array([np.mean(squares[1:-1], axis=0), squares[-1], known], np.float32)
    leak, terrain, share = blurred(local * known, _LOCAL)
    leak, terrain = leak / (share + 1e-6), terrain / (share + 1e-6)
    # The DEM's usual errors are no change, and they grow with the steepness of the terrain.
    bounds = np.quantile(terrain[known], _TERRAINS)
    kinds = [
        known & (terrain >= low) & (terrain <= high) for low, high in itertools.pairwise(bounds)
    ]
    quartiles = np.maximum.accumulate([np.quantile(squares[0][kind], 0.25) for kind in kinds])
    middles = np.maximum([np.median(terrain[kind]) for kind in kinds], 1e-12)
    own = np.interp(terrain, middles, quartiles) / -np.log(
        0.75
    )  # squares follow an exponential law
    usual = np.maximum(own, max(np.median(leak[known]), 1e-12))
    return np.asarray(known * squares[0] / np.maximum(leak, usual))


def _enclosed(flanks: Array) -> Array:
    """Mark the cells that have flanks on three sides or more, since one side may be too gentle."""
    sides = np.zeros(flanks.shape, int)
    for axis in (0, 1):
        sides += np.maximum.accumulate(flanks, axis)
        sides += np.flip(np.maximum.accumulate(np.flip(flanks, axis), axis), axis)
    return np.asarray(sides >= 3)
