"""The temperatures of a stack's images, from which thermal expansion is found."""

import numpy as np

from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.stack.decoding import in_celsius
from insar_concerto.stack.geometry import carried
from insar_concerto.stack.scene import Scene


def temperatures_of(scene: Scene, name: str) -> Array | None:
    """Return (layer,) degrees Celsius under a name in `TEMPERATURES`, if all layers have one."""
    values = scene.per_layer(name)
    if values is None or values.dtype.kind not in "iuf":
        return None
    stated = carried(scene.stack, name, scene.dim)
    degrees = in_celsius(values, "" if stated is None else str(stated.attrs.get("units", "")))
    return degrees if np.isfinite(degrees).all() else None
