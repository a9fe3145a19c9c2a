"""Choose how a scene is solved: by the simplest model that the settings allow and a sample fits.

In order, those are a height for each pixel, a height and a velocity for each pixel, and arcs.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np

from insar_concerto.errors import InputError
from insar_concerto.estimate.noise.fit import SampleFit, fit_sample
from insar_concerto.estimate.plan import NOMINAL_NOISE, Plan
from insar_concerto.estimate.solver import estimate
from insar_concerto.flags import UNRELIABLE
from insar_concerto.settings import Settings
from insar_concerto.stack.arcs.tiling import is_too_small
from insar_concerto.stack.dates import count_images, has_dates
from insar_concerto.stack.planning.diagnosis import is_plainly_signal
from insar_concerto.stack.planning.height import (
    StillGround,
    plan_still_ground,
)
from insar_concerto.stack.planning.layers import typical_wavenumbers
from insar_concerto.stack.sample import adjacent_differences
from insar_concerto.stack.scene import Scene
from insar_concerto.stack.survey import Survey, shows_screens

if TYPE_CHECKING:
    from insar_concerto.stack.planning.motion import MotionDraft

#: Pixels that an image or a point stack needs for ``spatial="auto"`` to consider arcs.
_LEAST_FOR_ARCS = 100
#: Radians of residual that no repeat pass stays below, but errors of the geometry may leave.
_SLIGHT_MISFIT = 0.03
#: Layers from which most pixels of a scene do not fit wrong heights by chance.
_TELLING_LAYERS = 5
#: Radians of residual up to which points have kept their cycles in simulated screens.
_MILD_MISFIT = 0.6
#: The share of the signal, among so many pixels, below which too few are reliable to be of use.
_HOPELESS, _SOLVED_PIXELS = 0.1, 512
#: The same where screens or motion could hide. Simulated scenes that hid them stayed below it.
_MOST = 0.6
#: The share of a sample that fits if nothing but water is amiss.
_NEARLY_ALL = 0.9
#: With no more images than this, wrong heights take up nearly all of a screen. What is left shows
#: only as residuals of more than this many times the known noise.
_FEW_IMAGES, _NOISIER = 4, 1.2
_SCREENS = "nearby pixels share atmosphere, ramps or motion"

_Drafting = Callable[[], "MotionDraft | None"]


@dataclass(frozen=True)
class Choice:
    """A plan for single pixels, or else None for arcs; and why, as a clause."""

    plan: "StillGround | MotionDraft | None"
    reason: str


def choose(survey: Survey, settings: Settings) -> Choice:
    """Try each model in turn."""
    if settings.spatial == "arcs":
        return Choice(None, "")
    may_use_arcs = settings.spatial == "auto" and not _against_arcs(survey.scene, settings)
    # With motion, a median would level a town's roofs to the DEM. Arcs find the open ground.
    arcs_for_motion = may_use_arcs and settings.reference == "dem"
    if settings.wants_motion and arcs_for_motion:
        return Choice(None, "the moving ground is to be levelled to the DEM")
    if settings.wants_motion:
        return _with_motion(survey, settings, may_use_arcs)
    unasked = cache(partial(_draft_unasked, survey, settings))  # it searches a sample, so only once
    if may_use_arcs and (reason := _plainly_needs_arcs(survey, settings, unasked)):
        return Choice(None, reason)
    if arcs_for_motion:
        settings = replace(settings, motion="none")
    try:
        still = plan_still_ground(survey, settings)
    except InputError:
        if moving := _if_moving(survey, settings, unasked, must_serve=True):
            return moving
        if may_use_arcs and (reason := _arcs_would_do(survey, settings)):
            return Choice(None, reason)
        raise
    fault = _fault(survey, settings, still)
    may_move = fault or "diagnosis" in still.findings or settings.height_range is None
    if may_move and (moving := _if_moving(survey, settings, unasked, may_use_arcs or not fault)):
        return moving
    if fault and may_use_arcs:
        return Choice(None, fault)
    fits = "a height for each pixel explains the phases"
    return Choice(still, _without_arcs(fault, survey.scene, settings) if fault else fits)


def _plainly_needs_arcs(survey: Survey, settings: Settings, unasked: _Drafting) -> str:
    """Say why repeat passes need arcs, if even a velocity leaves them far from fitting.

    Most real stacks end here, which spares them a slow search for other faults.
    """
    if not has_dates(survey.scene) or settings.height_range or settings.reference is not None:
        return ""
    draft = unasked()
    if draft is None or draft.trial is None or not draft.misfit:
        return ""
    return draft.misfit if np.median(draft.trial.fit.layer_residuals()) > _MILD_MISFIT else ""


def _with_motion(survey: Survey, settings: Settings, may_use_arcs: bool) -> Choice:
    """Choose between pixels and arcs, where velocity is asked for."""
    try:
        draft = _draft_motion(survey, settings)
    except InputError:
        if not may_use_arcs:
            raise
        return Choice(None, "pixels cannot be solved on their own with these settings")
    assert draft is not None
    if may_use_arcs and not draft.serves:
        return Choice(None, draft.misfit or "pixels on their own would be ambiguous")
    return _for_motion(draft, survey.scene, settings)


def _if_moving(
    survey: Survey, settings: Settings, unasked: _Drafting, must_serve: bool
) -> Choice | None:
    """Choose motion for each pixel, if the dates allow it and the data call for it."""
    if settings.motion == "none" or not has_dates(survey.scene):
        return None
    draft = unasked()
    if draft is None or not draft.moves or (must_serve and not draft.serves):
        return None
    return _for_motion(draft, survey.scene, settings)


def _draft_unasked(survey: Survey, settings: Settings) -> "MotionDraft | None":
    """Draft motion that nobody asked for, so that a refusal only rules it out."""
    try:
        return _draft_motion(survey, settings)
    except InputError:
        return None


def _draft_motion(survey: Survey, settings: Settings) -> "MotionDraft | None":
    from insar_concerto.stack.acquisitions import describe_acquisitions
    from insar_concerto.stack.planning.motion import draft_motion

    wavenumbers = typical_wavenumbers(survey.scene, survey.sample)[0]
    acquisitions = describe_acquisitions(survey.scene, settings, wavenumbers)
    acquisitions = acquisitions.only(acquisitions.names[:2])
    return draft_motion(survey, settings, acquisitions) if acquisitions.has_motion else None


def _for_motion(draft: "MotionDraft", scene: Scene, settings: Settings) -> Choice:
    fits = "a height and a velocity for each pixel explain the phases"
    return Choice(draft, _without_arcs(draft.misfit, scene, settings) if draft.misfit else fits)


def _without_arcs(misfit: str, scene: Scene, settings: Settings) -> str:
    return f"{_against_arcs(scene, settings)}, although {misfit}"


def _against_arcs(scene: Scene, settings: Settings) -> str:
    """Say why arcs are not to be chosen unasked, if they are not."""
    is_one_image = scene.is_image and math.prod(scene.shape[:-2]) == 1
    if settings.common_offset or not (is_one_image or scene.points is not None):
        return "arcs need one image or points, and no common_offset"
    if math.prod(scene.shape) < _LEAST_FOR_ARCS or is_too_small(scene):
        return "the scene is too small for arcs"
    has_level = _has_level(scene, settings)
    # Repeat passes and points have nothing to gain from staying with single pixels.
    if settings.height_range is not None and is_one_image and not (has_level or has_dates(scene)):
        return "a height range asks for absolute heights, for which arcs need a reference or a DEM"
    return ""


def _has_level(scene: Scene, settings: Settings) -> bool:
    """Say whether arcs would give absolute heights."""
    return settings.reference is not None or scene.is_around_dem


def _fault(survey: Survey, settings: Settings, still: StillGround) -> str:
    """Say why a height for each pixel will not do, if it will not."""
    scene, fit, misfit = survey.scene, still.fit, still.misfit
    if fit is None:
        return misfit
    # Repeat passes nearly always have screens, so with them no other cause is believed first.
    # Points have no test of their surroundings that would keep screens out of the mask.
    # With a reference, arcs lose nothing.
    is_suspect = has_dates(scene) or scene.points is not None or settings.reference is not None
    if not misfit and is_suspect and shows_screens(scene, fit, still.plan):
        misfit = _SCREENS
    if misfit:
        return "" if _is_harmless(scene, settings, still.plan, fit) else misfit
    return _unproven(survey, settings, still, fit) if is_suspect else ""


def _unproven(survey: Survey, settings: Settings, still: StillGround, fit: SampleFit) -> str:
    """Say why a fit that shows no screens is too weak to rule them out, if it is."""
    undated = 0 if survey.scene.points is None else survey.scene.layers
    few_images = 0 < (count_images(survey.scene) or undated) <= _FEW_IMAGES
    if few_images and fit.scale > _NOISIER:
        return "the residuals exceed the noise, and so few images cannot show why"
    if settings.reference == "dem" and 0 < fit.share < _HOPELESS and "diagnosis" in still.findings:
        return "too few pixels hold signal to level them one by one"
    # In a default range, few repeat passes fit some height whatever the ground and the air do.
    is_loose = has_dates(survey.scene) and settings.height_range is None
    may_be_spoilt = has_dates(survey.scene) or survey.scene.points is not None
    if not (is_loose or (may_be_spoilt and "diagnosis" in still.findings)):
        return ""
    has_level = _has_level(survey.scene, settings)
    if few_images and has_level:
        return "so few images cannot rule out atmosphere or motion"
    fits_anything = 0 < count_images(survey.scene) < _FEW_IMAGES
    fits_closely = fit.share > _NEARLY_ALL and fit.scale < _NOISIER and not fits_anything
    if settings.height_range is not None and not has_level and fits_closely:
        return ""  # the pixels are only ambiguous, and arcs would lose the level that was asked for
    flags = estimate(survey.sample.thinned(_SOLVED_PIXELS), still.plan).flags
    least = _MOST if is_loose or fits_anything else _HOPELESS
    is_useful = np.mean(flags & UNRELIABLE == 0) >= least * max(fit.share, _HOPELESS)
    return "" if is_useful else "few pixels can be trusted on their own"


def _is_harmless(scene: Scene, settings: Settings, plan: Plan, fit: SampleFit) -> bool:
    """Say whether pixels get their heights in spite of a misfit. Arcs would lose their level."""
    if not plan.trusted or settings.reference is not None:
        return False
    if fit.layer_residuals().max() < _SLIGHT_MISFIT:
        return True
    if scene.layers < _TELLING_LAYERS or has_dates(scene):
        return False
    # In an image, the test of each pixel's surroundings finds where the screens are strong.
    return scene.is_image or bool(np.sqrt(np.mean(fit.layer_residuals() ** 2)) < _MILD_MISFIT)


def _arcs_would_do(survey: Survey, settings: Settings) -> str:
    """Say why arcs may solve a scene whose pixels were refused, if the cause is one for arcs."""
    if survey.scene.points is not None and settings.reference not in (None, "dem"):
        return "the points are to be tied to a reference"
    if has_dates(survey.scene):
        return "these repeat passes cannot be solved pixel by pixel with these settings"
    plain = replace(settings, reference=None, height_range=None)
    still = plan_still_ground(survey, plain)
    misfit = _fault(survey, plain, still)
    if misfit and "constant" not in misfit:
        return misfit
    is_sparse = not _holds_much_signal(survey, still.plan)
    return "the signal lies in scattered pixels" if is_sparse else ""


def _holds_much_signal(survey: Survey, plan: Plan) -> bool:
    """Say whether adjacent pixels fit each other, which constants and screens do not hinder."""
    if not survey.scene.is_image:
        return True
    steps = adjacent_differences(survey.windows, survey.scene)
    near = plan.for_differences().with_deviations(NOMINAL_NOISE)
    fit = fit_sample(replace(steps, coherence=None), near) if len(steps) else None
    return fit is not None and is_plainly_signal(fit, near) and fit.share > _HOPELESS
