"""The temperatures of a stack's images, from which thermal expansion is found."""

import numpy as np

from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.stack.dates import dates_of
from insar_concerto.stack.decoding import TEMPERATURES, in_celsius
from insar_concerto.stack.geometry import carried
from insar_concerto.stack.scene import Scene


def temperatures_of(scene: Scene, name: str) -> Array | None:
    """Return (layer,) degrees Celsius under one of `TEMPERATURES`, if every layer has a number."""
    values = scene.per_layer(name)
    if values is None or values.dtype.kind not in "iuf":
        return None
    stated = carried(scene.stack, name, scene.dim)
    degrees = in_celsius(values, "" if stated is None else str(stated.attrs.get("units", "")))
    return degrees if np.isfinite(degrees).all() else None


def warming_of(scene: Scene) -> Array | None:
    """Return (layer,) kelvins by which the secondary is warmer than the reference.

    For a space-time matrix it is each image's temperature less that of the first. It goes with a
    layer as its span of time does. None if the stack has no temperatures.
    """
    first, second, own = (temperatures_of(scene, name) for name in TEMPERATURES)
    if first is not None and second is not None:
        return np.asarray(second - first)
    dates = dates_of(scene)
    if own is not None and dates is not None and dates.reference is None:
        return np.asarray(own - own[0])
    return None
