"""Find the layers' unknown constants where the ground is still, from a reference or the DEM."""

from dataclasses import replace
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
from insar_concerto.stack.planning.reference import LEAST_PROBABILITY, Reference
from insar_concerto.stack.planning.symptoms import is_plainly_signal

#: Pixels, nearest the reference first, whose phases are tried as the constants: it and four more.
_STARTS = 5


def can_serve(flags: Array, probability: Array, pixel: tuple[int, int]) -> bool:
    """Say whether a pixel of a solved image may be the reference.

    One whose own fit is a little unlucky will do, if the pixels around it are reliable.
    """
    good = flags & flag.UNRELIABLE == 0
    around = good[*(slice(max(i - 1, 0), i + 2) for i in pixel)]
    likely = probability[pixel] >= LEAST_PROBABILITY and not flags[pixel] & flag.DISCONNECTED
    return bool(likely and (good[pixel] or around.mean() > 0.6))


def tie_to_reference(
    reference: Reference, plan: Plan, sample: Pixels, noise_known: bool
) -> tuple[Plan, dict[str, Any]]:
    """Return the plan with phase offsets, and what is known of the reference for the report."""
    if reference.is_point:
        raise InputError(
            "Points are tied to a reference by arcs. Leave out spatial, or use spatial='arcs' "
            "(--spatial arcs)."
        )
    reference.require_within({"height": plan.height_range})
    starts = phase_offsets.implied(reference.window, plan, reference.relative_height)
    starts = starts[:, reference.nearest(np.isfinite(starts).all(axis=0))[:_STARTS]]
    local, _ = _settled(
        reference, *phase_offsets.best_of(reference.window, plan, starts), noise_known
    )
    # Under atmosphere the offsets hold only near the reference, and are best left as they are.
    for pixels in (sample, reference.window):
        tied, outcome = _settled(reference, *phase_offsets.refine(pixels, local), noise_known)
        flags, chance = (
            outcome[name].reshape(reference.shape) for name in ("flags", "probability")
        )
        if can_serve(flags, chance, divmod(reference.index, reference.shape[1])):
            names = ("probability", "height_std")
            return tied, {f"reference_{n}": float(outcome[n][reference.index]) for n in names}
    if outcome["flags"][reference.index] & flag.POOR_FIT:
        if _is_coherent(reference, plan):  # so the screens change even within the window
            return local.distrusted(), {}
        problem = "is in noise: its phases, or those around it, fit no height"
    else:
        problem = "is too noisy to be told from other heights in height_range"
    advice = reference.advice(outcome["flags"] & flag.UNRELIABLE == 0)
    raise InputError(
        f"{reference} {problem}. {advice} If no pixel will do, check height_range and the "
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


def _is_coherent(reference: Reference, plan: Plan) -> bool:
    """Say whether the reference's differences from the pixels next to it fit a height."""
    if not len(reference.adjacent):
        return False
    own = phase_offsets.implied(reference.pixel, plan, 0.0)[:, 0]
    near = plan.for_differences().with_offsets(own)
    return is_plainly_signal(fit_sample(reference.adjacent, near), near)


def _settled(
    reference: Reference, plan: Plan, fit: SampleFit, noise_known: bool
) -> tuple[Plan, dict[str, Any]]:
    """Put the reference, on the cycle that its neighbours support, at its height."""
    noise = plan.noise
    if not noise_known:
        noise = gaussian_noise(
            noise.phase_std * (fit.scale if fit.significant else 40), len(plan.wavenumbers)
        )
    wavenumbers = (
        plan.wavenumbers
        if reference.pixel.wavenumbers is None
        else reference.pixel.wavenumbers[:, 0]
    )
    for _ in range(3):
        plan = phase_offsets.pinned(reference.pixel, plan, reference.relative_height)
        probe = replace(plan, noise=noise, method="auto", min_probability=LEAST_PROBABILITY)
        found = estimate_images(reference.window, reference.shape, probe)
        error = float(found.height[reference.index]) - reference.relative_height
        if not abs(error) > plan.cycle / 2:
            break
        plan = phase_offsets.shifted(plan, wavenumbers, error)
    scores = (values.reshape(reference.shape) for values in (found.misfit, found.noisiness))
    flags = found.flags | poor_surroundings(*scores).ravel()
    probability = found.probability * (abs(error) < plan.cycle / 2)
    return plan, found._asdict() | {"flags": flags, "probability": probability}
