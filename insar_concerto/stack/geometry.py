"""From the quantities that describe a layer to its kz."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from insar_concerto.errors import InputError, warn
from insar_concerto.stack.date_columns import SECONDARY_NAMES
from insar_concerto.stack.decoding import decoded

LIGHT_SPEED = 299_792_458.0
_LENGTH = {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "µm": 1e-6, "nm": 1e-9}
_LENGTH |= dict.fromkeys(("metre", "metres", "meter", "meters"), 1.0)
_ANGLE = dict.fromkeys(("deg", "degree", "degrees", "°"), 1.0)
_ANGLE |= dict.fromkeys(("rad", "radian", "radians"), 180 / np.pi)
#: For each quantity, the factors from its units, in lower case, to the first of them.
UNITS = {
    "kz": dict.fromkeys(("rad/m", "1/m", "m-1", "rad m-1", "m^-1"), 1.0) | {"rad/km": 1e-3},
    "height_of_ambiguity": _LENGTH | {"m/cycle": 1.0},
    "baseline": _LENGTH,
    "slant_range": _LENGTH,
    "incidence_angle": _ANGLE,
    "wavelength": _LENGTH,
    "frequency": {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12},
}
#: A coordinate cannot be a raster and bear its dimension's name, so these stand in.
RASTER_NAMES = {"baseline": "perpendicular_baseline", "frequency": "carrier_frequency"}
#: A stack that has none of these measures range, not height.
HEIGHT_QUANTITIES = frozenset(("kz", "height_of_ambiguity", "baseline", RASTER_NAMES["baseline"]))
#: DePSI's factor from height to range, and what it would be for a baseline of 2 km from orbit.
H2PH, _LARGEST_H2PH = "h2ph", 5e-3
_INTERFEROMETER = ("baseline", "slant_range", "incidence_angle")
#: One sensor's wavelength, rounded to two digits or not, differs by less than this share.
_ONE_SENSOR = 0.02
_ACCEPTED = (
    "Describe each layer by kz; or height_of_ambiguity; or baseline, slant_range, "
    "incidence_angle and wavelength or frequency; or, for ranging, frequency or wavelength alone."
)


def repeat_pass_kz(baseline: Any, wavelength: Any, slant_range: Any, incidence_angle: Any) -> Any:
    """Return 4π·B / (λ·R·sin θ) in rad/m, from metres and degrees."""
    return baseline * (4 * np.pi / (wavelength * slant_range * np.sin(np.radians(incidence_angle))))


def is_ranging(stack: xr.DataArray) -> bool:
    """Whether a stack measures the distance to a target, and not the height of land."""
    return not (HEIGHT_QUANTITIES | {H2PH}) & {*stack.coords, *stack.attrs}


def _rests_on_h2ph(stack: xr.DataArray) -> bool:
    """Say whether a stack is DePSI's: images whose phase falls with range, described by h2ph."""
    names = {*stack.coords, *stack.attrs}
    return H2PH in names and not HEIGHT_QUANTITIES & names


def carried(stack: xr.DataArray, name: str, dim: Hashable) -> xr.Variable | None:
    """Return what a stack carries under a name, as a coordinate or else as an attribute."""
    for key in (RASTER_NAMES.get(name, name), name):
        if key in stack.coords:
            return xr.as_variable(stack.coords[key].variable.to_base_variable())
    value = stack.attrs.get(name, -1 if name == "motion_sign" and _rests_on_h2ph(stack) else None)
    return None if value is None else as_variable(name, value, stack, dim)


def as_variable(name: str, value: Any, stack: xr.DataArray, dim: Hashable) -> xr.Variable:
    """Give dimensions to one value, one a layer, a raster, or a raster a layer."""
    if isinstance(value, xr.DataArray):
        try:
            xr.align(stack, value, join="exact", copy=False)
            fits = set(value.dims) <= set(stack.dims)
        except ValueError:
            fits = False
        if fits:
            return value.variable.to_base_variable()
        raise InputError(
            f"{name} {dict(value.sizes)} does not share the dimensions and coordinates of the "
            f"stack {dict(stack.sizes)}. Select the same layers and pixels from both."
        )
    values = value if hasattr(value, "shape") else np.asarray(value)
    others = tuple(d for d in stack.dims if d != dim)
    for dims in ((), (dim,), stack.dims, others):
        if values.shape == tuple(stack.sizes[d] for d in dims):
            return xr.Variable(dims, values)
    raise InputError(
        f"{name} has shape {values.shape}, but the stack is {dict(stack.sizes)}. Give one value, "
        "one for each layer, or a raster; as a coordinate it follows isel and sel."
    )


def find_kz(stack: xr.DataArray, dim: Hashable) -> xr.Variable:
    """Return signed kz in rad/m, over the layers and whatever else it varies with."""
    given = {name: _quantity(stack, name, dim) for name in UNITS}
    known = {name: value for name, value in given.items() if value is not None}
    wavelength = known.get("wavelength")
    options = [known["kz"]] if "kz" in known else []
    with np.errstate(divide="ignore", invalid="ignore"):
        if "frequency" in known:
            wavelength = _first_known([wavelength, LIGHT_SPEED / known["frequency"]], dim)
        if "height_of_ambiguity" in known:
            options.append(2 * np.pi / known["height_of_ambiguity"])
        missing = [name for name in _INTERFEROMETER if name not in known]
        if _rests_on_h2ph(stack):
            options.append(_from_h2ph(stack, dim, wavelength))
        elif wavelength is not None and not missing:
            kz = repeat_pass_kz(known["baseline"], wavelength, *map(known.get, _INTERFEROMETER[1:]))
            options.append(kz / (1 + _switch(stack, "bistatic", dim)))
        elif wavelength is not None and len(missing) == len(_INTERFEROMETER):
            if not options:
                _check_carriers_differ(stack, dim)
            options.append(2 * np.pi / wavelength * (1 + _switch(stack, "two_way", dim)))
    if not options:
        missing += ["wavelength or frequency"] * (wavelength is None)
        lack = f"lacks {', '.join(missing)}" if known else "is missing"
        raise InputError(f"The stack's geometry {lack}. {_ACCEPTED}")
    if len(options) == 1 and not {"kz", "height_of_ambiguity"} & set(known):
        _check_magnitudes(known)
    kz = _first_known(options, dim)
    if (sign := carried(stack, "sign", dim)) is not None:
        if not np.isin(sign.values, (-1, 1)).all():
            raise InputError(f"sign must be 1 or -1 for each layer; got {sign.values}")
        kz = kz * sign
    return kz if dim in kz.dims else kz.set_dims({dim: stack.sizes[dim], **kz.sizes})


def typical_wavelengths(stack: xr.DataArray, dim: Hashable) -> Any:
    """Return each layer's wavelength in metres, or None unless every layer has one."""
    wavelength, frequency = (_quantity(stack, name, dim) for name in ("wavelength", "frequency"))
    if wavelength is None and frequency is None:
        return None
    known = _first_known([wavelength, None if frequency is None else LIGHT_SPEED / frequency], dim)
    middle = known.isel({d: n // 2 for d, n in known.sizes.items() if d != dim}).values
    return np.broadcast_to(middle, stack.sizes[dim]) if np.all(middle > 0) else None


def _from_h2ph(stack: xr.DataArray, dim: Hashable, wavelength: xr.Variable | None) -> xr.Variable:
    stated = carried(stack, H2PH, dim)
    if wavelength is None or stated is None or stated.dtype.kind not in "iuf":
        raise InputError(
            "h2ph must hold numbers, and needs the wavelength in metres beside it, as in "
            "stack.assign_attrs(wavelength=0.0555)."
        )
    h2ph = xr.Variable(stated.dims, decoded(H2PH, stated).data).astype(float)
    if (size := _typical(h2ph)) > _LARGEST_H2PH:
        raise InputError(
            f"h2ph is {size:.2g}, but must be baseline / (range × sin(incidence)). If it is in "
            "rad/m, name it kz, with the sign of the phase that a height adds."
        )
    return -4 * np.pi / wavelength * (h2ph.compute() if set(h2ph.dims) <= {dim} else h2ph)


def _check_carriers_differ(stack: xr.DataArray, dim: Hashable) -> None:
    """Refuse a radar stack without baselines, which would pass for ranging at one frequency."""
    wavelengths = typical_wavelengths(stack, dim)
    is_dated = bool({*SECONDARY_NAMES, "time"} & {*stack.coords, *stack.attrs})
    if wavelengths is None or len(wavelengths) < 2:
        return
    spread = np.ptp(wavelengths) / wavelengths.max()
    if spread == 0 or (is_dated and spread < _ONE_SENSOR and len(set(wavelengths)) <= 2):
        raise InputError(
            "The stack has no baselines, and its layers share one wavelength, so they tell neither "
            "height nor range. Give each layer's perpendicular baseline, with slant_range and "
            "incidence_angle; or its height_of_ambiguity or kz."
        )


def _first_known(options: Sequence[xr.Variable | None], dim: Hashable) -> xr.Variable:
    """Let later options fill the layers that earlier ones leave blank."""
    first, *others = (option for option in options if option is not None)
    for other in others:
        if set(first.dims) <= {dim} and first.isnull().any():
            first = first.fillna(other)
    return first


def _switch(stack: xr.DataArray, name: str, dim: Hashable) -> xr.Variable | int:
    value = carried(stack, name, dim)
    if value is None:
        return 0
    if value.dtype.kind in "US":
        words = np.char.lower(value.values.astype(str))
        value = value.copy(data=np.select([words == "true", words == "false"], [1, 0], -1))
    if not np.isin(value.values, (0, 1)).all():
        raise InputError(f"{name} must be True or False")
    return value.astype(int)


def _quantity(stack: xr.DataArray, name: str, dim: Hashable) -> xr.Variable | None:
    value = carried(stack, name, dim)
    if value is None or (name == dim and value.dtype.kind not in "iuf"):
        return None  # the dimension may be labelled by name or date
    value = decoded(name, value)
    unit = str(value.attrs.get("units", "")).strip().lower()
    if unit and unit not in UNITS[name]:
        raise InputError(f"{name} has units {unit!r}; use one of {', '.join(UNITS[name])}")
    try:
        value = xr.Variable(value.dims, value.data).astype(float) * UNITS[name].get(unit, 1.0)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers; got {value.values!r}") from None
    return value.compute() if set(value.dims) <= {dim} else value


def _check_magnitudes(known: dict[str, xr.Variable]) -> None:
    """Catch the usual wrong units. Of a raster, only a patch in the middle is read."""
    sizes = {name: _typical(value) for name, value in known.items()}
    if "wavelength" not in known and sizes["frequency"] < 1e5:
        raise InputError(
            f"frequency is {sizes['frequency']:g}, which is no radio frequency in Hz. If it is in "
            "GHz or MHz, convert it or name the unit, as in the heading 'frequency (GHz)'."
        )
    if "incidence_angle" not in known:
        return
    if sizes["incidence_angle"] < np.pi / 2 or sizes["incidence_angle"] > 90:
        raise InputError(
            f"incidence_angle is {sizes['incidence_angle']:g}, but must be in degrees. If it is in "
            "radians, convert it or name the unit, as in the heading 'incidence_angle (rad)'."
        )
    if sizes["baseline"] > 0.1 * sizes["slant_range"] or (
        sizes["slant_range"] < 1500 and sizes["baseline"] > 20
    ):
        raise InputError(
            f"slant_range is {sizes['slant_range']:g} m, beside baselines of "
            f"{sizes['baseline']:g} m. If it is in km, convert it or name the unit, as in the "
            "heading 'slant_range (km)'."
        )
    if sizes.get("wavelength", 0) > 2:
        warn(f"wavelength is {sizes['wavelength']:g} m. If it is in cm or mm, name the unit.")


def _typical(value: xr.Variable) -> float:
    if value.chunks is not None:
        value = value.isel({d: slice(n // 2, n // 2 + 8) for d, n in value.sizes.items() if n > 8})
    values = np.abs(value.values.ravel()[:: max(value.size // 1000, 1)])
    values = values[np.isfinite(values) & (values > 0)]
    return float(np.median(values)) if values.size else np.nan
