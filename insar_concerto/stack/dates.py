"""The dates of a stack's layers, from its coordinates, its attributes or its axis of time."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import xarray as xr

from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.stack.date_columns import REFERENCE_NAMES, SECONDARY_NAMES, Column, read_dates
from insar_concerto.stack.date_spellings import as_text
from insar_concerto.stack.geometry import carried
from insar_concerto.stack.scene import Scene

_DAYS_A_YEAR = 365.25


@dataclass(frozen=True, eq=False)
class Dates:
    """Each layer's dates, over (layer,): datetime64, or names if there is a ``doubt``.

    Either way, equal values mean one image.
    """

    #: None for a space-time matrix, whose layers are images or share a reference.
    reference: Array | None
    secondary: Array
    #: Why they are only names, and the remedy. It can follow "Motion is not estimated, since".
    doubt: str = ""

    @property
    def images(self) -> Array:
        """The different dates, ascending."""
        ends = self.secondary if self.reference is None else (self.reference, self.secondary)
        return np.unique(ends)

    @property
    def spans(self) -> Array | None:
        """Years from each reference, or the earliest image, to the secondary; None for names."""
        if self.doubt:
            return None
        start = self.secondary.min() if self.reference is None else self.reference
        return np.asarray((self.secondary - start) / np.timedelta64(1, "D") / _DAYS_A_YEAR)


def dates_of(scene: Scene) -> Dates | None:
    """Return the dates of a scene's layers, if it has any."""
    # Planning asks dozens of times. They are kept as a cached property is, which a copy lacks.
    if "dates" not in vars(scene):
        vars(scene)["dates"] = layer_dates(scene.stack, scene.dim)
    dates: Dates | None = vars(scene)["dates"]
    return dates


def layer_dates(stack: xr.DataArray, dim: Hashable) -> Dates | None:
    """Return the dates of a stack's layers, if it has any."""
    first, second = (_given(stack, dim, names) for names in (REFERENCE_NAMES, SECONDARY_NAMES))
    if not (first and second):
        return _on_an_axis(stack, dim)
    column = _read(first + second)
    if column.doubt and {"reference_time", "secondary_time"} <= set(stack.coords):
        # They were read from the whole table, of which this may be a part that settles less.
        stamps = _read(_texts(stack, dim, "reference_time") + _texts(stack, dim, "secondary_time"))
        column = column if stamps.doubt else stamps
    reference, secondary = np.split(column.values.copy(), 2)
    return Dates(reference, secondary, column.doubt)


def has_dates(scene: Scene) -> bool:
    """Say whether a stack's layers are known to be repeat passes."""
    if (dates := dates_of(scene)) is None:
        return False
    return dates.reference is None or bool(np.any(dates.reference != dates.secondary))


def _on_an_axis(stack: xr.DataArray, dim: Hashable) -> Dates | None:
    for name in dict.fromkeys((str(dim), "time")):
        texts, is_time = _texts(stack, dim, name), name in ("time", "date")
        if len(set(texts)) < 2 or (
            not is_time and name in stack.coords and stack[name].dtype.kind in "iuf"
        ):
            continue  # one moment for all layers, or their baselines or frequencies
        column = _read(texts)
        if not column.doubt or (is_time and column.resembles_dates):
            return Dates(None, column.values.copy(), column.doubt)
    return None


def _given(stack: xr.DataArray, dim: Hashable, names: tuple[str, ...]) -> tuple[str, ...]:
    """Return what the stack carries under the best name for one end of its pairs."""
    given = ((name, _texts(stack, dim, name)) for name in names)
    usable = (t for name, t in given if t and (name == names[0] or _read(t).resembles_dates))
    return next(usable, ())


def _texts(stack: xr.DataArray, dim: Hashable, name: str) -> tuple[str, ...]:
    """Return a text for each layer, or none if the name holds something else."""
    is_ours = name in (*stack.coords, REFERENCE_NAMES[0], SECONDARY_NAMES[0])
    shape = np.asarray(stack.attrs.get(name), object).shape
    if not is_ours and shape not in ((), (stack.sizes[dim],)):
        return ()
    value = carried(stack, name, dim)
    if value is None or not set(value.dims) <= {dim}:
        return ()
    # NumPy's view of a zoned column has lost the zone.
    values = value.data if getattr(value.dtype, "tz", None) else value.values.ravel()
    texts = tuple(map(as_text, values))
    return texts if value.dims else texts * stack.sizes[dim]


@lru_cache(maxsize=32)
def _read(texts: tuple[str, ...]) -> Column:
    return read_dates(texts)
