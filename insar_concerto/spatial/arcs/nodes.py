"""Choose the pixels that arcs join, the *nodes*, and learn the noise from a sample of their arcs.

With few layers every pixel is a node, because only many arcs together can tell a step. With many,
one arc tells it, so the best pixel of every few will do, and among clutter only the scatterers.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from insar_concerto.estimate.joint.evidence import weigh_modes
from insar_concerto.estimate.joint.modes import fit_modes, residuals_of
from insar_concerto.estimate.joint.periodogram import find_peaks, make_grid
from insar_concerto.estimate.noise.model import TAU
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.spatial.arcs import graph
from insar_concerto.spatial.arcs.borders import Expectation, Steps, arcs_of, solve_steps
from insar_concerto.spatial.arcs.tile import MANY_LAYERS, Tile

#: Degrees of freedom from which one arc can tell its step at all.
_SOME_LAYERS = 5
#: The share of the arcs that images settle which increments must settle too.
_NEARLY = 0.9
#: The share of adjacent pixels with signal below which a tile is taken for scatterers in clutter.
_SPARSE = 0.2
#: The side, in pixels, of the cells that each give one node.
_CELL = 3
#: Radians that the screens may change by over that distance, root mean square.
_SMOOTH_SCREENS = 0.35
#: Edges from each chosen pixel; from each point, as some are noise; and from each pixel on trial.
_EDGES, _POINT_EDGES, _TRIAL_EDGES = 5, 8, 20
#: Cycles within which a step is sought between two pixels that are being tried.
_TRIAL_REACH = 3.0
#: The `Steps.signal` that makes both pixels of a trial arc nodes, at least.
_CONVINCING = 8.0
#: Arcs from which the noise is learnt, and the least with signal that tell it for each layer.
_SAMPLE, _ENOUGH = 2048, 150
#: A reach is widened to this many times the steps that a sample shows, but for the few furthest.
_ROOM, _STRAYS = 1.5, 2
#: The least variance, in cycles², that is believed of a pixel: 0.01 rad.
_LEAST_VARIANCE = (0.01 / TAU) ** 2


def choose_edges(tile: Tile) -> tuple[Tile, Array | None]:
    """Return the tile with its noise as measured, and its edges: None for all adjacent pixels."""
    tile, edges = _edges_and_noise(tile)
    if np.any(tile.reach < tile.widest) and tile.model.freedom / tile.redundancy >= _SOME_LAYERS:
        sample = _sample(tile, edges if edges is not None else _all_adjacent(tile))
        tile = replace(tile, reach=_reach_of(tile, sample))
    return tile, edges


def tells_steps_as_well(increments: Tile, images: Tile) -> bool:
    """Say whether a tile's increments settle most of its arcs, and as many as its images do."""
    if not increments.has_many_dates:
        return False
    edges = _all_adjacent(images) if images.shape else _between_points(images)
    sample = _sample(images, edges)[:, ::4]
    # A missing date costs two increments.
    kept, had = (np.mean(tile.weights[:, sample[0]] > 0, axis=0) for tile in (increments, images))
    if not sample.size or np.mean(kept > _NEARLY**3 * had) < _NEARLY:
        return False

    def share_settled(tile: Tile) -> float:
        tile = measure_noise(tile, sample)[0]
        steps = solve_steps(arcs_of(tile, sample), tile, Expectation(tile.step_prior()))
        return float(np.sum(_is_plain(steps)) / max(sample.shape[1], 1))

    settled = share_settled(increments)
    if settled > _NEARLY or _may_hide_scatterers(images):
        return settled > _NEARLY
    return settled > _SPARSE and settled > _NEARLY * share_settled(images)


def _may_hide_scatterers(tile: Tile) -> bool:
    """Say whether the pixels that adjacent arcs cannot settle are single looks of unknown worth."""
    return tile.quality is not None and not tile.quality_is_sure


def _is_plain(steps: Steps) -> Array:
    return np.asarray((steps.signal > _CONVINCING / 2) & (steps.margin > _CONVINCING / 2))


def _between_points(tile: Tile) -> Array:
    return graph.nearest_edges(tile.positions, np.flatnonzero(tile.has_data), _POINT_EDGES)


def _all_adjacent(tile: Tile) -> Array:
    assert tile.shape is not None
    return graph.adjacent_edges(tile.shape)


def _reach_of(tile: Tile, edges: Array) -> Array:
    """Return the tile's reach, widened to hold the steps that some arcs plainly have."""
    widest = replace(tile, reach=tile.widest)
    steps = solve_steps(arcs_of(tile, edges), widest, Expectation(widest.step_prior()))
    plain = _is_plain(steps)
    sizes = np.sort(np.abs(steps.values[: tile.model.unknowns, plain]), axis=1)
    if plain.sum() <= _STRAYS:
        return tile.reach
    return np.asarray(np.clip(_ROOM * sizes[:, -1 - _STRAYS], tile.reach, tile.widest))


def _edges_and_noise(tile: Tile) -> tuple[Tile, Array | None]:
    if tile.shape is None:
        edges = _between_points(tile)
        return measure_noise(tile, edges)[0], edges
    dense, share = measure_noise(tile, _all_adjacent(tile))
    freedom, sparse = tile.model.freedom / dense.redundancy, share < _SPARSE
    # Adjacent pixels would join the coherent ground alone, and lose the scatterers beside it.
    scattered = sparse or (share < _NEARLY and not tile.quality_is_sure and dense.has_many_dates)
    if freedom < (_SOME_LAYERS if scattered else MANY_LAYERS):
        return dense, None
    if not scattered and _screens_are_rough(dense):
        return dense, None
    tile = tile if sparse else dense
    edges = graph.nearest_edges(tile.positions, _find_nodes(tile, sparse), _EDGES)
    return (measure_noise(tile, edges)[0] if sparse else tile), edges


def measure_noise(tile: Tile, edges: Array) -> tuple[Tile, float]:
    """Scale each layer's weights by a sample of arcs; also return the share that holds signal."""
    model, prior, share = tile.model, tile.step_prior(), 0.0
    sample = _sample(tile, edges)
    arcs, grid = arcs_of(tile, sample), make_grid(model, prior)
    if not len(arcs):
        return tile, share
    factors, redundancy = np.ones((model.layers, 1), np.float32), tile.redundancy
    most = 1 / (2 * _LEAST_VARIANCE * np.maximum(np.median(arcs.weight, axis=1, keepdims=True), 1))
    starts = find_peaks(arcs.phase, arcs.weight, grid, 3)
    for _ in range(4):
        weights = arcs.weight * factors
        modes = fit_modes(arcs.phase, weights, model, starts)
        evidence = weigh_modes(modes, weights, prior.log_density(modes.values), redundancy)
        share = evidence.signal_share
        signal = evidence.log_total + np.log(share / (1 - share)) > 0
        if signal.sum() < min(_ENOUGH, len(arcs) / 2) / 10:
            break
        change: Array | float = evidence.level
        values = modes.chosen(evidence.log_ratio.argmax(axis=0))[0]
        if model.freedom >= 3 and signal.sum() >= _ENOUGH:
            residuals = residuals_of(arcs.phase, model, values)[:, signal]
            relative, redundancy = _between_layers(tile, residuals, weights[:, signal])
            change = change * relative[:, None]
        factors = np.minimum(factors * change, most).astype(np.float32)
        if np.abs(np.log(change)).max() < 0.3:
            break
    return replace(tile, weights=tile.weights * factors, redundancy=redundancy), share


def _sample(tile: Tile, edges: Array) -> Array:
    """Return edges that have data and are spread over the tile, the promising ones if any are."""
    usable = tile.has_data
    if tile.quality is not None and tile.quality_is_sure and (tile.quality > 1).mean() > _SPARSE:
        usable = usable & (tile.quality > 1)
    edges = edges[:, usable[edges[0]] & usable[edges[1]]]
    count = edges.shape[1]
    return edges[:, np.linspace(0, count - 1, min(count, _SAMPLE)).astype(int)]


def _between_layers(tile: Tile, residuals: Array, weights: Array) -> tuple[Array, float]:
    """Return how each layer's weight should change beside the others', and the redundancy.

    The residuals of independent layers spread alike over all the degrees of freedom. Those of pairs
    that share images, unknown to us, crowd into fewer.
    """
    model, present = tile.model, np.count_nonzero(weights, axis=1)
    whitened = np.sin(np.pi * residuals) * np.sqrt(weights)
    whitened /= np.sqrt(np.mean(whitened**2, axis=0)) + 1e-12  # each arc has its own level
    columns = model.columns * np.sqrt(weights.mean(axis=1))[:, None]
    leverage = np.einsum("lc,cl->l", columns, np.linalg.pinv(columns))
    variance = np.sum(whitened**2, axis=1) / np.maximum(present * (1 - leverage), 1e-9)
    known = (present >= _ENOUGH / 3) & (leverage < 0.9)
    if not known.any():
        return np.ones(model.layers), tile.redundancy
    relative = np.where(known, np.median(variance[known]) / (variance + 1e-9), 1).clip(0.1, 3)
    whitened *= np.sqrt(relative)[:, None]
    covariance = whitened @ whitened.T
    crowding = np.sum(covariance**2) / (np.trace(covariance) ** 2 + 1e-30) - 1 / whitened.shape[1]
    redundancy = float(crowding * (np.count_nonzero(present) - model.columns.shape[1]))
    return relative, redundancy if redundancy > 1.25 else 1.0


def _screens_are_rough(tile: Tile) -> bool:
    """Say whether arcs over a cell's side fit clearly worse than those between adjacent pixels."""
    assert tile.shape is not None
    if min(tile.shape) < 8 * _CELL:
        return True
    starts = np.arange(len(tile)).reshape(tile.shape)[:, :-_CELL].ravel()
    variances = []
    for lag in (1, _CELL):
        arcs = arcs_of(tile, _sample(tile, np.array([starts, starts + lag]))[:, ::4])
        steps = solve_steps(arcs, tile, Expectation(tile.step_prior(), modes=1))
        residuals = TAU * residuals_of(arcs.phase, tile.model, steps.values) * (arcs.weight > 0)
        variances.append(np.quantile(np.mean(residuals**2, axis=0), _SPARSE) if len(arcs) else 0)
    return bool(variances[1] - variances[0] > _SMOOTH_SCREENS**2)


def _find_nodes(tile: Tile, sparse: bool) -> Array:
    """Return the best pixel of each cell, where that is shown or promised to hold signal."""
    merit = tile.has_data * (tile.weights.mean(axis=0) if tile.quality is None else tile.quality)
    best = _best_of_cells(tile, merit)
    if tile.quality is not None and (tile.quality_is_sure or sparse):
        promising = best[merit[best] > 1]
        if tile.quality_is_sure or len(promising) > _ENOUGH / 10:
            rest = best[merit[best] <= 1] if not tile.quality_is_sure else best[:0]
            return np.union1d(promising, _convincing(tile, rest, _EDGES))
    nodes = _convincing(tile, best, _EDGES)
    if tile.quality is not None:
        return np.union1d(nodes, best[merit[best] > 1])
    # By phase alone: where those tries found nothing, try every pixel against all that are near.
    assert tile.shape is not None
    covered = np.zeros(tile.shape, bool)
    covered.flat[nodes] = True
    covered = ndimage.maximum_filter(covered, 2 * _CELL + 1).ravel()
    return np.union1d(
        nodes, _convincing(tile, np.flatnonzero(~covered & (merit > 0)), _TRIAL_EDGES)
    )


def _best_of_cells(tile: Tile, merit: Array) -> Array:
    assert tile.shape is not None
    padding = [(0, -side % _CELL) for side in tile.shape]
    image = np.pad(merit.reshape(tile.shape), padding)
    squares = image.reshape(len(image) // _CELL, _CELL, -1, _CELL).swapaxes(1, 2)
    cells = squares.reshape(*squares.shape[:2], -1)
    down, across = np.divmod(cells.argmax(axis=2), _CELL)
    top, left = _CELL * np.indices(cells.shape[:2])
    return np.asarray(((top + down) * tile.shape[1] + left + across)[cells.max(axis=2) > 0])


def _convincing(tile: Tile, pixels: Array, neighbours: int) -> Array:
    """Return those pixels that have an arc to a near one which noise would not give."""
    edges, found = graph.nearest_edges(tile.positions, pixels, neighbours), [pixels[:0]]
    expected, batch = Expectation(tile.step_prior(_TRIAL_REACH), modes=1), 2**20 // len(tile.cycles)
    # Noise should pass at no more than a few arcs of all; but few layers cannot give much.
    least = max(_CONVINCING, np.log(edges.shape[1] + 1))
    least = min(least, 0.45 * tile.model.layers / tile.redundancy)
    for start in range(0, edges.shape[1], batch):
        arcs = arcs_of(tile, edges[:, start : start + batch])
        found.append(arcs.regions[:, solve_steps(arcs, tile, expected).signal > least].ravel())
    return np.unique(np.concatenate(found))
