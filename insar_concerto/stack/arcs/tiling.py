"""Cut a scene into the overlapping tiles that arcs are solved on.

The tiles depend on the scene's size and layers alone, so no chunking changes the result.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.stack.scene import Scene

#: Rows and columns that an image needs for arcs.
LEAST_SIDE = 3
#: Samples in a tile, which keep its arrays near 200 MiB, and the limits of its side in pixels.
_TILE_SAMPLES, _SMALLEST_TILE, LARGEST_TILE = 10 * 2**20, 96, 512
#: Pixels that a tile reads beyond its own, and how many on either side of a seam are compared.
HALO, _SHARED = 24, 16
#: Points in a tile at most, and the share of them that it takes besides from the tiles around.
MOST_POINTS, _HALO_SHARE = 2**15, 0.25
#: Cells of the coarse grid at most. Scenes up to the second size have a cell for each pixel.
_MOST_CELLS, _SMALL_SCENE = 2**18, 2**14


@dataclass(frozen=True)
class ImageCut:
    """A tile of an image."""

    spans: tuple[slice, slice]  #: rows and columns, with the halo
    own_spans: tuple[slice, slice]
    scene_shape: tuple[int, int]

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns, with the halo."""
        return self.spans[0].stop - self.spans[0].start, self.spans[1].stop - self.spans[1].start

    @property
    def own_shape(self) -> tuple[int, ...]:
        """The shape of the tile's part of the outputs."""
        return tuple(span.stop - span.start for span in self.own_spans)

    def cut(self, values: Any) -> Any:
        """Return the tile's part of a (layer, ..., row, column) field."""
        return values[:, *[0] * (values.ndim - 3), *self.spans]

    @property
    def positions(self) -> Array:
        """(2, pixel) rows and columns in the scene."""
        return np.asarray(np.mgrid[self.spans].reshape(2, -1))

    @property
    def corners(self) -> Array:
        """(2, 2) the least and the greatest row and column."""
        return np.array([[span.start, span.stop] for span in self.spans])

    @property
    def numbers(self) -> Array:
        """Each pixel's number in the scene."""
        return np.asarray(np.ravel_multi_index(tuple(self.positions), self.scene_shape))

    @property
    def own(self) -> Array:
        """Which pixels are not halo."""
        return self._within(0)

    @property
    def shared(self) -> Array:
        """Which pixels are compared with other tiles."""
        return np.asarray(self._within(_SHARED) & ~self._within(-_SHARED))

    def _within(self, margin: int) -> Array:
        """Mark the own pixels, with the sides that face other tiles moved outwards."""
        marks = []
        for span, own, size in zip(self.spans, self.own_spans, self.scene_shape, strict=True):
            places = np.arange(span.start, span.stop)
            start, stop = (
                own.start - margin * (own.start > 0),
                own.stop + margin * (own.stop < size),
            )
            marks.append((places >= start) & (places < stop))
        return np.asarray(np.logical_and.outer(marks[0], marks[1]).ravel())


@dataclass(frozen=True)
class PointsCut:
    """A tile of a point stack, with the attributes of a `ImageCut`."""

    numbers: Array
    positions: Array
    own: Array
    shared: Array
    shape = None

    @property
    def own_shape(self) -> tuple[int, ...]:
        """The shape of the tile's part of the outputs."""
        return (int(self.own.sum()),)

    @property
    def corners(self) -> Array:
        """(2, 2) the least and the greatest position."""
        return np.column_stack([self.positions.min(axis=1), self.positions.max(axis=1)])

    def cut(self, values: Any) -> Any:
        """Return the tile's part of a (layer, point) field."""
        return values[:, self.numbers]


Cut = ImageCut | PointsCut


@dataclass(frozen=True)
class Tiling:
    """A scene's tiles, and the coarse grid on which the whole scene is looked at."""

    tiles: list[Cut]
    #: Sizes of the tiles' own parts along each axis of the outputs, as dask's chunks.
    chunks: tuple[tuple[int, ...], ...]
    #: The numbers of the tiles that share pixels.
    neighbours: list[tuple[int, int]]
    #: The side of a cell of the coarse grid, in the units of the positions.
    cell: float
    #: For points: where each is in the tiles' outputs, put end to end.
    order: Array | None = None


def is_too_small(scene: Scene) -> bool:
    """Say whether an image, or a stack of points, has too few arcs to check one by another."""
    return min(scene.shape[-2:]) < (LEAST_SIDE if scene.is_image else LEAST_SIDE**2)


def tile_image(shape: tuple[int, int], layers: int) -> Tiling:
    """Cut an image into nearly equal tiles, row by row."""
    side = min(max(math.isqrt(_TILE_SAMPLES // layers), _SMALLEST_TILE), LARGEST_TILE)
    pixels = shape[0] * shape[1]
    cell = 1 if pixels <= _SMALL_SCENE else max(math.ceil(math.sqrt(pixels / _MOST_CELLS)), 2)
    # A tile that is a quarter too large costs less than two with their halos.
    edges = [np.linspace(0, n, math.ceil(n / side - 0.25) + 1 if n > side else 2) for n in shape]
    axes = [[slice(int(a), int(b)) for a, b in itertools.pairwise(own)] for own in edges]

    def widened(span: slice, size: int) -> slice:
        return slice(max(span.start - HALO, 0), min(span.stop + HALO, size))

    tiles: list[Cut] = [
        ImageCut((widened(rows, shape[0]), widened(columns, shape[1])), (rows, columns), shape)
        for rows, columns in itertools.product(*axes)
    ]
    across = len(axes[1])
    neighbours = [(i, i + 1) for i in range(len(tiles)) if (i + 1) % across]
    neighbours += [(i, i + across) for i in range(len(tiles) - across)]
    chunks = tuple(tuple(span.stop - span.start for span in axis) for axis in axes)
    return Tiling(tiles, chunks, neighbours, cell)


def tile_points(positions: Array, layers: int) -> Tiling:
    """Halve (2, point) positions along their longer side until the parts are small enough."""
    from scipy.spatial import KDTree

    count, tree = positions.shape[1], KDTree(positions.T, balanced_tree=False)
    spacings = tree.query(positions.T[:: max(count // 2048, 1)], [min(4, count)])[0]
    spacing = float(np.median(spacings[spacings > 0])) if spacings.any() else 1.0
    positions = (positions - positions.min(axis=1, keepdims=True)) / spacing
    # Every point is a node with edges of its own, where only every ninth pixel is.
    most = max(min(_TILE_SAMPLES // (8 * layers), MOST_POINTS), 256)
    parts = [np.arange(count)]
    while len(parts[0]) > most:
        ordered = (
            p[np.argsort(positions[np.ptp(positions[:, p], axis=1).argmax(), p])] for p in parts
        )
        parts = [np.sort(half) for part in ordered for half in np.array_split(part, 2)]
    members = [_with_halo(positions, part) for part in parts]
    home = np.empty(count, int)
    home[np.concatenate(parts)] = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    shared = np.bincount(np.concatenate(members)) > 1
    tiles: list[Cut] = [
        PointsCut(own, positions[:, own], home[own] == i, shared[own])
        for i, own in enumerate(members)
    ]
    pairs = {
        (min(i, j), max(i, j)) for i, own in enumerate(members) for j in set(home[own].tolist())
    }
    area = float(np.prod(np.ptp(positions, axis=1) + 1))
    return Tiling(
        tiles=tiles,
        chunks=(tuple(len(part) for part in parts),),
        neighbours=sorted((i, j) for i, j in pairs if i != j),
        cell=max(math.sqrt(area / min(_MOST_CELLS, 4 * count)), 1.0),
        order=np.argsort(np.concatenate(parts)),
    )


def _with_halo(positions: Array, part: Array) -> Array:
    """Return a part's points and those nearest to the box around it."""
    low, high = (f(positions[:, part], axis=1, keepdims=True) for f in (np.min, np.max))
    distance = np.maximum(low - positions, positions - high).max(axis=0)
    distance[part] = -np.inf
    count = min(int(len(part) * (1 + _HALO_SHARE)), len(distance))
    return np.sort(np.argpartition(distance, count - 1)[:count])
