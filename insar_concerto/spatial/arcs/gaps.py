"""Edges across rivers, forest and masked ground, as far as the screens allow."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from insar_concerto.estimate.joint.modes import residuals_of
from insar_concerto.estimate.noise.model import TAU
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.spatial.arcs import graph
from insar_concerto.spatial.arcs.regions import Regions
from insar_concerto.spatial.arcs.tile import Tile

#: An edge spans a gap if it is more than this many times as long as the usual one.
_GAP = 3.0
#: Cycles: no edge is kept over which a screen changes by more than this, root mean square.
#: It would slip in one layer of eighty.
_WIDEST = 0.2
#: The variance of a difference of turbulent delays grows as this power of distance (Kolmogorov).
TURBULENCE = 5 / 3
#: Nodes whose differences give the screens' variance at each distance, and the least that will do.
_PAIRS, _LEAST_PAIRS = 400, 30


def shore_edges(tile: Tile, label: Array, large: Array) -> Array:
    """Return edges between the shores of different large regions of an image."""
    assert tile.shape is not None
    # The outermost pixels are the likeliest to be noise that joined by chance.
    land = ndimage.binary_erosion(large.reshape(tile.shape), border_value=1)
    shore = np.flatnonzero(land & ~ndimage.binary_erosion(land, border_value=1))
    if not shore.size or np.ptp(label[shore]) == 0:
        return np.zeros((2, 0), np.int32)
    edges = graph.triangulated_edges(tile.positions, shore)
    return edges[:, label[edges[0]] != label[edges[1]]]


def screen_variances(
    tile: Tile, regions: Regions, nodes: Array, edges: Array, usual: float
) -> Array:
    """Return what the screens add to each edge's variance, in cycles², or NaN if it is too much.

    It is zero for edges of about the ``usual`` length. For longer ones it comes from the residuals
    of nodes that are as far apart within one region: their structure function.
    """
    distances = graph.lengths(tile.positions, edges)
    if not (long := distances > _GAP * usual).any():
        return np.zeros(len(distances), np.float32)
    lags = usual * 2.0 ** np.arange(np.ceil(np.log2(distances.max() / usual)) + 1)
    table, measured = np.zeros(len(lags)), _structure(tile, regions, nodes, lags)
    for i in range(1, len(lags)):
        if np.isfinite(rise := measured[i] - measured[0]):
            table[i] = max(rise, table[i - 1])
        else:  # with nothing to go by, no gap is spanned
            table[i] = table[i - 1] * 2**TURBULENCE if i > 1 else 1.0
    variances = np.where(long, np.interp(distances, lags, table) + 1e-9, 0)
    return np.where(variances <= _WIDEST**2, variances, np.nan).astype(np.float32)


def _structure(tile: Tile, regions: Regions, nodes: Array, lags: Array) -> Array:
    """Return the variance of a layer's difference between nodes at each lag; NaN if unknown."""
    model, rng = tile.model, np.random.default_rng(0)
    nodes = nodes[:: max(len(nodes) // 2**15, 1)]
    tree = KDTree(tile.positions[:, nodes].T, balanced_tree=False)
    variances = np.full(len(lags), np.nan)
    for i, lag in enumerate(lags):
        first, turn = rng.choice(nodes, _PAIRS), rng.uniform(0, TAU, _PAIRS)
        aim = tile.positions[:, first] + lag * np.array([np.sin(turn), np.cos(turn)])
        miss, found = tree.query(aim.T)
        second = nodes[found]
        good = (miss < 0.7 * lag) & (regions.label[first] == regions.label[second])
        first, second = first[good], second[good]
        if len(first) >= _LEAST_PAIRS:
            phase = tile.cycles[:, second] - tile.cycles[:, first]
            change = residuals_of(
                phase, model, regions.values[:, second] - regions.values[:, first]
            )
            known = (tile.weights[:, first] > 0) & (tile.weights[:, second] > 0)
            agreement = np.sum(np.cos(TAU * change) * known) / max(known.sum(), 1)
            variances[i] = -2 * np.log(max(agreement, 1e-3)) / TAU**2
    return np.asarray(variances * model.layers / model.freedom)  # the fit has taken up the rest
