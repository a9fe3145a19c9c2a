"""Plan a height and its terms of motion for each pixel, in steps that each learn from a sample."""

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from insar_concerto.estimate.joint.evidence import LEVELS
from insar_concerto.estimate.joint.solver import solve
from insar_concerto.estimate.model import HEIGHT
from insar_concerto.estimate.noise.model import TAU, Noise, gaussian_noise
from insar_concerto.estimate.plan import NOMINAL_NOISE
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.estimate.simd.packing import Pixels
from insar_concerto.model.acquisitions import Acquisitions
from insar_concerto.model.observe import residual_wavenumbers, scale_of
from insar_concerto.model.terms import FIRST_CYCLES
from insar_concerto.settings import Settings
from insar_concerto.stack.acquisitions import inflation_by_sharing
from insar_concerto.stack.by_motion import solve_pixels
from insar_concerto.stack.motion.plan import MotionPlan
from insar_concerto.stack.outputs import describe_layers
from insar_concerto.stack.planning import (
    advice,
    motion_constants,
    motion_noise,
    motion_ranges,
    symptoms,
)
from insar_concerto.stack.planning.causes import Cause
from insar_concerto.stack.planning.height import (
    draft_plan,
)
from insar_concerto.stack.planning.layers import known_noise
from insar_concerto.stack.planning.power import chance_of_a_false_fit
from insar_concerto.stack.planning.reference import Reference, locate_reference
from insar_concerto.stack.planning.symptoms import ENOUGH_PIXELS, ENOUGH_SIGNAL
from insar_concerto.stack.planning.trial import Trial
from insar_concerto.stack.sample import adjacent_differences
from insar_concerto.stack.survey import Survey

_log = logging.getLogger(__name__)

#: The share of a trial's pixels that a first look takes. A model that serves needs 25 sure pixels
#: in a trial, and so has about four in this.
_FIRST_LOOK = 1 / 6
#: Screens are named where the pixels that fit are this share of the differences that do, or less.
_FEWER = 0.7
#: The least share of a sample that the closed form must settle to be worth running.
_WORTH_A_CHAIN = 0.25


@dataclass(frozen=True)
class MotionDraft:
    """A plan that is yet to be tied to its reference, and what a sample says of it."""

    plan: MotionPlan
    #: None if the sample has no pixels.
    trial: Trial | None
    reference: Reference | None
    #: The test that the sample failed, if any.
    misfit: Cause | None = None
    #: Whether the tests could have failed.
    is_testable: bool = True

    @property
    def moves(self) -> bool:
        """Whether the data call for motion."""
        return self.trial is not None and self.trial.shows_motion

    @property
    def cause(self) -> Cause | None:
        """What the sample holds against the plan, if anything."""
        if self.misfit or not self.is_testable:
            return self.misfit or Cause.FEW_IMAGES
        if self.trial is None or self.trial.sure_share <= 0.5:
            return Cause.AMBIGUOUS
        # Fitted constants leave no mean residual, so only many pixels can show screens.
        least = ENOUGH_SIGNAL if self.plan.constants is None else ENOUGH_PIXELS
        return None if self.trial.sure.sum() >= least else Cause.SPARSE

    def residuals_of(self, pixels: Pixels) -> Array:
        """Solve some pixels; return their (pair, pixel) residuals in cycles."""
        assert self.trial is not None
        plan = self.trial.plan
        return Trial(plan, pixels, solve_pixels(pixels, plan)).fit.residuals


def first_look(survey: Survey, settings: Settings, acquisitions: Acquisitions) -> Trial:
    """Search a few pixels in the first ranges, at a nominal noise. Most real stacks fail this."""
    plan, reference = _first_plan(survey, settings, acquisitions, None)
    trial = Trial.of(plan, replace(survey.sample, coherence=None), _FIRST_LOOK)
    return trial if reference is None else motion_constants.refined(trial)


def draft_motion(survey: Survey, settings: Settings, acquisitions: Acquisitions) -> MotionDraft:
    """Fit ranges, constants and noise to the sample, and test how it fits them."""
    scene, sample = survey.scene, survey.sample
    noise = known_noise(scene, sample) if len(sample) else None
    first, reference = _first_plan(survey, settings, acquisitions, noise)
    if not len(sample):
        flat = np.full(len(LEVELS) + 1, 1 / (len(LEVELS) + 1))
        return MotionDraft(replace(first, shares=flat), None, reference)
    if settings.reference == "dem":
        first = motion_constants.starting_on_dem(first, sample)

    trial = motion_ranges.widened(Trial.of(first, sample), survey, settings)
    if settings.reference is not None:
        trial = motion_constants.refined(trial)
    trial = motion_noise.with_measured_noise(trial, inflation_by_sharing(scene, acquisitions))
    misfit = _misfit(survey, trial)
    chance = chance_of_a_false_fit(scene, acquisitions, trial.plan.ranges, trial.fit, not misfit)
    is_testable = chance <= 1 - settings.min_probability
    _log.debug(
        "%s within %s: %s; a false fit has a chance of %.2g.",
        ", ".join(acquisitions.names), trial.plan.ranges.tolist(), misfit or "fits", chance,
    )  # fmt: skip

    constants = trial.plan.constants
    if settings.reference == "dem":
        constants = motion_constants.levelled(trial).constants
    elif misfit:  # a reference's constants then hold only near it, and are best left as they are
        constants = first.constants
    plan = motion_noise.with_priors(trial, distrusted=bool(misfit) or not is_testable)
    return MotionDraft(replace(plan, constants=constants), trial, reference, misfit, is_testable)


def finish_motion(
    draft: MotionDraft, survey: Survey, settings: Settings
) -> tuple[MotionPlan, dict[str, Any]]:
    """Return the plan that is ready to travel, and its attributes for the result."""
    plan, tie = _tied(draft)
    plan, method = _with_method(plan, draft.trial, settings.method)
    return plan, _describe(survey, settings, plan) | tie | method | _findings(draft)


def _first_plan(
    survey: Survey, settings: Settings, acquisitions: Acquisitions, noise: Noise | None
) -> tuple[MotionPlan, Reference | None]:
    """Return the plan that no fit has shaped, with the phases of any reference as its constants."""
    scene, sample, model = survey.scene, survey.sample, acquisitions.model
    heights = draft_plan(scene, settings, sample)
    plan = MotionPlan(
        acquisitions, noise or gaussian_noise(NOMINAL_NOISE, scene.layers),
        ranges=motion_ranges.first_ranges(scene, settings, acquisitions, heights),
        layer_factors=np.ones(model.layers), variance_factors=np.ones(model.unknowns),
        stretch=heights.stretch, mismatch=heights.stretch * _mismatch(sample, acquisitions),
    )  # fmt: skip
    if settings.reference in (None, "dem"):
        return plan, None
    reference = locate_reference(scene, settings.reference, complete=True)
    return motion_constants.starting_at(reference, plan), reference


def _mismatch(sample: Pixels, acquisitions: Acquisitions) -> float:
    """Return the mismatch, root mean square over the layers, that nearly no pixel exceeds."""
    if sample.wavenumbers is None or not len(sample):
        return 0.0
    typical = acquisitions.pair_design[:, HEIGHT]
    mismatches = residual_wavenumbers(sample, typical, scale_of(sample, typical))
    sizes = np.sqrt(np.mean((acquisitions.network.inverse @ mismatches) ** 2, axis=0))
    return float(np.quantile(sizes, 0.99))


def _misfit(survey: Survey, trial: Trial) -> Cause | None:
    """Return the first test that the sample fails, if it is large enough to tell."""
    scene, plan = survey.scene, trial.plan
    if len(trial.pixels) < ENOUGH_PIXELS:
        return None
    if scene.is_image and trial.sure.mean() < _FEWER:
        steps = adjacent_differences(survey.windows, scene)
        near = np.outer(FIRST_CYCLES * plan.model.cycles, [-1, 1])
        local = replace(plan, ranges=near, constants=None, layer_factors=plan.layer_factors / 2)
        if len(steps) and trial.fit.share < _FEWER * Trial.of(local, steps).sure.mean() - 0.02:
            return Cause.DIFFERENCES_FIT
    return symptoms.misfit_of(scene, trial.fit, plan.noise)


def _tied(draft: MotionDraft) -> tuple[MotionPlan, dict[str, Any]]:
    """Put any reference at its height; return that plan and what is known of the reference."""
    plan, reference, facts = draft.plan, draft.reference, dict[str, Any]()
    if reference is None:
        return plan, facts
    if draft.misfit is Cause.DIFFERENCES_FIT:
        motion_constants.refuse_if_in_noise(reference, plan)
    elif draft.misfit is None and draft.is_testable:
        plan, facts = motion_constants.pinned(reference, plan)
    return plan, {"reference": reference.place} | facts


def _with_method(
    plan: MotionPlan, trial: Trial | None, method: str
) -> tuple[MotionPlan, dict[str, Any]]:
    """Prepare the closed form, unless it would leave nearly all the pixels to a search."""
    plan = replace(plan, method=method)
    if method == "search":
        return plan, {}
    facts = {"chain": "lattice", "chain_success_rate": plan.joint.chain.success_rate}
    _ = plan.joint.nearest_rival  # so that it travels with the plan
    if method == "auto" and trial is not None:
        searched = solve(plan.observe(trial.pixels.thinned(256))[0], plan.joint).searched.mean()
        _log.debug("The closed form leaves %.0f%% of the sample to a search.", 100 * searched)
        plan = replace(plan, method="search") if searched > 1 - _WORTH_A_CHAIN else plan
    return plan, facts


def _findings(draft: MotionDraft) -> dict[str, Any]:
    if draft.trial is None:
        return {}
    findings: dict[str, Any] = {"layer_residual": draft.trial.fit.layer_residuals().tolist()}
    if draft.misfit:
        findings["model_misfit"] = advice.clause(draft.misfit)
    if (cause := draft.cause) not in (None, Cause.SPARSE):
        findings["diagnosis"] = advice.on_cause(cause)
    return findings


def _describe(survey: Survey, settings: Settings, plan: MotionPlan) -> dict[str, Any]:
    scene, acquisitions = survey.scene, plan.acquisitions
    variances = np.abs(acquisitions.network.incidence) @ (1 / plan.joint.weights)
    aliased = motion_ranges.at_their_alias(plan) if acquisitions.in_metres else []
    attributes = describe_layers(scene, plan.wavenumbers, plan.cycle, plan.noise) | {
        "motion": "linear",
        "height_range": plan.ranges[HEIGHT].tolist(),
        "phase_noise": (TAU * np.sqrt(variances)).tolist(),
        "precision": "float32",
        "noise_redundancy": plan.joint.redundancy,
        "notes": "\n".join([*scene.notes, *acquisitions.notes, *map(advice.on_alias, aliased)]),
    }
    if acquisitions.in_metres:
        level = "the median" if settings.reference == "dem" else "the reference"
        relative = f"relative to {level}"
        attributes["velocities"] = "absolute" if settings.reference is None else relative
        ranges = zip(acquisitions.names, plan.ranges.tolist(), strict=True)
        attributes |= {f"{name}_range": ends for name, ends in ranges}
    if plan.constants is not None:
        attributes["phase_constants"] = (TAU * (plan.constants - np.rint(plan.constants))).tolist()
    return attributes
