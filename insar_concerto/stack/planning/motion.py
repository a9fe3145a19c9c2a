"""Learn from a sample all that a height and a velocity for each pixel need: ranges and noise."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from insar_concerto.errors import InputError
from insar_concerto.estimate.joint.drift import inflation_by_drift
from insar_concerto.estimate.joint.evidence import LEVELS, learn_shares
from insar_concerto.estimate.joint.modes import residuals_of
from insar_concerto.estimate.joint.solver import solve
from insar_concerto.estimate.model import HEIGHT, VELOCITY
from insar_concerto.estimate.noise.model import TAU, gaussian_noise
from insar_concerto.estimate.plan import NOMINAL_NOISE, Plan, default_range
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.estimate.simd.packing import Pixels
from insar_concerto.model.observe import residual_wavenumbers, scale_of
from insar_concerto.settings import Settings
from insar_concerto.stack.acquisitions import Acquisitions, inflation_by_sharing, velocity_alias
from insar_concerto.stack.motion.plan import MotionPlan
from insar_concerto.stack.outputs import describe_layers
from insar_concerto.stack.planning import motion_constants
from insar_concerto.stack.planning.height import (
    draft_plan,
)
from insar_concerto.stack.planning.layers import known_noise
from insar_concerto.stack.planning.ranges import range_on_earth
from insar_concerto.stack.planning.reference import Reference, locate_reference
from insar_concerto.stack.planning.trial import Trial
from insar_concerto.stack.sample import adjacent_differences
from insar_concerto.stack.survey import Survey, shows_screens

#: Cycles of velocity, over the whole time, that a default range reaches at least and at most.
_LEAST_CYCLES, _MOST_CYCLES = 3, 48
#: The most that it reaches, as a share of the velocity after which the phases repeat.
_OF_ALIAS = 0.45
#: Metres from a DEM that a default range reaches at most: more than the deepest open pit.
_FAR_FROM_DEM = 1500.0
#: Cycles of height up to which a default range is widened to what the Earth has.
_MOST_HEIGHT_CYCLES = 2000
#: Candidates times layers up to which the widest ranges are tried.
_WIDEST_WORK = 2**22
#: A sample's furthest values, which may be on a wrong cycle, do not count towards a range.
_STRAYS = 2
#: Pixels of signal that it takes to measure the noise, and to rule screens out.
_ENOUGH, _ENOUGH_FOR_SCREENS = 25, 120
#: The share of the layers that a pixel needs for its residuals to show the noise.
_NEARLY_COMPLETE = 0.85
#: Radians. No noise is taken to be less, since the kernels' phases are float32.
_LEAST_NOISE = 2e-3
#: A layer gets less weight if its residuals have this many times the median variance.
_NOISIER_LAYER = 2.0
#: The classes of weight that each have their own share of signal.
_CLASSES = 4
#: The most that the prior may say for signal, in log odds, and how fast that falls with the
#: degrees of freedom, down to the third. With many layers a pixel must prove itself.
_TRUST, _TRUST_PER_FREEDOM, _LEAST_TRUST = 7.0, 0.6, -2.5
#: The same where the scene as a whole does not fit. Fewer than one pixel in a million then passes
#: by chance, while many images still prove a fit in spite of light screens.
_DISTRUST = -10.0
#: Screens are named where the pixels that fit are this share of the differences that do, or less.
_FEWER = 0.7
#: The least share of a sample that the closed form must settle to be worth running.
_WORTH_A_CHAIN = 0.25
_SCREENS = "nearby pixels share atmosphere, ramps or uneven motion"
_CONSTANTS = "each layer has an unknown constant phase"
_NO_SIGNAL = "no pixel fits a height and a velocity on its own"
_STEPS_FIT = "differences between adjacent pixels fit better, as under atmosphere or constants"
_ADVICE = {
    _STEPS_FIT: "Atmosphere needs spatial='arcs' (--spatial arcs), and unknown constants a "
    "reference (--reference). Otherwise widen the ranges (--height-range, --velocity-range).",
    _SCREENS: "Use spatial='arcs' (--spatial arcs).",
    _CONSTANTS: "Give a reference pixel of known height (--reference ROW COL HEIGHT), or use "
    "spatial='arcs' (--spatial arcs).",
    _NO_SIGNAL: "Check the baselines, the dates and the ranges (--height-range, --velocity-range). "
    "Constants need a reference (--reference), and atmosphere spatial='arcs' (--spatial arcs).",
}
_FEW_SURE = (
    "The phases fit, but other heights and velocities fit nearly as well. Narrow height_range "
    "(--height-range) or velocity_range (--velocity-range), or use spatial='neighbours'."
)


@dataclass(frozen=True)
class MotionDraft:
    """A plan that is yet to be tied to its reference, and what a sample says of it."""

    plan: MotionPlan
    #: None if the sample has no pixels.
    trial: Trial | None
    reference: Reference | None
    #: Why pixels cannot be solved on their own even with motion, as a clause; or else nothing.
    misfit: str = ""

    @property
    def moves(self) -> bool:
        """Whether the data call for a velocity."""
        return self.trial is not None and self.trial.shows_motion

    @property
    def serves(self) -> bool:
        """Whether the sample fits, and most of its signal is sure."""
        if self.misfit or self.trial is None:
            return False
        # Fitted constants leave no mean residual, so only many pixels can show screens.
        least = _ENOUGH if self.plan.constants is None else _ENOUGH_FOR_SCREENS
        return self.trial.sure_share > 0.5 and bool(self.trial.sure.sum() >= least)


def draft_motion(survey: Survey, settings: Settings, acquisitions: Acquisitions) -> MotionDraft:
    """Fit ranges, constants and noise to the sample."""
    scene, sample, reference = survey.scene, survey.sample, None
    heights = draft_plan(scene, settings, sample)
    plan = _first_plan(survey, settings, acquisitions, heights)
    if settings.reference not in (None, "dem"):
        reference = locate_reference(scene, settings.reference, complete=True)
        plan = motion_constants.starting_at(reference, plan)
    if not len(sample):
        flat = np.full(len(LEVELS) + 1, 1 / (len(LEVELS) + 1))
        return MotionDraft(replace(plan, shares=flat), None, reference)
    if settings.reference == "dem":
        plan = motion_constants.starting_on_dem(plan, sample)

    trial = _widened(Trial.of(plan, sample), _widest_ranges(survey, settings, plan), sample)
    if settings.reference is not None:
        trial = motion_constants.refined(trial)
    trial = _with_measured_noise(trial, inflation_by_sharing(scene, acquisitions))
    misfit = _misfit(survey, trial, heights.with_noise(plan.noise))
    constants = trial.plan.constants
    if settings.reference == "dem":
        constants = motion_constants.levelled(trial).constants
    elif misfit:  # a reference's constants then hold only near it, and are best left as they are
        constants = plan.constants
    plan = replace(_with_priors(trial, bool(misfit)), constants=constants)
    return MotionDraft(plan, trial, reference, misfit)


def finish_motion(
    draft: MotionDraft, survey: Survey, settings: Settings
) -> tuple[MotionPlan, dict[str, Any]]:
    """Return the plan that is ready to travel, and its attributes for the result."""
    plan, findings = replace(draft.plan, method=settings.method), dict[str, Any]()
    if draft.reference is not None:
        findings["reference"] = draft.reference.place
        if draft.misfit == _STEPS_FIT:
            motion_constants.refuse_if_in_noise(draft.reference, draft.plan)
        elif not draft.misfit:
            plan, facts = motion_constants.pinned(draft.reference, draft.plan)
            plan, findings = replace(plan, method=settings.method), findings | facts
    if plan.method != "search":
        findings |= {"chain": "lattice", "chain_success_rate": plan.joint.chain.success_rate}
        _ = plan.joint.nearest_rival
    if draft.trial is not None:
        findings |= _findings(draft.trial, draft.misfit)
        if plan.method == "auto":
            searched = solve(plan.observe(draft.trial.pixels.thinned(256))[0], plan.joint).searched
            plan = replace(plan, method="search") if searched.mean() > 1 - _WORTH_A_CHAIN else plan
    return plan, _describe(survey, settings, plan) | findings


def _first_plan(
    survey: Survey, settings: Settings, acquisitions: Acquisitions, heights: Plan
) -> MotionPlan:
    scene, sample, model = survey.scene, survey.sample, acquisitions.model
    alias, velocities = velocity_alias(model), settings.velocity_range
    if velocities is None:
        reach = min(_LEAST_CYCLES * model.cycles[VELOCITY], _OF_ALIAS * alias)
        velocities = (-reach, reach)
    elif not acquisitions.in_metres:
        raise InputError("velocity_range is in m/year, so the stack needs its wavelength.")
    elif velocities[1] - velocities[0] > alias and _repeats_after(acquisitions, alias):
        raise InputError(
            f"velocity_range ({velocities[0]:g}, {velocities[1]:g}) is too wide: at these dates "
            f"the phases repeat after {alias:.3g} m/year. Narrow it, or use spatial='arcs'."
        )
    noise = known_noise(scene, sample) if len(sample) else None
    return MotionPlan(
        acquisitions, noise or gaussian_noise(NOMINAL_NOISE, scene.layers),
        ranges=np.array([_height_range(survey, settings, heights), velocities]),
        layer_factors=np.ones(model.layers),
        variance_factors=np.ones(model.unknowns), stretch=heights.stretch,
        skew=heights.stretch * _skew(sample, acquisitions),
    )  # fmt: skip


def _height_range(survey: Survey, settings: Settings, heights: Plan) -> tuple[float, float]:
    """Return the given range, or else all that the ground may have, even if pixels are ambiguous.

    Few images resolve less than that. Heights beyond it would pass for others within it.
    """
    if settings.height_range is not None:
        return heights.checked().height_range
    earth = heights.with_range(*range_on_earth(survey.scene, settings))
    if not heights.width < earth.width < _MOST_HEIGHT_CYCLES * heights.cycle:
        return heights.height_range
    repeats = earth.found_rivals[2] < earth.width
    return heights.height_range if repeats else earth.height_range


def _skew(sample: Pixels, acquisitions: Acquisitions) -> float:
    """Return the skew, root mean square over the layers, that nearly no pixel exceeds."""
    if sample.wavenumbers is None or not len(sample):
        return 0.0
    typical = acquisitions.pair_design[:, HEIGHT]
    skews = residual_wavenumbers(sample, typical, scale_of(sample, typical))
    sizes = np.sqrt(np.mean((acquisitions.network.inverse @ skews) ** 2, axis=0))
    return float(np.quantile(sizes, 0.99))


def _repeats_after(acquisitions: Acquisitions, velocity: float) -> bool:
    turns = acquisitions.pair_design[:, VELOCITY] * velocity
    return bool(np.abs(turns - np.rint(turns)).max() < 0.02)


def _widest_ranges(survey: Survey, settings: Settings, plan: MotionPlan) -> Array:
    """Return how far the ranges that were not given may grow, within the work that is allowed."""
    scene, growth, reach = survey.scene, np.ones(2), plan.ranges[:, 1]
    if settings.height_range is None and scene.is_around_dem:
        resolved = default_range(plan.wavenumbers, scene.phase_noise, settings.common_offset)[1]
        growth[HEIGHT] = max(min(resolved, _FAR_FROM_DEM) / reach[HEIGHT], 1)
    if settings.velocity_range is None:
        most = min(
            _MOST_CYCLES * plan.model.cycles[VELOCITY], _OF_ALIAS * velocity_alias(plan.model)
        )
        growth[VELOCITY] = most / reach[VELOCITY]
    room = _WIDEST_WORK / (len(plan.joint.grid.values) * plan.joint.slabs * plan.model.layers)
    room = max(room, 4)
    if growth.prod() > room:
        growth **= np.log(room) / np.log(growth.prod())
    return np.asarray(plan.ranges * growth[:, None])


def _widened(first: Trial, widest: Array, sample: Pixels) -> Trial:
    """Make the ranges that may grow twice as wide as the values that the sample shows."""
    plan, may_grow = first.plan, widest[:, 1] > 1.01 * np.abs(first.plan.ranges[:, 1])
    if not may_grow.any():
        return first
    wide = Trial.of(replace(plan, ranges=widest), sample)
    seen = np.hstack([trial.values[: len(widest), trial.sure] for trial in (first, wide)])
    if seen.shape[1] <= _STRAYS:
        return first
    reach = np.clip(2 * np.sort(np.abs(seen))[:, -1 - _STRAYS], plan.ranges[:, 1], widest[:, 1])
    ranges = np.where(may_grow[:, None], np.outer(reach, [-1, 1]), plan.ranges)
    same = np.array_equal(ranges, plan.ranges)
    return first if same else Trial.of(replace(plan, ranges=ranges), sample)


def _with_measured_noise(trial: Trial, by_sharing: Array) -> Trial:
    """Weigh the layers by their residuals, and allow for the noise that they share."""
    plan, model = trial.plan, trial.plan.model
    observed, solution = plan.observe(trial.pixels)[0], trial.solved.solution
    present = observed.weights > 0
    usual = present[present.mean(axis=1) > 0.5]  # a layer may be missing throughout
    signal = (trial.fit.signal > 0.9) & (usual.sum(axis=0) >= _NEARLY_COMPLETE * len(usual))
    best = solution.values[:, solution.evidence.log_ratio.argmax(axis=0), np.arange(len(signal))]
    residuals = (residuals_of(observed.near(best[HEIGHT]), model, best) * present)[:, signal]
    factors = np.ones(model.layers)
    # Where rivals fit as well, the best one's residuals understate the noise.
    if signal.sum() >= _ENOUGH and trial.sure_share > 0.5:
        freedom = np.maximum(1 - np.diag(model.columns @ model.gains), 0.05)
        variances = np.mean(observed.weights[:, signal] * residuals**2, axis=1) / freedom
        variances = np.maximum(variances, plan.joint.weights * (_LEAST_NOISE / TAU) ** 2)
        median = np.median(variances[present[:, signal].any(axis=1)])
        factors = 1 / np.where(variances > _NOISIER_LAYER * median, variances, median)
    shared = by_sharing * inflation_by_drift(model, residuals, np.ones(signal.sum(), bool))
    return Trial.of(replace(plan, layer_factors=factors, variance_factors=shared), trial.pixels)


def _misfit(survey: Survey, trial: Trial, heights: Plan) -> str:
    """Say why the model does not explain the scene as a whole, if it does not."""
    scene, plan = survey.scene, trial.plan
    if len(trial.pixels) < 4 * _ENOUGH:  # too few to tell
        return ""
    if scene.is_image and trial.sure.mean() < _FEWER:
        steps = adjacent_differences(survey.windows, scene)
        near = np.outer(_LEAST_CYCLES * plan.model.cycles, [-1, 1])
        local = replace(plan, ranges=near, constants=None, layer_factors=plan.layer_factors / 2)
        if len(steps) and trial.fit.share < _FEWER * Trial.of(local, steps).sure.mean() - 0.02:
            return _STEPS_FIT
    if not trial.fit.significant:
        return _NO_SIGNAL
    if trial.is_biased:
        return _CONSTANTS
    return _SCREENS if shows_screens(scene, trial.fit, heights) else ""


def _with_priors(trial: Trial, distrusted: bool) -> MotionPlan:
    """Fix the shares of the noise's levels, and those of signal in each class of weight."""
    plan = trial.plan
    merit = plan.observe(trial.pixels)[0].weights.mean(axis=0)
    count = int(np.clip(len(merit) // (4 * _ENOUGH), 1, _CLASSES))
    edges = np.unique(np.quantile(merit, np.arange(1, count) / count))
    # Pixels that have the same weight must not fall on both sides of an edge by rounding.
    edges = edges[edges > 1.01 * merit.min()] * 0.999
    classes = np.searchsorted(edges, merit)
    shares = [learn_shares(trial.log_total[None, classes == k]) for k in range(len(edges) + 1)]
    freedom = plan.model.freedom / plan.joint.redundancy
    most = _DISTRUST if distrusted else max(_TRUST - _TRUST_PER_FREEDOM * freedom, _LEAST_TRUST)
    return replace(
        plan, shares=trial.solved.solution.evidence.shares, class_edges=tuple(edges.tolist()),
        log_signal_odds=tuple(min(float(np.log(s / n)), most) for s, n in shares),
    )  # fmt: skip


def _findings(trial: Trial, misfit: str) -> dict[str, Any]:
    findings: dict[str, Any] = {"layer_residual": trial.fit.layer_residuals().tolist()}
    if misfit:
        findings |= {
            "model_misfit": misfit,
            "diagnosis": f"{misfit.capitalize()}. {_ADVICE[misfit]}",
        }
    elif trial.sure_share < 0.5:
        findings["diagnosis"] = _FEW_SURE
    return findings


def _on_alias(settings: Settings, plan: MotionPlan) -> list[str]:
    """Warn where a default range of velocity has grown to all that the dates can tell."""
    alias, reach = velocity_alias(plan.model), plan.ranges[VELOCITY, 1]
    grown = reach > 1.01 * _LEAST_CYCLES * plan.model.cycles[VELOCITY]
    if settings.velocity_range or not plan.acquisitions.in_metres:
        return []
    note = (
        f"At these dates the phases repeat after {alias:.3g} m/year, so ground that moves faster "
        "than half of that gets a wrong velocity. Move velocity_range (--velocity-range), or use "
        "spatial='arcs'."
    )
    return [note] if grown and reach > 0.99 * _OF_ALIAS * alias else []


def _describe(survey: Survey, settings: Settings, plan: MotionPlan) -> dict[str, Any]:
    scene, acquisitions = survey.scene, plan.acquisitions
    variances = np.abs(acquisitions.network.incidence) @ (1 / plan.joint.weights)
    attributes = describe_layers(scene, plan.wavenumbers, plan.cycle, plan.noise) | {
        "motion": "linear",
        "height_range": plan.ranges[HEIGHT].tolist(),
        "phase_noise": (TAU * np.sqrt(variances)).tolist(),
        "precision": "float32",
        "noise_redundancy": plan.joint.redundancy,
        "notes": "\n".join([*scene.notes, *acquisitions.notes, *_on_alias(settings, plan)]),
    }
    if acquisitions.in_metres:
        level = (
            "relative to the median" if settings.reference == "dem" else "relative to the reference"
        )
        attributes["velocities"] = "absolute" if settings.reference is None else level
        attributes["velocity_range"] = plan.ranges[VELOCITY].tolist()
    if plan.constants is not None:
        attributes["phase_constants"] = (TAU * (plan.constants - np.rint(plan.constants))).tolist()
    return attributes
