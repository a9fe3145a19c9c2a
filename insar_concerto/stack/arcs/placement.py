"""Where the regions of a tile belong in the scene: what the second pass of arcs is given."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy import ndimage

from insar_concerto.estimate.simd.compiler import Array


def in_cells(positions: Array, cell: float) -> Array:
    """Return positions in cells whose centres are at whole numbers."""
    return np.asarray((positions + 0.5 * (positions.dtype.kind == "i")) / cell - 0.5, np.float32)


@dataclass(frozen=True)
class GroupMaps:
    """What is to be taken from a group's unknowns, and the variance that its level and leak add."""

    corner: Array  #: the first cell
    #: (y, x) metres of leak that the DEM shows in the heights, and more for each metre of the DEM.
    broad: Array
    layered: float
    #: (unknown,) the leak in each unknown that goes with a metre of it in height.
    along: Array
    level: Array  #: (unknown,)
    variance: Array  #: (unknown, y, x)
    #: The variance of a level that all heights share, where another may be the open ground's.
    ground_variance: float = 0.0

    def at(self, cells: Array, heights_of_dem: Array | float) -> tuple[Array, Array]:
        """Return the (pixel,) leak and the (unknown, pixel) variance at places `in_cells`."""
        places = cells - self.corner[:, None]
        broad, *variance = (
            ndimage.map_coordinates(image, places, order=1, mode="nearest")
            for image in (self.broad, *self.variance)
        )
        return broad + self.layered * heights_of_dem, np.array(variance)

    def within(self, low: Array, high: Array) -> "GroupMaps":
        """Return the part that serves the places between two corners."""
        last = np.array(self.broad.shape) - 1
        start, stop = (np.clip(c - self.corner, 0, last).astype(int) for c in (low - 1, high + 2))
        box = np.s_[..., start[0] : stop[0] + 1, start[1] : stop[1] + 1]
        corner = self.corner + start
        return replace(self, corner=corner, broad=self.broad[box], variance=self.variance[box])


@dataclass(frozen=True)
class Placement:
    """Where some regions belong. Arrays start with the region."""

    number: Array  #: of the group, from 1 for the main one; 0 for none
    shift: Array  #: (region, unknown)
    doubt: Array  #: the odds that its height is wrongly placed; infinite if nothing places it
    motion_doubt: Array  #: the same for its motion
    velocity_variance: Array  #: what that adds
    turns: Array  #: (region, pair) whole cycles to add to the unwrapped phase
    series: Array  #: (region, layer) cycles to add to the images' residuals
    maps: Mapping[int, GroupMaps]  #: by the group's number

    def of_tile(self, regions: slice, cells: Array) -> "Placement":
        """Return the placement of some regions, whose pixels lie at these (2, pixel) cells."""
        own = {f.name: getattr(self, f.name)[regions] for f in fields(self) if f.name != "maps"}
        corners, numbers = (
            (cells.min(axis=1), cells.max(axis=1)),
            set(own["number"]) & set(self.maps),
        )
        return Placement(**own, maps={n: self.maps[n].within(*corners) for n in numbers})
