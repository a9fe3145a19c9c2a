"""Take layers out of a scene, and give a result its places for them back."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.stack.dates import dates_of
from insar_concerto.stack.exclusion import select_layers
from insar_concerto.stack.sample import sample_pixels
from insar_concerto.stack.scene import Fields, Scene
from insar_concerto.stack.survey import Survey

#: Radians. The standard deviation of a phase that tells nothing.
_UNIFORM = np.pi / np.sqrt(3)
#: What a result's attributes say of a layer on which nothing was measured. JSON has no NaN.
_UNMEASURED = {"phase_noise": _UNIFORM, "layer_residual": _UNIFORM, "phase_constants": 0.0}


def keep_layers(survey: Survey, kept: Array) -> Survey:
    """Return the survey of the layers with these ascending numbers. Nothing is read."""
    scene = survey.scene

    def of_fields(fields: Fields) -> Fields:
        return {n: a[kept] if len(a) == scene.layers else a for n, a in fields.items()}

    stack = select_layers(scene.stack, scene.dim, kept)
    own: dict[str, Any] = {
        name: getattr(scene, name) for name in ("wavenumbers", "looks", "phase_noise")
    }
    own = {name: None if values is None else values[kept] for name, values in own.items()}
    own["given_numbers"] = tuple(scene.number_of(layer) for layer in kept.tolist())
    fewer = replace(scene, stack=stack, fields=of_fields(scene.fields), **own)
    windows = [of_fields(fields) for fields in survey.windows]
    return Survey(fewer, windows, sample_pixels(windows, fewer))


def with_all_layers(result: xr.Dataset, whole: Scene, kept: Array, kz: Array) -> xr.Dataset:
    """Give whatever goes by layer or by date an entry for each one of the whole stack."""
    count = whole.layers
    if "unwrapped_phase" in result:
        (dim,) = set(result["unwrapped_phase"].dims) - set(result["height"].dims)
        labels = [str(name) for name, c in result.coords.items() if dim in c.dims]
        numbered = result.drop_vars(labels).assign_coords({dim: kept})
        result = numbered.reindex({dim: np.arange(count)}).drop_vars([dim])
        for name in labels:  # beside a series, the stack's own ``date`` has been renamed
            label = whole.stack[name if name in whole.stack.coords else "date"].variable
            result = result.assign_coords({name: (dim, label.data, label.attrs)})
    if "displacement" in result and (dates := dates_of(whole)) is not None:
        result = result.reindex(date=np.union1d(result["date"], dates.images.astype("M8[ns]")))
    signs, flip = whole.per_layer("sign"), -1 if result.attrs.get("flip_sign") else 1
    stated: dict[str, Any] = {"kz": kz, "sign": flip * (1 if signs is None else signs.astype(int))}
    stated |= {n: v for n in ("looks", "phase_noise") if (v := getattr(whole, n)) is not None}
    filled = {}
    for name, filler in (_UNMEASURED | stated).items():
        if np.shape(result.attrs.get(name, ())) == kept.shape:
            values = np.array(np.broadcast_to(filler, count))
            values[kept] = result.attrs[name]
            filled[name] = values.tolist()
    return result.assign_attrs(filled)
