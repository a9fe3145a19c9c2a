"""Faults in a stack that a sample of its values gives away."""

from collections.abc import Sequence

import numpy as np

from insar_concerto.errors import InputError, warn
from insar_concerto.estimate.noise.model import TAU
from insar_concerto.estimate.plan import Plan
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.stack.scene import Fields, Scene, wrapped_phase


def check_units(scene: Scene, windows: Sequence[Fields]) -> None:
    """Refuse degrees that would be read as radians."""
    phase = np.concatenate([w["phase"].reshape(scene.layers, -1) for w in windows], axis=1)
    if phase.dtype.kind != "c" and _looks_like_degrees(phase):
        raise InputError(
            "The phase spans a full turn in degrees, but is read as radians. Convert it, or say "
            "so: a 'phase_units' column with 'degrees', or the attribute units='degrees'."
        )


def _looks_like_degrees(phase: Array) -> bool:
    """Tell degrees from unwrapped radians, which would not fill the same span in every layer."""
    known = np.where(np.isfinite(phase), phase, np.nan)
    low, high = np.fmin.reduce(known, axis=1), np.fmax.reduce(known, axis=1)
    low, high = low[np.isfinite(low)], high[np.isfinite(high)]
    within = np.all((low > -181) & (high < 181)) or np.all((low > -1) & (high < 361))
    return bool(low.size and within and np.mean(high - low > 330) >= 0.5)


def check_sign(scene: Scene, windows: Sequence[Fields], plan: Plan) -> str:
    """Say whether the phase slopes with the DEM, if that can be told; warn if it does not.

    Phase offsets and atmosphere drop out of slopes.
    """
    name = "dem" if "dem" in scene.fields else "sign_check_dem"
    if name not in scene.fields or not scene.is_image or scene.differential:
        return ""
    agreement, spread = 0.0, 1e-9
    for fields in windows:
        wavenumbers = fields.get(
            "wavenumbers", plan.wavenumbers.reshape(-1, *[1] * (fields[name].ndim - 1))
        )
        for axis in (-2, -1):
            measured = np.diff(wrapped_phase(fields["phase"]), axis=axis)
            expected = np.diff(TAU * wavenumbers * fields[name], axis=axis)
            # cos(m − e) − cos(m + e); where fringes are aliased the DEM is too coarse to say.
            with np.errstate(invalid="ignore"):
                votes = np.where(np.abs(expected) < 2, np.sin(measured) * np.sin(expected), 0)
            agreement, spread = agreement + np.nansum(votes), spread + np.nansum(np.abs(votes))
    if agreement < -0.3 * spread and spread > 20:
        message = (
            "The slopes that the phase shows are opposite to the DEM's, so the sign convention is "
            "probably the opposite one and the heights mirrored. Add flip_sign (--flip-sign), or "
            "remove it if it was given."
        )
        warn(message)
        return message
    return "The sign agrees with the DEM." if agreement > 0.3 * spread and spread > 20 else ""
