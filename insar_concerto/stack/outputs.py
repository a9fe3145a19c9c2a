"""What the outputs of every mode are, and their dress as a Dataset that says how it was made."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from insar_concerto import flags
from insar_concerto.estimate.noise.model import TAU, Noise
from insar_concerto.estimate.plan import Plan
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.estimate.verdict import is_reliable
from insar_concerto.model.terms import QUANTITIES
from insar_concerto.settings import Settings
from insar_concerto.stack.scene import Fields, Scene, wrapped_phase
from insar_concerto.version import __version__

#: Arrays over the pixels by name. ``unwrapped_phase`` has the layers in front, and
#: ``displacement`` the dates, which come with it as the NumPy array ``date``.
Outputs = dict[str, Any]

#: Outputs that are as precise as the input, and those that are not floats. The rest are float32.
_PRECISE = ("height", "unwrapped_phase")
_WHOLE = {
    "flags": np.uint8, "region": np.uint32, "misfit": np.int8, "noisiness": np.int8,
    "motion_reliable": np.bool_,
}  # fmt: skip
#: Those that are no term of the model.
_ATTRIBUTES: dict[str, dict[str, Any]] = {
    "probability": {"long_name": "probability that height is within half a cycle", "units": "1"},
    "temporal_coherence": {"long_name": "length of the mean residual phasor", "units": "1"},
    "reliable": {"long_name": "reliability mask"},
    "motion_reliable": {"long_name": "mask of motion and unwrapped phase on the right cycles"},
    "flags": {
        "long_name": "why a pixel is not reliable, or what was done for it",
        "flag_masks": np.array(list(flags.MEANINGS.values()), np.uint8),
        "flag_meanings": " ".join(flags.MEANINGS),
    },
    "unwrapped_phase": {"long_name": "unwrapped phase", "units": "rad"},
    "displacement": {"long_name": "displacement towards the sensor", "units": "m"},
    "dem_correction": {"long_name": "what the DEM added to the measured height", "units": "m"},
    "region": {"long_name": "connected region; 1 holds the reference, and 0 is none"},
}
_DEM_ATTRIBUTES = {"long_name": "the DEM that was solved around", "units": "m"}
#: Coordinates of a stack that are inputs to the estimator, not labels of its result.
_INPUTS = frozenset((
    "coherence", "dem", "sign_check_dem", "kz", "height_of_ambiguity", "perpendicular_baseline",
    "carrier_frequency", "baseline", "frequency", "wavelength", "slant_range", "incidence_angle",
    "looks", "phase_noise", "sign", "motion_sign", "differential", "bistatic", "two_way", "mask",
))  # fmt: skip


def output_attributes() -> dict[str, dict[str, Any]]:
    """Return the attributes of every variable that a result may have, in a result's order."""
    table = {}
    for quantity in QUANTITIES:
        spread = f"standard deviation of {quantity.name.replace('_', ' ')}"
        spread += "" if quantity.history else ", given the cycle"
        table[quantity.name] = {"long_name": quantity.long_name, "units": quantity.unit}
        table[f"{quantity.name}_std"] = {"long_name": spread, "units": quantity.unit}
    return table | _ATTRIBUTES


def output_dtypes(names: Iterable[str], precision: Any, unwrapped_phase: bool) -> dict[str, Any]:
    """Return the types of the outputs that every mode has, and of those named."""
    names = ("height", "height_std", "probability", "flags", *names)
    types = _WHOLE | dict.fromkeys(_PRECISE, precision)
    return {n: types.get(n, np.float32) for n in (*names, *["unwrapped_phase"] * unwrapped_phase)}


def precision_of(scene: Scene) -> Any:
    """Return the real type of the stack's own precision."""
    return np.finfo(scene.fields["phase"].dtype).dtype


def add_dem(outputs: Outputs, fields: Fields) -> None:
    """Turn heights above a block's DEM, if it has one, into heights."""
    if "dem" in fields:
        outputs["height"] += fields["dem"][0]
        flag_voids(outputs["flags"], fields)


def flag_voids(bits: Array, fields: Fields) -> None:
    """Mark the DEM's voids; they count as no data only where the stack has none either."""
    void = ~np.isfinite(fields["dem"][0])
    has_data = np.isfinite(wrapped_phase(fields["phase"][:, void])).any(axis=0)
    bits[void] = np.where(has_data, flags.DEM_VOID, flags.DEM_VOID | flags.NO_DATA)


def add_cycles(phase: Array, gap: Array, dtype: Any) -> Array:
    """Unwrap radians by the whole cycles nearest ``gap``: the fitted less the measured cycles."""
    return np.asarray(phase + np.multiply(TAU, np.rint(gap), dtype=dtype), dtype)


def describe_plan(scene: Scene, plan: Plan) -> dict[str, Any]:
    """Return what was planned for solving pixels on their own."""
    attributes = describe_layers(scene, plan.wavenumbers, plan.cycle, plan.noise) | {
        "height_range": list(plan.height_range),
        "precision": plan.dtype.name,
        "noise_redundancy": plan.noise.redundancy,
        "chain": plan.chain.name,
        "chain_success_rate": plan.chain.success_rate,
    }
    if plan.offsets is not None:
        attributes["phase_constants"] = (TAU * (plan.offsets - np.rint(plan.offsets))).tolist()
    return attributes


def describe_layers(scene: Scene, wavenumbers: Array, cycle: float, noise: Noise) -> dict[str, Any]:
    """Return the layers' geometry and noise."""
    source = "stated" if scene.phase_noise is not None else "estimated"
    attributes = {
        "kz": (TAU * wavenumbers).tolist(),
        "cycle": cycle,
        "noise_source": "coherence" if noise.from_coherence else source,
        "phase_noise": noise.phase_std.tolist(),
    }
    if noise.from_coherence and scene.looks is not None:
        attributes["looks"] = scene.looks.tolist()
    return attributes


def describe_settings(scene: Scene, settings: Settings) -> dict[str, Any]:
    """Return the settings, in types that both JSON and NetCDF can hold.

    A mode that uses motion or the DEM's shapes says so over these.
    """
    has_dem, signs = "dem" in scene.fields, scene.per_layer("sign")
    signs = (np.ones(scene.layers) if signs is None else signs) * (-1 if settings.flip_sign else 1)
    attributes = {
        "software": f"insar_concerto {__version__}",
        "method": settings.method,
        "spatial": settings.spatial,
        "motion": "none",
        "trust_dem": 0,
        "min_probability": float(settings.min_probability),
        "common_offset": int(settings.common_offset),
        "differential": int(scene.differential),
        "flip_sign": int(settings.flip_sign),
        "sign": signs.astype(int).tolist(),
        "dem": "given" if has_dem else "none",
        "reference": "none" if settings.reference is None else str(settings.reference),
        "heights": "above the processor's DEM"
        if scene.differential and not has_dem
        else "absolute",
        "notes": "\n".join(scene.notes),
    }
    carried = ("source", "input_files", "set_aside")
    return attributes | {
        name: scene.stack.attrs[name] for name in carried if name in scene.stack.attrs
    }


def assemble(scene: Scene, outputs: Outputs, attributes: dict[str, Any]) -> xr.Dataset:
    """Add ``reliable``; give the outputs the stack's order of dimensions, coordinates and grid."""
    outputs = outputs | {"reliable": is_reliable(outputs["flags"])}
    if "motion_reliable" in outputs:
        outputs["motion_reliable"] = outputs["motion_reliable"] & outputs["reliable"]
    if "displacement" in outputs and "date" in (*scene.stack.dims, *scene.stack.coords):
        scene = _without_date(scene)
    stack, layered = scene.stack, "unwrapped_phase" in outputs
    mapping = stack.encoding.get("grid_mapping") or stack.attrs.get("grid_mapping") or "spatial_ref"
    # An attribute, not an encoding, so that xarray reopens it as a coordinate. One that the stack
    # names but has lost is passed on too, for the writer to warn of.
    is_named = mapping in stack.coords or mapping == stack.attrs.get("grid_mapping")
    place = {"grid_mapping": mapping} if is_named else {}
    leading: dict[str, list[Any]] = {"unwrapped_phase": [scene.dim], "displacement": ["date"]}
    order = dict.fromkeys(("date", *stack.dims) if "displacement" in outputs else stack.dims)
    variables = {
        name: xr.Variable(
            (*leading.get(name, ()), *scene.pixel_dims), outputs[name], described | place
        ).transpose(*order, missing_dims="ignore")
        for name, described in output_attributes().items()
        if name in outputs
    }
    coords = {
        name: coordinate.variable
        for name, coordinate in stack.coords.items()
        if (layered if coordinate.dims == (scene.dim,) else scene.dim not in coordinate.dims)
        and (name not in _INPUTS or coordinate.dims == (scene.dim,) or name in stack.dims)
    }
    if "displacement" in outputs:
        coords["date"] = xr.Variable("date", np.asarray(outputs["date"], "M8[ns]"))
    if "dem" in scene.fields:
        dem = xr.Variable(scene.pixel_dims, scene.fields["dem"][0], _DEM_ATTRIBUTES)
        coords["dem"] = dem.transpose(*stack.dims, missing_dims="ignore")
    return xr.Dataset(variables, coords, attributes)


def _without_date(scene: Scene) -> Scene:
    """Rename a stack's own ``date``, which may be in another order than that of the series."""
    names: dict[Any, str] = {"date": "layer_date"}
    return replace(
        scene, stack=scene.stack.rename(names), dim=names.get(scene.dim, scene.dim),
        pixel_dims=tuple(names.get(dim, dim) for dim in scene.pixel_dims),
    )  # fmt: skip
