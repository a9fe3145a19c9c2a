"""Tie a scene to a pixel of known height, or to its DEM."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from insar_concerto import flags as flag
from insar_concerto.errors import InputError
from insar_concerto.estimate import phase_offsets
from insar_concerto.estimate.noise.fit import SampleFit, fit_sample
from insar_concerto.estimate.noise.model import gaussian_noise
from insar_concerto.estimate.plan import Plan
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.estimate.simd.packing import Pixels
from insar_concerto.spatial.misfit import poor_surroundings
from insar_concerto.spatial.neighbours import estimate_images
from insar_concerto.stack.planning.diagnosis import is_plainly_signal
from insar_concerto.stack.sample import read_windows
from insar_concerto.stack.scene import Scene, to_pixels

#: Pixels read on each side of the reference.
_REACH = 8
#: Pixels whose phases are tried as the offsets; and those that adjoin the reference.
_STARTS, _ADJACENT = 5, 8
#: The reference must be this sure of its cycle, which is shared by every other height.
_LEAST_PROBABILITY = 0.97


@dataclass(frozen=True)
class Anchor:
    """A reference pixel and its surroundings."""

    row: int
    column: int
    height: float
    #: The height less the DEM's, if there is one.
    relative_height: float
    window: Pixels
    shape: tuple[int, int]
    corner: tuple[int, int]

    @property
    def index(self) -> int:
        """The reference's place in the window."""
        return (self.row - self.corner[0]) * self.shape[1] + self.column - self.corner[1]

    @property
    def pixel(self) -> Pixels:
        """The reference alone."""
        return self.window[self.index : self.index + 1]

    def __str__(self) -> str:
        return f"The reference at row {self.row}, column {self.column}"

    def nearest(self, chosen: Any) -> list[int]:
        """Return the window's chosen pixels, nearest first."""
        rows, columns = np.indices(self.shape).reshape(2, -1)
        distance = np.hypot(rows - rows[self.index], columns - columns[self.index])
        return [int(i) for i in np.argsort(distance, kind="stable") if chosen[i]]

    def advice(self, good: Any) -> str:
        """Point to the nearest good pixel, if there is one."""
        others = [divmod(i, self.shape[1]) for i in self.nearest(good) if i != self.index]
        if not others:
            return "Choose a pixel on coherent ground."
        row, column = np.add(others[0], self.corner)
        return f"Choose another, such as row {row}, column {column}."


def find_anchor(scene: Scene, reference: Any) -> Anchor:
    """Read the reference; refuse one that is off the grid or has no data."""
    if scene.points is not None:
        raise InputError(
            "Points are tied to a reference by arcs. Leave out spatial, or use spatial='arcs' "
            "(--spatial arcs)."
        )
    scene.require_one_image("reference")
    rows, columns = scene.shape[-2:]
    row, column, height = _locate(scene, reference) if isinstance(reference, Mapping) else reference
    if not (0 <= row < rows and 0 <= column < columns):
        raise InputError(
            f"The reference at row {row}, column {column} is off the grid, which has rows 0 to "
            f"{rows - 1} and columns 0 to {columns - 1}. For map coordinates use --reference-xy, "
            "or reference={'x': ..., 'y': ..., 'height': ...}."
        )
    top, left = max(row - _REACH, 0), max(column - _REACH, 0)
    spans = (slice(top, row + _REACH + 1), slice(left, column + _REACH + 1))
    (fields,) = read_windows(scene, [(*[slice(None)] * (len(scene.shape) - 2), *spans)])
    dem = float(fields["dem"][..., row - top, column - left].item()) if "dem" in fields else 0.0
    window = to_pixels(fields, scene.differential)
    anchor = Anchor(
        row, column, height, height - dem, window, fields["phase"].shape[-2:], (top, left)
    )
    known = np.isfinite(window.phase) & (
        window.wavenumbers is None or np.isfinite(window.wavenumbers)
    )
    complete = np.asarray(known.all(axis=0) & (window.origin is None or np.isfinite(window.origin)))
    if not complete[anchor.index]:
        lacking = (np.flatnonzero(~known[:, anchor.index]) + 1).tolist()
        where = "" if len(lacking) == scene.layers else f" in layer {str(lacking[:8])[1:-1]}"
        problem = f"has no data{where}" if lacking else "lies in a void of the DEM"
        raise InputError(f"{anchor} {problem}. {anchor.advice(complete)}")
    return anchor


def can_serve(flags: Array, probability: Array, pixel: tuple[int, int]) -> bool:
    """Say whether a pixel of a solved image may be the reference.

    One whose own fit is a little unlucky will do, if the pixels around it are reliable.
    """
    good = flags & flag.UNRELIABLE == 0
    around = good[*(slice(max(i - 1, 0), i + 2) for i in pixel)]
    likely = probability[pixel] >= _LEAST_PROBABILITY and not flags[pixel] & flag.DISCONNECTED
    return bool(likely and (good[pixel] or around.mean() > 0.6))


def tie_to_anchor(
    anchor: Anchor, plan: Plan, sample: Pixels, noise_known: bool
) -> tuple[Plan, dict[str, Any]]:
    """Return the plan with phase offsets, and what is known of the reference for the report."""
    low, high = plan.height_range
    if not low <= anchor.relative_height <= high:
        what = "height" if anchor.window.origin is None else "height above the DEM"
        raise InputError(
            f"The reference's {what}, {anchor.relative_height:g} m, is outside height_range "
            f"({low:g}, {high:g}). Give a range that holds it."
        )
    starts = phase_offsets.implied(anchor.window, plan, anchor.relative_height)
    starts = starts[:, anchor.nearest(np.isfinite(starts).all(axis=0))[:_STARTS]]
    local, _ = _settled(anchor, *phase_offsets.best_of(anchor.window, plan, starts), noise_known)
    # Under atmosphere the offsets hold only near the reference, and are best left as they are.
    for pixels in (sample, anchor.window):
        tied, outcome = _settled(anchor, *phase_offsets.refine(pixels, local), noise_known)
        flags, chance = (outcome[name].reshape(anchor.shape) for name in ("flags", "probability"))
        if can_serve(flags, chance, divmod(anchor.index, anchor.shape[1])):
            names = ("probability", "height_std")
            return tied, {f"reference_{n}": float(outcome[n][anchor.index]) for n in names}
    if outcome["flags"][anchor.index] & flag.POOR_FIT:
        if _is_coherent(anchor, plan):  # so the screens change even within the window
            return local.distrusted(), {}
        problem = "is in noise: its phases, or those around it, fit no height"
    else:
        problem = "is too noisy to be told from other heights in height_range"
    advice = anchor.advice(outcome["flags"] & flag.UNRELIABLE == 0)
    raise InputError(
        f"{anchor} {problem}. {advice} If no pixel will do, check height_range and the "
        "baselines, or use spatial='arcs'."
    )


def tie_to_dem(plan: Plan, sample: Pixels) -> Plan:
    """Return the plan with the phase offsets that level the heights to the DEM."""
    if len(sample):
        plan, fit = phase_offsets.from_origin(sample, plan)
        if fit.significant:
            return plan
    raise InputError(
        "No constants make the phases fit the DEM. Check differential and flip_sign, give a "
        "reference pixel instead, or use spatial='arcs' if there is atmosphere."
    )


def _is_coherent(anchor: Anchor, plan: Plan) -> bool:
    """Say whether the reference's differences from the pixels next to it fit a height."""
    around = anchor.nearest(np.isfinite(anchor.window.phase).any(axis=0))[1 : 1 + _ADJACENT]
    if not around:
        return False
    own = phase_offsets.implied(anchor.pixel, plan, 0.0)[:, 0]
    near = plan.for_differences().with_offsets(own)
    return is_plainly_signal(fit_sample(anchor.window[np.array(around)], near), near)


def _settled(
    anchor: Anchor, plan: Plan, fit: SampleFit, noise_known: bool
) -> tuple[Plan, dict[str, Any]]:
    """Put the reference, on the cycle that its neighbours support, at its height."""
    noise = plan.noise
    if not noise_known:
        noise = gaussian_noise(
            noise.phase_std * (fit.scale if fit.significant else 40), len(plan.wavenumbers)
        )
    wavenumbers = (
        plan.wavenumbers if anchor.pixel.wavenumbers is None else anchor.pixel.wavenumbers[:, 0]
    )
    for _ in range(3):
        plan = phase_offsets.pinned(anchor.pixel, plan, anchor.relative_height)
        probe = replace(plan, noise=noise, method="auto", min_probability=_LEAST_PROBABILITY)
        found = estimate_images(anchor.window, anchor.shape, probe)
        error = float(found.height[anchor.index]) - anchor.relative_height
        if not abs(error) > plan.cycle / 2:
            break
        plan = phase_offsets.shifted(plan, wavenumbers, error)
    scores = (values.reshape(anchor.shape) for values in (found.misfit, found.noisiness))
    flags = found.flags | poor_surroundings(*scores).ravel()
    probability = found.probability * (abs(error) < plan.cycle / 2)
    return plan, found._asdict() | {"flags": flags, "probability": probability}


def _locate(scene: Scene, reference: Mapping[str, float]) -> tuple[int, int, float]:
    """Return the row and column that hold a point given in the grid's coordinates."""
    place = []
    for dim, key in zip(scene.pixel_dims[-2:], ("y", "x"), strict=True):
        axis = scene.stack.coords.get(dim) if dim in scene.stack.coords else None
        if axis is None or axis.dtype.kind not in "iuf" or axis.attrs.get("units") == "pixel":
            raise InputError(
                "The stack has no north-up map grid, so the reference must be (row, column, height)"
            )
        values = axis.values.astype(float)
        index = int(np.abs(values - reference[key]).argmin())
        if abs(values[index] - reference[key]) > 0.5001 * np.abs(np.diff(values)).max(initial=0):
            raise InputError(
                f"The reference's {key}, {reference[key]:.10g}, is off the grid, which runs from "
                f"{values.min():.10g} to {values.max():.10g}. Give it in the stack's own CRS."
            )
        place.append(index)
    return place[0], place[1], reference["height"]
