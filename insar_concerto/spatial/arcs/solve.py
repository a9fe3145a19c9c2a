"""Solve one tile: grow regions of nodes, judge their walls, find the screens, solve pixels."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from insar_concerto.estimate.joint.modes import residuals_of
from insar_concerto.estimate.model import HEIGHT
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.spatial.arcs.explanations import dates_with_signal
from insar_concerto.spatial.arcs.patches import fit_another_height
from insar_concerto.spatial.arcs.pixels import SolvedPixels, solve_pixels, worth_solving
from insar_concerto.spatial.arcs.regions import OWN_REGION, Regions
from insar_concerto.spatial.arcs.screens import Cells, NodeResiduals, find_screens
from insar_concerto.spatial.arcs.skeleton import (
    SPECK,
    Skeleton,
    skeleton_of_image,
    skeleton_of_nodes,
)
from insar_concerto.spatial.arcs.tile import Tile
from insar_concerto.spatial.arcs.views import Views, choose_view

#: Nodes that a region needs to carry screens: where every pixel is one, and where they are chosen.
_LEAST_PIXELS, _LEAST_CHOSEN = 48, 6
#: How far from a node its screens are trusted: in pixels, or in usual edges among chosen nodes.
_FRINGE, _CHOSEN_FRINGE = 3.0, 6.0
#: The side of a cell of the screens, in usual edges among chosen nodes; and the most cells.
_CELL_SIDE, _MOST_CELLS = 0.8, 2**18
#: The odds against a node up to which it carries screens: half of those of a reliable pixel.
_SURE_NODE = 0.005
#: Nodes up to which the screens from outside a patch reach its middle: a disc of `_CHOSEN_FRINGE`.
_PATCH = 100
#: The share of the nodes' samples that may be noise before the screens are worth finding again.
_FEW_DROPPED = 0.01
#: How many times the odds against a wall understate its errors, in simulated towns with two layers.
_OVERCONFIDENCE = 3.0


@dataclass(frozen=True)
class Surface:
    """A tile's solution. Each region's values and screens have a level of their own."""

    views: Views
    pixels: Array  #: those near enough to a node to be solved; the other arrays run over them
    skipped: Array  #: those that were near enough, but are clutter or water
    solved: SolvedPixels
    screens: Array  #: (layer, pixel) unwrapped, in the view that was solved
    #: The cells of the screens, and a number that pixels share if their screens are connected.
    cells: Cells
    owner: Array
    region: Array  #: from 1
    #: The odds that a pixel hangs on its region by a wrong step.
    doubt: Array
    #: The odds that it lies behind a wall that nothing shows.
    hidden: Array
    #: Regions that stand at their best guess beside another: both numbers, and the odds against.
    guesses: list[tuple[int, int, float]]

    @property
    def redundancy(self) -> float:
        """As in `Tile`, of the images. Increments share images, which is no fault of theirs."""
        return 1.0 if self.views.is_increments else self.views.solved.redundancy


def solve_tile(images: Tile) -> Surface | None:
    """Return the heights of a tile's pixels, or None if no region holds signal."""
    views, edges = choose_view(images)
    tile = views.solved
    least = min(
        _LEAST_PIXELS if edges is None else _LEAST_CHOSEN, max(int(tile.has_data.sum()) / 2, 3)
    )
    skeleton = skeleton_of_image(tile, least) if edges is None else skeleton_of_nodes(tile, edges)
    if skeleton is None:
        return None
    whole = skeleton.sure.then(skeleton.loose)
    is_node = whole.sizes[whole.label] >= least
    if edges is not None:
        # With many layers a pixel can prove its own height. A patch in doubt must then not vouch
        # for itself, and is judged by the screens from outside it.
        is_node &= skeleton.sure.sizes[skeleton.sure.label] > min(SPECK, least - 1)
        is_patch = skeleton.sure.sizes[skeleton.sure.label] <= _PATCH
        is_node &= ~is_patch | (_number_regions(skeleton, np.flatnonzero(is_node))[1] < _SURE_NODE)
    nodes = np.flatnonzero(is_node)
    if nodes.size and skeleton.usual_edge is not None and views.solved.has_many_dates:
        nodes = nodes[~fit_another_height(tile, whole, nodes, skeleton.usual_edge)]
    if not nodes.size:
        return None
    cells, nearest, near = _nearest_nodes(tile, nodes, skeleton.usual_edge)
    pixels = np.flatnonzero(near[cells.holding(slice(None))] & tile.has_data)
    source = nearest[cells.holding(slice(None))]
    source[nodes] = nodes

    left = residuals_of(tile.cycles[:, nodes], tile.model, whole.values[:, nodes])
    owner = np.unique(whole.label[nearest], return_inverse=True)[1].reshape(cells.shape) + 1
    screens = _screens(
        views, NodeResiduals(nodes, left, tile.weights[:, nodes]), cells, owner, pixels
    )
    around = whole.values[: tile.model.unknowns, source]
    worth = worth_solving(views, pixels, screens, around)
    skipped, pixels, screens = (
        pixels[~worth],
        pixels[worth],
        screens if worth.all() else screens[:, worth],
    )
    solved = solve_pixels(views, pixels, screens, around, skipped)

    number, doubt, guesses = _number_regions(skeleton, nodes)
    like = _most_alike(tile, pixels, solved.values[HEIGHT], source, (whole, skeleton.speck))
    return Surface(
        views, pixels, skipped, solved, screens, cells, whole.label[like], number[like],
        doubt[like], skeleton.hidden[pixels], guesses,
    )  # fmt: skip


def _screens(
    views: Views, residuals: NodeResiduals, cells: Cells, owner: Array, pixels: Array
) -> Array:
    """Find the screens, and again without the dates on which many nodes turn out to be noise."""
    screens, present = find_screens(residuals, cells, owner, pixels), residuals.weights > 0
    if not views.solved.has_many_dates:
        return screens
    left = residuals.cycles - screens[:, np.searchsorted(pixels, residuals.nodes)]
    runs = dates_with_signal([left], present, views.order)
    kept = np.where(runs.log_odds > 0, runs.kept, present)
    if np.count_nonzero(kept) > (1 - _FEW_DROPPED) * np.count_nonzero(present):
        return screens
    return find_screens(replace(residuals, weights=residuals.weights * kept), cells, owner, pixels)


def _nearest_nodes(
    tile: Tile, nodes: Array, usual_edge: float | None
) -> tuple[Cells, Array, Array]:
    """Return the screens' cells, each one's nearest node, and whether that is near enough."""
    side, fringe = 1.0, _FRINGE
    if usual_edge is not None:
        extent = np.ptp(tile.positions, axis=1) + usual_edge
        side = max(_CELL_SIDE * usual_edge, float(np.sqrt(extent.prod() / _MOST_CELLS)))
        fringe = _CHOSEN_FRINGE * usual_edge / side
    cells = Cells.over(tile.positions, side, tile.shape)
    held = np.full(cells.shape, -1)
    held.flat[cells.holding(nodes)] = nodes
    distance, index = ndimage.distance_transform_edt(held < 0, return_indices=True)
    return cells, held[*index].ravel(), distance.ravel() <= fringe


def _number_regions(
    skeleton: Skeleton, nodes: Array
) -> tuple[Array, Array, list[tuple[int, int, float]]]:
    """Return each pixel's region and doubt, and the guesses between regions.

    A small sure region counts as part of the largest that it hangs on, and carries the doubt.
    """
    sure, loose = skeleton.sure, skeleton.loose
    order = np.argsort(sure.sizes, kind="stable")
    largest = np.zeros(len(loose.sizes), int)
    largest[loose.label[order]] = order
    main = largest[loose.label]
    is_own = (sure.sizes >= (OWN_REGION if skeleton.usual_edge is None else _PATCH + 1)) | (
        main == np.arange(len(main))
    )
    counts_as = np.where(is_own, np.arange(len(main)), main)
    used = np.unique(counts_as[sure.label[nodes]])
    number = np.zeros(len(main), int)
    number[used] = 1 + np.arange(len(used))
    doubt = np.where(main == np.arange(len(main)), 0, loose.doubt + loose.doubt[main])
    guesses = [
        (int(number[main[r]]), int(number[r]), float(doubt[r])) for r in used if main[r] != r
    ]
    own = sure.doubt + (doubt * ~is_own)[sure.label]
    return number[counts_as][sure.label], _OVERCONFIDENCE * own, guesses


def _most_alike(
    tile: Tile, pixels: Array, heights: Array, source: Array, regions: tuple[Regions, Array]
) -> Array:
    """Return the node that each pixel hangs on: of those around it, the nearest in height."""
    like, (whole, speck) = source[pixels], regions
    if tile.shape is None:
        return like
    cycle = tile.model.cycles[HEIGHT]

    def distance(nodes: Array, own: Array) -> Array:
        return np.asarray(np.abs(whole.values[HEIGHT, nodes] - own) + 0.5 * cycle * speck[nodes])

    least = distance(like, heights)
    unsure = np.flatnonzero(least > 0.25 * cycle)
    row, column = np.divmod(pixels[unsure], tile.shape[1])
    for down, across in np.ndindex(3, 3):
        place = np.ravel_multi_index((row + down - 1, column + across - 1), tile.shape, mode="clip")
        other = source[place]
        nearer = distance(other, heights[unsure]) < least[unsure]
        nearer &= whole.label[other] == whole.label[like[unsure]]
        like[unsure[nearer]] = other[nearer]
        least[unsure] = distance(like[unsure], heights[unsure])
    return like
