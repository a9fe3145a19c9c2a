"""What the pictures of a result show. `quicklook` and `figures` only frame these panels."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from insar_concerto import flags
from insar_concerto.errors import InputError
from insar_concerto.model.terms import QUANTITIES, Quantity
from insar_concerto.plots import colours
from insar_concerto.plots.colours import Scale, rgb
from insar_concerto.plots.maps import Array, Map, lay_out, pixel_dims, thinned, zoomed
from insar_concerto.stack.inspection.steadiness import DEPARTURE, departure_from_line

_MAX_SIDE = 700
_TERMS = [quantity.name for quantity in QUANTITIES]
#: Colour scales leave out this percentage of the reliable values at each end.
_TAIL = 0.5
#: How much a slope is lightened or darkened at the most.
_SHADING = 0.4
_VARIABLES = (
    *_TERMS, *(f"{name}_std" for name in _TERMS), "probability", "temporal_coherence", "reliable",
    "motion_reliable", "flags", "dem", "displacement", DEPARTURE,
)  # fmt: skip
#: A masked pixel is given the first of these reasons that it has.
_REASONS = (
    ("no data", flags.NO_DATA, colours.EMPTY),
    ("DEM void", flags.DEM_VOID, "#000000"),
    ("low coherence", flags.LOW_COHERENCE, "#4a4f66"),
    ("poor fit", flags.POOR_FIT, "#d1301f"),
    ("disconnected", flags.DISCONNECTED, "#2f8be0"),
    ("ambiguous", flags.AMBIGUOUS, "#f5a81c"),
)
_RELIABLE, _HEIGHT_ONLY = "#9bd6ad", "#a070c8"


class Key(NamedTuple):
    """An entry of a legend."""

    label: str
    colour: str


@dataclass(frozen=True)
class Panel:
    """A picture as bytes of red, green and blue, with a colour scale or else a legend."""

    title: str
    remark: str
    picture: Array
    scale: Scale | None = None
    keys: tuple[Key, ...] = ()


def describe(result: xr.Dataset) -> tuple[Map, list[Panel]]:
    """Return the panels that apply to a result, which needs no variable but ``height``."""
    if "height" not in result:
        raise InputError("plot needs the variable height, as unwrap returns it")
    painter = _Painter(result)
    data, panels = painter.data, [painter.heights()]
    if painter.reliable.any():
        if "dem" in data:
            panels.append(painter.signed("Height less the DEM (m)", data.height - data.dem))
        panels += [painter.motion(q) for q in QUANTITIES if q.history and q.name in data]
        panels += [painter.departure()] if DEPARTURE in data else []
        panels += [painter.error(q) for q in QUANTITIES if f"{q.name}_std" in data]
    qualities = [name for name in ("temporal_coherence", "probability") if name in data]
    has_room = math.prod(grid_shape(len(panels) + 1)) > len(panels) + 1 or len(panels) == 2
    if qualities and (has_room or not painter.reliable.any()):
        panels.append(painter.quality(qualities[0]))
    return painter.map, [*panels, painter.mask()]


def grid_shape(count: int) -> tuple[int, int]:
    """Return the rows and columns that hold this many panels."""
    rows = 1 if count <= 3 else 2 if count <= 8 else 3
    return rows, math.ceil(count / rows)


class _Painter:
    """Paints values where they are reliable, and grey where they are masked."""

    def __init__(self, result: xr.Dataset) -> None:
        dims = pixel_dims(result.height)
        shown = thinned(result, dims, 2 * _MAX_SIDE)  # which leaves room to zoom
        places = [name for name in shown.coords if shown[name].dims in [(d,) for d in dims]]
        wanted = {name: shown[name].variable for name in _VARIABLES if name in shown.variables}
        coords = {name: shown[name].variable for name in places if name not in wanted}
        series = wanted.pop("displacement", None)
        if series is not None and "date" in series.dims:
            dates = result["date"].values
            wanted[DEPARTURE] = xr.apply_ufunc(
                lambda values: departure_from_line(np.moveaxis(values, -1, 0), dates),
                series.chunk({"date": -1}) if series.chunks else series,
                input_core_dims=[["date"]], dask="parallelized", output_dtypes=[np.float32],
            )  # fmt: skip
        data = xr.broadcast(xr.Dataset(wanted, coords, result.attrs).compute())[0]
        has_data = (
            _as_bits(data["flags"]) & flags.NO_DATA == 0
            if "flags" in data
            else data.height.notnull()
        )
        self.data = thinned(zoomed(data, dims, has_data), dims, _MAX_SIDE)
        self.reliable = np.isfinite(self.data.height) & (self.data.get("reliable", 1) == 1)
        raised = self.data.get("flags", np.isnan(self.data.height) * flags.NO_DATA)
        self._flags = _as_bits(raised)
        self._followed = self.reliable & (self.data.get("motion_reliable", 1) == 1)
        self.map = lay_out(self.data.height, dims, self.reliable.values)
        if len(dims) == 1:
            self.map = self.map.with_dots(self.map.cells >= 0)
        chosen = self.map.show(self.reliable, False)
        self._scattered = len(dims) == 1 or _is_scattered(chosen)
        among_clutter = len(dims) == 2 and self._scattered
        self._values_map = self.map.with_dots(chosen) if among_clutter else self.map

    def heights(self) -> Panel:
        """Return the heights, lit from the top left where they form a surface."""
        height = self.data.height
        scale = Scale(colours.HEIGHTS, *self._limits(height))
        if not self.reliable.any():
            return Panel("Height", "no pixel is reliable", self._paint(height, scale))
        light: Array | float = 1.0
        if not self._scattered:
            surface = self.map.show(height.where(self.reliable))
            light = _hillshade(surface, scale.high - scale.low)[..., None]
        kind = str(self.data.attrs.get("heights", "absolute"))
        remark = "grey is not reliable" if kind == "absolute" else kind
        return Panel("Height (m)", remark, self._paint(height, scale, light), scale)

    def signed(self, title: str, values: xr.DataArray, remark: str = "") -> Panel:
        """Return values on a scale whose middle is zero."""
        reach = max(np.abs(self._limits(values)))
        scale = Scale(colours.SIGNED, -reach, reach)
        return Panel(title, remark or self._median(values), self._paint(values, scale), scale)

    def motion(self, quantity: Quantity) -> Panel:
        """Return a term of motion where it is on the right cycles."""
        values = self.data[quantity.name].where(self._followed)
        factor, unit = in_millimetres(self.data[quantity.name].attrs.get("units", quantity.unit))
        title = f"{quantity.name.replace('_', ' ').capitalize()} ({unit})"
        return self.signed(
            title, factor * values, "positive towards the sensor" + _datum(self.data.attrs)
        )

    def departure(self) -> Panel:
        """Return how far each pixel's series ever is from its line."""
        values = 1000 * self.data[DEPARTURE].where(self._followed)
        scale = Scale(colours.ERRORS, 0, self._limits(values)[1])
        remark = f"the largest on any date; {self._median(values)}"
        return Panel(f"{DEPARTURE.capitalize()} (mm)", remark, self._paint(values, scale), scale)

    def error(self, quantity: Quantity) -> Panel:
        """Return the standard deviation of a term."""
        values = self.data[f"{quantity.name}_std"]
        unit = values.attrs.get("units", quantity.unit)
        factor, unit = in_millimetres(unit) if quantity.history else (1, unit)
        values = factor * values
        scale = Scale(colours.ERRORS, 0, self._limits(values)[1])
        title = f"Standard deviation of {quantity.name.replace('_', ' ')} ({unit})"
        return Panel(title, self._median(values), self._paint(values, scale), scale)

    def quality(self, name: str) -> Panel:
        """Return a measure from 0 to 1, masked pixels included."""
        scale, values = Scale(colours.QUALITY, 0, 1), self.map.show(self.data[name])
        picture = np.where(np.isnan(values)[..., None], rgb(colours.MASKED), scale.paint(values))
        picture[self.map.show(self._flags & flags.NO_DATA > 0, False)] = rgb(colours.EMPTY)
        picture[self.map.cells < 0] = rgb(colours.BACKDROP)
        return Panel(name.replace("_", " ").capitalize(), "masked pixels included", picture, scale)

    def mask(self) -> Panel:
        """Return why each pixel is masked, with each reason's share of the pixels with data."""
        bits = self._flags.values
        tests = [self._followed.values, self.reliable.values]
        tests += [bits & bit > 0 for _, bit, _ in _REASONS]
        kinds = [Key("reliable", _RELIABLE), Key("height only", _HEIGHT_ONLY)]
        kinds += [Key(name, colour) for name, _, colour in _REASONS]
        kinds.append(Key("not reliable", colours.MASKED))
        kind = np.select(tests, range(len(tests)), len(tests))
        counts = np.bincount(kind.ravel(), minlength=len(kinds))
        empty = [key.colour for key in kinds].index(colours.EMPTY)
        shares = counts / max(kind.size - counts[empty], 1)
        keys = tuple(
            key if number == empty else Key(f"{key.label} {_percent(shares[number])}", key.colour)
            for number, key in enumerate(kinds)
            if counts[number]
        )
        palette = rgb(*(key.colour for key in kinds), colours.BACKDROP)
        picture = palette[self.map.show(self.reliable.copy(data=kind), len(kinds))]
        remark = f"{_percent(shares[:2].sum())} of the pixels with data have a reliable height"
        return Panel("Why pixels are masked", remark, picture, keys=keys)

    def _trusted(self, values: xr.DataArray) -> Array:
        return np.asarray(values.values[self.reliable.values & np.isfinite(values.values)], float)

    def _limits(self, values: xr.DataArray) -> tuple[float, float]:
        trusted = self._trusted(values)
        low, high = np.percentile(trusted, (_TAIL, 100 - _TAIL)) if trusted.size else (0, 1)
        return float(low), float(high if high > low else low + (abs(low) or 1))

    def _median(self, values: xr.DataArray) -> str:
        trusted = self._trusted(values)
        return f"median {np.median(trusted):.3g}" if trusted.size else ""

    def _paint(self, values: xr.DataArray, scale: Scale, light: Array | float = 1.0) -> Array:
        shown = self._values_map.show(values.where(self.reliable))
        picture = np.minimum(scale.paint(shown) * np.float32(light), 255).astype(np.uint8)
        picture[np.isnan(shown)] = rgb(colours.MASKED)
        picture[self._values_map.show(self._flags & flags.NO_DATA > 0, False)] = rgb(colours.EMPTY)
        picture[self._values_map.cells < 0] = rgb(colours.BACKDROP)
        return np.asarray(picture)


def _as_bits(raised: xr.DataArray) -> xr.DataArray:
    return raised.fillna(flags.NO_DATA).astype(np.int64)


def _datum(attributes: dict[Any, Any]) -> str:
    """Say what is at zero, lest stable ground beside a sinking city be taken for rising."""
    if not isinstance(attributes.get("reference", "none"), str):
        return "; 0 is the reference"
    return "; 0 is the scene's median" if attributes.get("spatial") == "arcs" else ""


def in_millimetres(unit: str) -> tuple[float, str]:
    """Return the factor from a unit of motion, such as m/year, to millimetres, and the new unit."""
    return (1000, f"m{unit}") if unit.startswith(("m/", "m ")) else (1, unit)


def _is_scattered(chosen: Array) -> bool:
    """Tell whether most of the chosen cells lack a chosen neighbour on their right."""
    return bool(np.count_nonzero(chosen[:, 1:] & chosen[:, :-1]) < 0.5 * np.count_nonzero(chosen))


def _hillshade(surface: Array, relief: float) -> Array:
    """Return factors around 1. Slopes are exaggerated until they show, but noise is not."""
    padded = np.pad(surface, 1, mode="edge")
    rise = np.nan_to_num(padded[2:, 1:-1] - padded[:-2, 1:-1])
    rise += np.nan_to_num(padded[1:-1, 2:] - padded[1:-1, :-2])
    steep = max(float(np.percentile(np.abs(rise), 75)) * 3, relief / 20)
    return np.asarray(1 + _SHADING * np.tanh(rise / steep))


def _percent(share: float) -> str:
    return "under 0.1%" if 0 < share < 0.001 else f"{share:.1%}"
