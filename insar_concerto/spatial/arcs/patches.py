"""Find patches of nodes that agree with each other on a wrong height.

Their screens would come from each other, and would make the wrong height fit. So the nodes are
first judged by broad screens, which come mostly from outside any patch.
"""

import numpy as np

from insar_concerto.estimate.joint.modes import fit_modes, residuals_of
from insar_concerto.estimate.joint.periodogram import find_peaks, make_grid
from insar_concerto.estimate.joint.prior import Prior
from insar_concerto.estimate.model import HEIGHT
from insar_concerto.estimate.noise.model import TAU
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.spatial.arcs.regions import Regions
from insar_concerto.spatial.arcs.screens import Cells, blurred
from insar_concerto.spatial.arcs.tile import Tile

#: The broad screens: the side of a cell in usual edges, and their Gaussian in cells. Together they
#: take in several hundred nodes.
_CELL, _WIDTH = 4.0, 2.5
#: Nodes with a temporal coherence below this under the broad screens are searched again.
_FITS_WELL = 0.85
#: Another height must leave at most this share of the cost. With 8 degrees of freedom, chance
#: does that for about one wrong height in a hundred.
_MUCH_BETTER = 0.5


def fit_another_height(tile: Tile, regions: Regions, nodes: Array, usual_edge: float) -> Array:
    """Say which nodes of the largest region fit another height much better under broad screens."""
    label, model, found = regions.label[nodes], tile.model, np.zeros(len(nodes), bool)
    index = np.flatnonzero(label == np.bincount(label).argmax())
    weights = tile.weights[:, nodes[index]]
    left = residuals_of(tile.cycles[:, nodes[index]], model, regions.values[:, nodes[index]])
    left -= _broad_screens(left, weights, tile.positions[:, nodes[index]], _CELL * usual_edge)
    own = fit_modes(left, weights, model, np.zeros((model.unknowns, 1, len(index)))).cost[0]

    poor = np.flatnonzero(TAU**2 / 2 * own > (1 - _FITS_WELL) * weights.sum(axis=0))
    if poor.size:
        left, weights = left[:, poor], weights[:, poor]
        peaks = find_peaks(left, weights, make_grid(model, Prior.flat(tile.reach)), 1)
        other = fit_modes(left, weights, model, peaks)
        elsewhere = np.abs(other.values[HEIGHT, 0]) > model.cycles[HEIGHT] / 2
        found[index[poor]] = elsewhere & (other.cost[0] < _MUCH_BETTER * own[poor])
    return found


def _broad_screens(cycles: Array, weights: Array, positions: Array, side: float) -> Array:
    cells, angles = Cells.over(positions, side, None), np.float32(TAU) * cycles
    sums = cells.sums(np.vstack([weights * np.sin(angles), weights * np.cos(angles)]))
    smooth = cells.read(blurred(sums, _WIDTH), np.arange(cycles.shape[1]))
    return np.asarray(np.arctan2(*np.split(smooth, 2)) / np.float32(TAU))
