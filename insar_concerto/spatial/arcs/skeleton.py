"""Integrate the arcs of a tile into regions of nodes: its *skeleton*.

Regions are grown, cut at their walls, and joined again across whole borders: a short border
may have settled a step that a longer, later one would not have. The nodes that the first
growth left alone are dropped, and new edges span the gaps.
"""

from dataclasses import dataclass, replace

import numpy as np

from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.spatial.arcs import gaps, graph, walls
from insar_concerto.spatial.arcs.borders import Borders, Expectation, arcs_of, regrouped
from insar_concerto.spatial.arcs.hidden_walls import odds_of_hidden_walls
from insar_concerto.spatial.arcs.regions import Regions, grow
from insar_concerto.spatial.arcs.slopes import guess_steps
from insar_concerto.spatial.arcs.tile import Tile

#: Nodes up to which a piece is too small for its own doubt to count; the pixels' vote decides.
SPECK = 3


@dataclass(frozen=True)
class Skeleton:
    """The regions of a tile's nodes."""

    sure: Regions  #: over the pixels; joined only by steps that are sure
    loose: Regions  #: over the sure regions; joined by the best guesses too
    speck: Array  #: (pixel,) whether it joined as a piece of no more than `SPECK` nodes
    #: (pixel,) the odds that it lies behind a wall that nothing shows.
    hidden: Array
    #: The length of a usual edge; None where every pixel is a node.
    usual_edge: float | None


def skeleton_of_image(tile: Tile, least: float) -> Skeleton | None:
    """Join adjacent pixels. Return None if no region reaches ``least`` of them."""
    assert tile.shape is not None
    edges = graph.adjacent_edges(tile.shape)
    first = _first_growth(tile, arcs_of(tile, edges, *guess_steps(tile)))
    large = first.sizes[first.label] >= least
    if not large.any():
        return None
    inside = _within(first.label, edges)
    cut, slope, spread = walls.walls_of_image(tile, first.values, inside)
    pieces = _cut_up(first, edges[:, inside & ~cut])
    speck, between = pieces.sizes[pieces.label] <= SPECK, ~_within(pieces.label, edges)
    shores = gaps.shore_edges(tile, first.label, large & ~speck)
    edges, slope = (
        np.hstack([edges[:, between], shores]),
        np.pad(slope[between], (0, len(shores.T))),
    )
    variance = gaps.screen_variances(tile, first, np.flatnonzero(large), edges, 1.0)
    borders = _borders(tile, pieces, edges, slope, variance)
    expected = walls.learn_walls(borders, tile, spread, _share(cut, inside))
    sure, loose, left = _join_again(tile, pieces, borders, expected)
    return Skeleton(
        sure, loose, speck, odds_of_hidden_walls(tile, sure, left, expected, spread), None
    )


def skeleton_of_nodes(tile: Tile, edges: Array) -> Skeleton | None:
    """Join chosen pixels, or points, along (2, edge) ``edges``. Return None if no two join."""
    tile = replace(tile, is_scattered=True)
    first = _first_growth(tile, arcs_of(tile, edges))
    joined = np.flatnonzero(first.sizes[first.label] >= 2)
    if not joined.size:
        return None
    edges = graph.triangulated_edges(tile.positions, joined)
    usual = max(float(np.median(graph.lengths(tile.positions, edges))), 1e-3)
    inside = _within(first.label, edges)
    cut, spread = walls.walls_of_graph(tile, first.values, edges, inside)
    pieces = _cut_up(first, edges[:, inside & ~cut])
    edges = edges[:, ~_within(pieces.label, edges)]
    variance = gaps.screen_variances(tile, first, joined, edges, usual)
    borders = _borders(tile, pieces, edges, np.zeros(len(variance), np.float32), variance)
    expected = walls.learn_walls(borders, tile, spread, _share(cut, inside))
    sure, loose, _ = _join_again(tile, pieces, borders, expected)
    return Skeleton(sure, loose, pieces.sizes[pieces.label] <= SPECK, np.zeros(len(tile)), usual)


def _first_growth(tile: Tile, arcs: Borders) -> Regions:
    return grow(arcs, np.ones(len(tile)), tile, Expectation(tile.step_prior()), "fresh")[0]


def _within(label: Array, edges: Array) -> Array:
    """Say which edges have both ends in one region."""
    return np.asarray(label[edges[0]] == label[edges[1]])


def _share(cut: Array, inside: Array) -> float:
    return float(np.mean(cut[inside])) if inside.any() else 0.0


def _cut_up(first: Regions, kept: Array) -> Regions:
    """Return the pieces that the ``kept`` edges hold together."""
    piece = graph.connected_pieces(len(first.label), kept)
    return Regions(piece, first.values, np.zeros(len(piece)), np.bincount(piece).astype(float))


def _borders(tile: Tile, pieces: Regions, edges: Array, slope: Array, variance: Array) -> Borders:
    """Sum the arcs between the pieces, but for those across gaps that are too wide."""
    spanned = np.isfinite(variance)
    arcs = arcs_of(tile, edges[:, spanned], slope[spanned], 1.0, variance[spanned])
    return regrouped(arcs, tile.model.columns, pieces.label, pieces.values, pieces.doubt)[0]


def _join_again(
    tile: Tile, pieces: Regions, borders: Borders, expected: Expectation
) -> tuple[Regions, Regions, Borders]:
    """Return the sure regions, the loose ones, and the borders between the sure ones."""
    sure, borders = grow(borders, pieces.sizes, tile, expected, "sure")
    return pieces.then(sure), grow(borders, sure.sizes, tile, expected, "loose")[0], borders
