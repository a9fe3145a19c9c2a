"""The extent of a stack whose rasters share a grid, but do not all cover the same part of it."""

from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from insar_concerto.errors import InputError, Note
from insar_concerto.io.raster.band import Band
from insar_concerto.io.raster.grid import Grid
from insar_concerto.io.table.schema import Raster

#: Frames of one track differ by a few percent. A layer that ends short of most others by more
#: than this share of their size has lost a burst or a swath, and must not cost the others theirs.
_SHORT = 0.1
#: A warning names this many rasters.
_NAMED = 3
#: Turns (top, left, bottom, right) into how far inward each edge lies.
_INWARD = np.array([1, 1, -1, -1])


def common_extent(
    base: Band, bands: Sequence[Band], of_one_layer: Collection[Raster]
) -> tuple[Grid, list[Note]]:
    """Return the rasters' overlap, but for the layers that are much smaller than most."""
    edges = {band.raster: _edges(base, band) * _INWARD for band in bands}
    own = [edges[raster] for raster in of_one_layer] or list(edges.values())
    usual = np.quantile(own, 0.5, axis=0, method="lower")
    size = -(usual[:2] + usual[2:])
    small = [r for r in of_one_layer if np.any(edges[r] - usual > _SHORT * np.tile(size, 2))]
    others = {raster: edge for raster, edge in edges.items() if raster not in small} or edges
    inner = np.max(list(others.values()), axis=0)
    rows, columns = (-(inner[:2] + inner[2:])).tolist()
    tightest = max(others, key=lambda raster: np.maximum(others[raster] - usual, 0).sum())
    if min(rows, columns) <= 0:
        raise _mismatch(next(b for b in bands if b.raster == tightest), "does not overlap", base)
    notes = []
    if any(np.any(edge != inner) for edge in others.values()):
        notes.append(
            "The rasters share a grid but cover different extents; their overlap of "
            f"{rows} × {columns} pixels is used. It is limited most by {tightest}."
        )
    if small and others is not edges:
        more = f" and {len(small) - _NAMED} more" if len(small) > _NAMED else ""
        notes.append(
            f"Only a part of the scene is covered by {', '.join(map(str, small[:_NAMED]))}{more}. "
            "Elsewhere the other layers are used alone."
        )
    grid = base.grid.window(int(inner[0]), int(inner[1]), rows, columns)
    return grid, [Note(text, is_warning=True) for text in notes]


def _edges(base: Band, band: Band) -> NDArray[np.int64]:
    """Return a band's top, left, bottom and right, in the base's pixels."""
    if (place := base.grid.offset_of(band.grid)) is None:
        raise _mismatch(band, "differs from", base)
    ends = np.add(place, (band.grid.rows, band.grid.columns))
    if np.any(ends <= 0) or np.any(np.array(place) >= (base.grid.rows, base.grid.columns)):
        raise _mismatch(band, "does not overlap", base)
    return np.array([*place, *ends])


def _mismatch(band: Band, how: str, base: Band) -> InputError:
    return InputError(
        f"The grid of {band.raster} ({band.grid}) {how} that of {base.raster} ({base.grid}). "
        "Coregister or resample the rasters onto one grid, for example with gdalwarp and "
        "nearest-neighbour resampling."
    )
