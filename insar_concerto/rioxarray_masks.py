"""Keep a result's masks true when rioxarray clips, pads, reprojects or writes them.

GDAL has no type for true and false. Outside a polygon, rioxarray puts NaN and then restores the
type, which turns NaN into true. A ``nodata`` attribute on the masks would prevent that, but
``Dataset.rio.to_raster`` would then refuse the whole result.

Only ``reproject`` is extended to every boolean array. Other arrays are treated as before.
"""

from collections.abc import Callable
from typing import Any

import wrapt

from insar_concerto import flags
from insar_concerto.settings import MASKS


def support_masks(module: Any) -> None:
    """Extend the methods of ``rioxarray.raster_array.RasterArray``."""
    wrappers = {"reproject": _reproject, "clip": _fill, "pad_xy": _fill, "to_raster": _write}
    for method, wrapper in wrappers.items():
        wrapt.wrap_function_wrapper(module, f"RasterArray.{method}", wrapper)


def _value_outside(array: Any) -> int | None:
    """Return what a variable of ours that cannot hold NaN has where there is no data."""
    if array is None:
        return None
    if array.attrs.get("flag_meanings") == " ".join(flags.MEANINGS):
        return flags.NO_DATA if array.dtype.kind in "iu" else None
    is_mask = array.dtype == bool and array.name in MASKS
    return 0 if is_mask or (array.name == "region" and array.dtype == "uint32") else None


def _as_numbers(accessor: Any, dtype: Any) -> Any:
    array = accessor._obj
    numbers = array.copy(data=array.data.astype(dtype))
    numbers.encoding.pop("dtype", None)
    return numbers.rio.set_spatial_dims(accessor.x_dim, accessor.y_dim)


def _fill(original: Callable[..., Any], accessor: Any, arguments: Any, options: Any) -> Any:
    array = getattr(accessor, "_obj", None)
    if array is None or (outside := _value_outside(array)) is None or accessor.nodata is not None:
        return original(*arguments, **options)
    numbers = _as_numbers(accessor, "uint8" if array.dtype == bool else array.dtype)
    numbers.rio.write_nodata(outside, inplace=True)
    filled = getattr(numbers.rio, original.__name__)(*arguments, **options)
    filled = filled.copy(data=filled.data.astype(array.dtype))
    filled.attrs.pop("_FillValue", None)
    return filled.rio.set_spatial_dims(accessor.x_dim, accessor.y_dim)


def _write(original: Callable[..., Any], accessor: Any, arguments: Any, options: Any) -> Any:
    array = getattr(accessor, "_obj", None)
    if array is None or array.dtype != bool or _value_outside(array) is None:
        return original(*arguments, **options)
    return _as_numbers(accessor, "uint8").rio.to_raster(*arguments, **options)


def _reproject(original: Callable[..., Any], accessor: Any, arguments: Any, options: Any) -> Any:
    mask = getattr(accessor, "_obj", None)
    if mask is None or mask.dtype != bool:
        return original(*arguments, **options)
    # As fractions, so that a pixel which is averaged from any false one comes out false.
    warped = _as_numbers(accessor, "float32").rio.reproject(*arguments, **options | {"nodata": 0})
    warped = warped.copy(data=warped.data > 0.9999)
    warped.attrs.pop("_FillValue", None)
    return warped
