"""Turn values as they are stored into values as they are meant, with NaN for every gap."""

from typing import Any

import numpy as np
import xarray as xr

from insar_concerto.errors import InputError

#: Metres between which land lies: from the Dead Sea's shore at −430 to Everest at 8,849, with room
#: for the geoid. The usual marks of voids, such as −500, −999, −32768 and 9999, fall outside.
POSSIBLE_HEIGHTS = (-499.0, 8999.0)
_FOOT, _US_SURVEY_FOOT = 0.3048, 1200 / 3937
_METRES_IN = {"km": 1e3, "dm": 0.1, "cm": 0.01, "mm": 1e-3}
_METRES_IN |= {"kilomet": 1e3, "decimet": 0.1, "centimet": 0.01, "millimet": 1e-3}
#: The temperatures of a pair's two images, and of a layer that is one image.
TEMPERATURES = ("reference_temperature", "secondary_temperature", "temperature")
_ZERO_CELSIUS = 273.15
#: Degrees Celsius between which any land or building lies. In kelvins they are 173 and 373, so a
#: value tells its unit.
_POSSIBLE_CELSIUS = (-100.0, 100.0)
_FAHRENHEIT = ("f", "°f", "degf", "deg_f", "degree_f", "degrees_f", "fahrenheit")
_GAP_ATTRIBUTES = ("_FillValue", "missing_value", "nodata")
_SCALING_ATTRIBUTES = ("scale_factor", "add_offset")


def decoded(name: str, variable: xr.Variable) -> xr.Variable:
    """Apply the gaps, scale and offset that readers such as rioxarray leave in the attributes."""
    attributes = dict(variable.attrs)
    stated = [attributes.pop(key, None) for key in _GAP_ATTRIBUTES]
    try:
        gaps = {float(v) for value in stated if value is not None for v in np.ravel(value).real}
        scale, offset = (
            float(np.ravel(attributes.pop(key, neutral))[0])
            for key, neutral in zip(_SCALING_ATTRIBUTES, (1, 0), strict=True)
        )
    except (TypeError, ValueError, IndexError):
        raise InputError(
            f"{name}: the attributes {', '.join(_GAP_ATTRIBUTES + _SCALING_ATTRIBUTES)} must be "
            "numbers. Correct or remove them."
        ) from None
    gaps = {gap for gap in gaps if not np.isnan(gap)}
    if variable.dtype.kind not in "iufc" or (not gaps and (scale, offset) == (1, 0)):
        return variable
    stored = variable.data
    values = stored.astype(np.result_type(stored.dtype, np.float32))
    for gap in gaps:
        values = np.where(is_marked(values, gap, exact=stored.dtype.kind != "f"), np.nan, values)
    if (scale, offset) != (1, 0):
        values = values * scale + offset
    return xr.Variable(variable.dims, values, attributes)


def is_marked(values: Any, gap: float, exact: bool = False) -> Any:
    """Say which values are a gap's mark. As in GDAL, a float may miss it by rounding."""
    largest = float(np.finfo(values.dtype).max)
    if exact or not gap or np.isinf(gap):
        return values == (gap if np.isinf(gap) else min(max(gap, -largest), largest))
    # Files state the lowest float, a common mark, to as few as six digits.
    slack = abs(gap) * (1e-5 if abs(gap) > 1e30 else 4 * float(np.finfo(np.float32).eps))
    low, high = (min(max(end, -largest), largest) for end in (gap - slack, gap + slack))
    return (values >= low) & (values <= high)


def metres_in(unit: str) -> float:
    """Return the metres in a DEM's unit, which is taken for the metre if it is not known."""
    words = unit.strip().lower().replace("_", " ").replace("-", " ").split()
    if {"ftus", "usft"} & set(words) or ({"foot", "feet", "ft"} & set(words) and "us" in words):
        return _US_SURVEY_FOOT
    if {"foot", "feet", "ft"} & set(words):
        return _FOOT
    word = words[0].removesuffix("s").removesuffix("re").removesuffix("er") if words else ""
    return _METRES_IN.get(word, 1.0)


def as_heights(dem: xr.Variable, on_land: bool = True) -> xr.Variable:
    """Return a DEM in metres. On land, a height that cannot be is a void."""
    if dem.dtype.kind not in "iuf":
        return dem
    dem = decoded("dem", dem)
    heights = dem.data.astype(np.result_type(dem.dtype, np.float32))
    if (factor := metres_in(str(dem.attrs.get("units", "")))) != 1:
        heights = heights * factor
    return xr.Variable(dem.dims, without_voids(heights) if on_land else heights)


def without_voids(heights: Any) -> Any:
    """Return heights in metres, with NaN for those that no land has."""
    low, high = POSSIBLE_HEIGHTS
    return np.where((heights >= low) & (heights <= high), heights, np.nan)


def in_celsius(values: Any, unit: str = "") -> Any:
    """Return degrees Celsius from those, kelvins or stated Fahrenheit; NaN for what is none."""
    degrees = np.asarray(values, float)
    if unit.strip().lower().replace(" ", "_") in _FAHRENHEIT:
        degrees = (degrees - 32) / 1.8
    degrees = np.where(degrees > _POSSIBLE_CELSIUS[1], degrees - _ZERO_CELSIUS, degrees)
    return np.where(
        (degrees >= _POSSIBLE_CELSIUS[0]) & (degrees <= _POSSIBLE_CELSIUS[1]), degrees, np.nan
    )


def as_coherence(coherence: xr.Variable) -> xr.Variable:
    """Return coherence from 0 to 1, from its stored values, complex ones or bytes."""
    scaled = np.any(np.ravel(coherence.attrs.get("scale_factor", 1)) != 1)
    in_bytes = coherence.dtype == np.uint8 and not scaled
    coherence = decoded("coherence", coherence)
    if coherence.dtype.kind == "c":
        return abs(coherence)
    return coherence / np.float32(255) if in_bytes else coherence


def as_mask(mask: xr.Variable) -> xr.Variable:
    """Return true for the pixels to use: those that are neither zero nor a gap."""
    if mask.dtype.kind not in "biuf":
        raise InputError(f"mask must hold numbers, or true and false; got {mask.dtype}")
    return (
        mask if mask.dtype == bool else xr.Variable(mask.dims, is_set(decoded("mask", mask).data))
    )


def is_set(values: Any) -> Any:
    """Say which numbers are neither zero nor NaN."""
    return abs(values) > 0
