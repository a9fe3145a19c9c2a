"""A table of coregistered images, which opens as a space-time matrix."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insar_concerto.errors import InputError, Note
from insar_concerto.io.raster.lazy import Layers
from insar_concerto.io.table.dates import is_storable
from insar_concerto.io.table.schema import Mesh, Profile, Row, Table
from insar_concerto.stack.date_columns import read_dates

#: Columns that describe an interferogram, and no image.
_OF_PAIRS = ("coherence", "height_of_ambiguity", "bistatic", "reference_date")
#: Pixels beyond which an image's speckle is uncorrelated, however it is oversampled.
_LAG = 3
#: The side of the window that is looked at. In it, speckle is at most about 0.05 alike over the
#: lag, and the phase of a single look of coherence 0.4 is 0.1 alike.
_SIDE, _ALIKE = 96, 0.1


def as_images(table: Table, phase: Layers) -> tuple[Layers | None, list[Note]]:
    """Return the layers against one reference, if the table lists images.

    A table of interferograms may have a column ``date`` too. It is told by its phase, which is
    smooth in space, while that of an image is random until it is set against another.
    """
    if not all("date" in row and "secondary_date" not in row for row in table.rows):
        return None, []
    sizes = [_size_of_baseline(row) for row in table.rows]
    middle = len(sizes) // 2
    reference = min(range(len(sizes)), key=lambda index: (sizes[index], abs(index - middle)))
    paired = replace(phase, reference=reference)
    if table.lists_images:
        return paired, []
    unused = "The column 'date' is not used, since the rasters are read as interferograms."
    if phase.dtype.kind != "c":
        return None, [Note(f"{unused} Images must be complex.")]
    window = (slice(None), *(slice(max(n - _SIDE, 0) // 2, (n + _SIDE) // 2) for n in phase.size))
    own = _likeness(phase[window])
    against = np.delete(_likeness(paired[window]), reference)
    if np.median(against) > 2 * np.median(own) + _ALIKE:
        return paired, []
    if any(name in row for row in table.rows for name in _OF_PAIRS):
        return None, [Note(unused)]
    if own.max() < _ALIKE:
        return paired, []
    if min(sizes) == 0:  # as after phase linking
        doubt = (
            "The rasters are read as images, although their phase is smooth. If they are "
            "interferograms, give reference_date and secondary_date in place of the column 'date'."
        )
        return paired, [Note(doubt, is_warning=True)]
    remedy = "If they are images, give their baselines against one of them, whose own is 0."
    return None, [Note(f"{unused} {remedy}", is_warning=True)]


def image_times(table: Table, dim: str) -> dict[Hashable, Any]:
    """Return the coordinate ``time``."""
    column = read_dates(row["date"] for row in table.rows)
    if column.doubt or not is_storable(column.values):
        raise InputError(f"{table.source}, column 'date': {column.doubt or 'a year is mistyped.'}")
    firsts: dict[Any, int] = {}
    for index, time in enumerate(column.values):
        if (first := firsts.setdefault(time, index)) != index:
            raise InputError(
                f"{table.label(index)} has the same date as {table.labels[first]}. List each image "
                "once; for interferograms, give reference_date and secondary_date."
            )
    return {"time": (dim, column.values.astype("M8[ns]"))}


def _size_of_baseline(row: Row) -> float:
    """Return what is least for the image that the others were coregistered to."""
    cell = row.get("baseline", row.get("kz"))
    if isinstance(cell, Profile | Mesh):
        return float(np.abs(cell.values).max())
    return abs(cell) if isinstance(cell, float | int) else np.inf


def _likeness(values: NDArray[Any]) -> NDArray[np.float64]:
    """Return (layer,) how alike the phases of nearby pixels are, from 0 to 1."""
    products = values[..., _LAG:] * values[..., :-_LAG].conj()
    known = np.isfinite(products)
    total = np.where(known, np.exp(1j * np.angle(products)), 0).sum(axis=(1, 2))
    count = known.sum(axis=(1, 2))
    # Less what chance gives, which matters in a small scene.
    return np.asarray((np.abs(total) - 2 * np.sqrt(count)) / np.maximum(count, 1)).clip(0)
