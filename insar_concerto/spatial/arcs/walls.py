"""Find the walls in grown regions, and learn from all of them how high a wall is likely to be.

Where the phases repeat after R metres, a wall is known only modulo R. If the walls of a scene crowd
near zero, the nearest step is right. If they fill the whole repeat, none can be trusted.
"""

import numpy as np
from scipy import ndimage

from insar_concerto.estimate.joint.modes import residuals_of
from insar_concerto.estimate.joint.prior import Prior, Spread
from insar_concerto.estimate.model import HEIGHT
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.spatial.arcs import graph
from insar_concerto.spatial.arcs.borders import Borders, Expectation, border_modes
from insar_concerto.spatial.arcs.ground import MAD
from insar_concerto.spatial.arcs.tile import Tile

_TAU = np.float32(2 * np.pi)
#: Standard deviations beyond the slope at which a step is a wall: for one arc, and for the mean of
#: five side by side. A false wall costs little, since it is only joined again.
_LONE_WALL, _LONG_WALL = 5.0, 4.0
#: Cycles beyond the slope at which a step is a wall in any case; and the least spread of steps.
_SURE_WALL, _LEAST_SPREAD = 0.7, 0.01
#: The χ² of a jump in the residuals, beyond one a layer, that marks a seam; and the length in
#: pixels over which a faint one is summed.
_SEAM, _ALONG = 8, 7
#: Arcs that a border needs to count as a whole wall, and the most borders that are learnt from.
_WHOLE_WALL, _MOST_BORDERS = 8, 2048
#: `Expectation.knee`: a step two standard deviations off the slope is no longer gentle.
_KNEE = -2.0
#: The part of a wall that is granted. With it, a hundred low walls just make the next one reliable.
_GRANTED = 0.3
#: The least share of edges that is taken to be walls, however smooth the tile.
_LEAST_WALLS = 2e-3


def walls_of_image(tile: Tile, values: Array, inside: Array) -> tuple[Array, Array, float]:
    """For `adjacent_edges`: which are walls, the step that the slope suggests, and the spread.

    ``inside`` marks the edges within regions, the only ones whose steps are known.
    """
    assert tile.shape is not None
    heights, cycle = values[HEIGHT].reshape(tile.shape), tile.model.cycles[HEIGHT]
    seams, count = _seams(tile, values), tile.shape[0] * (tile.shape[1] - 1)
    known = inside[:count].reshape(tile.shape[0], -1), inside[count:].reshape(-1, tile.shape[1]).T
    walls, slopes, spreads = [], [], []
    for image, marks, within in zip((heights, heights.T), (seams, seams.T), known, strict=True):
        steps = np.where(within, np.diff(image, axis=1), 0).astype(np.float32)
        around = steps_around(steps)
        slope = (around.sum(axis=0) - around.max(axis=0) - around.min(axis=0)) / 2  # the median
        excess = (steps - slope) * within
        along = ndimage.uniform_filter1d(np.clip(excess, -cycle, cycle), 5, axis=0)
        spreads.append(_spread(excess[within], cycle))
        wall = np.abs(excess) > min(_LONE_WALL * spreads[-1], _SURE_WALL * cycle)
        wall |= np.abs(along) > _LONG_WALL * _spread(along[within], cycle)
        walls.append(wall | marks[:, 1:] | marks[:, :-1])
        slopes.append(slope)
    in_order = (np.concatenate([a[0], a[1].T], axis=None) for a in (walls, slopes))
    # With few images, a wall in height can pass for one in velocity.
    edges = graph.adjacent_edges(tile.shape)
    jumps = _jumps(tile, values, edges, inside)[0][HEIGHT + 1 :].any(axis=0)
    return next(in_order) | jumps, next(in_order), max(spreads)


def walls_of_graph(tile: Tile, values: Array, edges: Array, inside: Array) -> tuple[Array, float]:
    """Return which edges are walls in any unknown, and the spread of the steps in height."""
    jumps, spreads = _jumps(tile, values, edges, inside)
    return np.asarray(jumps.any(axis=0)), float(spreads[HEIGHT])


def _jumps(tile: Tile, values: Array, edges: Array, inside: Array) -> tuple[Array, Array]:
    """Return (unknown, edge): whether a step is far beyond the usual; and each unknown's spread."""
    unknowns, cycles = values[: tile.model.unknowns], tile.model.cycles
    steps = unknowns.take(edges[1], axis=1) - unknowns.take(edges[0], axis=1)
    spreads = np.array([_spread(row[inside], c) for row, c in zip(steps, cycles, strict=True)])
    return np.abs(steps) > np.minimum(_LONE_WALL * spreads, _SURE_WALL * cycles)[:, None], spreads


def learn_walls(borders: Borders, tile: Tile, spread: float, share: float) -> Expectation:
    """Return the prior of a step: gentle within ``spread``, or at this ``share`` of edges a wall.

    The walls' heights follow a ladder of Gaussians, whose shares are found by
    expectation-maximisation. A part of one wall of any height is granted, which keeps the walls of
    a tile with few in doubt.
    """
    reach, others = float(tile.reach[HEIGHT]), tile.step_prior().spreads[1:]
    ladder = spread * 2.0 ** np.arange(2, max(np.log2(reach / spread) - 1, 2.5))
    shapes = Spread(reach, (spread, 2 * spread, *ladder))
    usable = np.flatnonzero((borders.screen_variance == 0) & (borders.count >= 2))
    usable = usable[np.argsort(-borders.count[usable], kind="stable")[:_MOST_BORDERS]]
    granted = _GRANTED * np.append(np.full(len(ladder) + 2, 0.5 / len(ladder)), 0.5)
    shares = granted / granted.sum()
    if usable.size:
        broad = Prior((Spread.peaked(reach, reach / 4, 0.5), *others))
        modes, logs, _ = border_modes(borders[usable], tile, Expectation(broad, modes=8))
        if others:
            logs = logs + Prior(others).log_density(modes.values[1:])
        likelihood = np.exp(np.maximum(logs - logs.max(axis=0), -60))
        fits = np.sum(np.array(shapes.components(modes.values[HEIGHT])) * likelihood, axis=1)
        worth = np.minimum(borders.count[usable] / _WHOLE_WALL, 1)
        for _ in range(200):
            counts = shares * (fits @ (worth / (shares @ fits))) + granted
            shares = counts / counts.sum()
    share = float(np.clip(share, _LEAST_WALLS, 0.5))
    walls = share * shares[2:-1] / shares[2:].sum()
    height = Spread(reach, shapes.scales, (0.85 * (1 - share), 0.15 * (1 - share), *walls))
    return Expectation(Prior((height, *others)), _KNEE, modes=5)


def _spread(steps: Array, cycle: float) -> float:
    """Return a robust standard deviation about zero."""
    typical = np.median(np.abs(steps[:: max(len(steps) // 4096, 1)])) if steps.size else 0.0
    return float(max(MAD * typical, _LEAST_SPREAD * cycle))


def steps_around(steps: Array) -> Array:
    """Return (4, y, x): the two steps before each along its row, and the two after."""
    padded = np.pad(steps, ((0, 0), (2, 2)), "reflect" if steps.size else "constant")
    return np.array([padded[:, start : start + steps.shape[1]] for start in (0, 1, 3, 4)])


def _seams(tile: Tile, values: Array) -> Array:
    """Mark the pixels at which the residuals jump, as screens never do.

    A wall that was taken for a rival step leaves such a jump. One arc hardly shows it, but the
    means of the 3 × 3 pixels on either side do.
    """
    assert tile.shape is not None
    layers, freedom = tile.model.layers, tile.model.freedom
    angles = _TAU * residuals_of(tile.cycles, tile.model, values).reshape(layers, *tile.shape)
    weights = tile.weights.reshape(angles.shape) / np.float32(tile.redundancy)
    cos, sin = (ndimage.uniform_filter(weights * f(angles), (1, 3, 3)) for f in (np.cos, np.sin))
    means, variances = np.arctan2(sin, cos) / _TAU, 1 / (9 * np.sqrt(sin**2 + cos**2) + 1e-6)
    seams = np.zeros(tile.shape, bool)
    for axis in (-2, -1):
        mean, variance, marks = (a.swapaxes(axis, -1) for a in (means, variances, seams))
        jump = mean[..., 3:] - mean[..., :-3]
        if jump.size:
            jump -= np.rint(jump)
            weight = 1 / (variance[..., 3:] + variance[..., :-3])
            pull, total = (ndimage.uniform_filter1d(a, _ALONG, 1) for a in (jump * weight, weight))
            found = np.zeros(jump.shape[1:], bool)
            for cost in (jump**2 * weight).sum(0), (pull**2 / total).sum(0) * _ALONG / 3:
                usual = np.median(cost[::3, ::3]) / max(freedom - 0.5, 0.5)
                found |= cost > (layers + _SEAM) * max(usual, 1)
            marks[:, 1:-2] |= found
            marks[:, 2:-1] |= found
    return np.asarray(ndimage.grey_closing(seams, 5))  # one gap would leave the wall uncut
