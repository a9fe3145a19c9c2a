"""Choose the pixel that each cell of a map shows.

A pixel may take the cell that holds its centre, and the cells whose centres lie in its footprint.
A reliable pixel wins over the others, and among equals the nearest wins. All the variables of a
cell come from that one pixel, so nothing is averaged across a wall or a mask.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from insar_concerto.io.geocoding.places import Array

#: A footprint reaches half a pixel from its centre. Noise in the heights moves pixels along range
#: and opens slits between them, so a cell that no footprint covers takes a pixel this far away.
_FOOTPRINT, _REACH = 0.5, 0.75
#: Pixels are sorted into classes by their width along range, so that most try only a few cells.
#: A pixel that is wider than the last lies in layover, and the ground beside it stays a gap.
_WIDTHS = (1.25, 4.0)
#: A candidate's rank is one number. From its highest bits down: its class, its squared distance in
#: 1/1024 of a pixel, and the pixel's number, which settles ties whatever the order of the blocks.
_CLASS_BIT, _DISTANCE_BIT, _STEPS = 61, 44, 1024
NO_PIXEL = np.iinfo(np.int64).max


@dataclass(frozen=True)
class Footprint:
    """The ground that a pixel of average width covers."""

    #: Cells across and down the map for each column and each row of the image; zero for points.
    steps: Array

    def reach(self, width: float = _WIDTHS[-1]) -> Array:
        """Return how many cells from that of its centre, across and down, a pixel may take."""
        return np.asarray(np.floor(_REACH * np.abs(self.steps) @ (width, 1) + 0.5), int)


def offer_pixels(
    ranks: Array, position: Array, width: Array, reliable: Array, numbers: Array,
    footprint: Footprint,
) -> None:  # fmt: skip
    """Lower the (down, across) ``ranks`` of a tile's cells to those of the best of these pixels.

    ``position`` is (2, pixels), in cells across and down from the tile's corner. The other arrays
    have one value a pixel.
    """
    width, size = np.clip(width, 1, _WIDTHS[-1]), np.array(ranks.shape[::-1])[:, None]
    has_area = abs(np.linalg.det(footprint.steps)) > 0
    to_pixels = np.linalg.inv(footprint.steps) if has_area else np.eye(2)
    for narrowest, widest in itertools.pairwise((0, *_WIDTHS)):
        reach = footprint.reach(widest)[:, None]
        is_near = ((position >= -reach) & (position < size + reach)).all(axis=0)
        chosen = np.flatnonzero(is_near & (width > narrowest) & (width <= widest))
        if not chosen.size:
            continue
        own_cell = np.floor(position[:, chosen])
        to_own_cell = (to_pixels @ (own_cell + 0.5 - position[:, chosen])).astype(np.float32)
        widths, own_cell = width[chosen], own_cell.astype(np.int64)
        for step in itertools.product(*(range(-n, n + 1) for n in reach[:, 0])):
            offset = np.abs(to_own_cell + (to_pixels @ step).astype(np.float32)[:, None])
            offset[0] /= widths
            extent = np.maximum(*offset) if any(step) else np.zeros(len(chosen))
            taking = np.flatnonzero(extent <= _REACH)
            cell = own_cell[:, taking] + np.array(step)[:, None]
            inside = ((cell >= 0) & (cell < size)).all(axis=0)
            taking, cell = taking[inside], cell[:, inside]
            wins = reliable[chosen[taking]] & (extent[taking] <= _FOOTPRINT)
            distance = np.minimum(_STEPS * (offset[:, taking] ** 2).sum(axis=0), 2**16)
            rank = (~wins).astype(np.int64) << _CLASS_BIT | distance.astype(
                np.int64
            ) << _DISTANCE_BIT
            index = cell[1] * ranks.shape[1] + cell[0]
            np.minimum.at(ranks.reshape(-1), index, rank | numbers[chosen[taking]])


def winners(ranks: Array) -> Array:
    """Return the number of each cell's pixel, or −1 for none."""
    return np.where(ranks == NO_PIXEL, -1, ranks & (1 << _DISTANCE_BIT) - 1)
