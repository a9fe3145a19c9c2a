"""Choose how a scene is solved.

Take the simplest model that a sample does not reject, provided that the stack could have rejected
it. In order, those are a height for each pixel, a height and motion for each pixel, and arcs. Arcs
come last because they lose the level of calibrated phase, and take longer.
"""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from insar_concerto.errors import InputError
from insar_concerto.estimate.noise.fit import fit_sample
from insar_concerto.estimate.plan import NOMINAL_NOISE
from insar_concerto.model.acquisitions import Acquisitions
from insar_concerto.settings import Settings
from insar_concerto.stack.acquisitions import describe_acquisitions
from insar_concerto.stack.arcs.tiling import is_too_small
from insar_concerto.stack.dates import has_dates
from insar_concerto.stack.planning import advice, symptoms
from insar_concerto.stack.planning.causes import Cause, Obstacle
from insar_concerto.stack.planning.height import StillGround, plan_still_ground
from insar_concerto.stack.planning.layers import typical_wavenumbers
from insar_concerto.stack.sample import adjacent_differences, read_patches
from insar_concerto.stack.scene import Scene
from insar_concerto.stack.survey import Survey

if TYPE_CHECKING:
    from insar_concerto.stack.planning.motion import MotionDraft

_log = logging.getLogger(__name__)

#: Signal is scattered where it is in less than this share of the pixels: most then have no
#: neighbour with signal.
_SCATTERED = 0.08
#: Radians of residual that pass half a cycle, five times as much, once in a million samples.
_MILD = 0.6
#: The causes that leave a model's values right, if they are right at all, and only unproven.
_UNPROVEN = (Cause.FEW_IMAGES, Cause.AMBIGUOUS)


@dataclass(frozen=True)
class Choice:
    """A plan for single pixels, or else None for arcs; and why, as a clause."""

    plan: "StillGround | MotionDraft | None"
    reason: str


@dataclass(frozen=True)
class _Candidate:
    """A model that was tried, and what speaks against it. Without a plan it was refused."""

    plan: "StillGround | MotionDraft | None"
    cause: Cause | None
    refusal: InputError | None = None
    #: Whether its terms of motion are significant.
    moves: bool = False


def choose(survey: Survey, settings: Settings) -> Choice:
    """Return the plan for a scene. Raise `InputError` if the settings rule out every model."""
    if settings.spatial == "arcs":
        return Choice(None, "")
    obstacle, tried = _against_arcs(survey.scene, settings), []
    for candidate in _candidates(survey, settings, may_use_arcs=obstacle is None):
        _log.debug("%s: %s.", type(candidate.plan).__name__, candidate.cause or "not rejected")
        if candidate.cause is None:
            return _confirmed(candidate, survey, settings, obstacle)
        tried.append(candidate)

    # The fullest model that could be planned speaks for all.
    last = next((candidate for candidate in reversed(tried) if candidate.plan), tried[0])
    assert last.cause is not None
    if last.refusal is not None:
        if obstacle or (cause := _behind_a_refusal(survey, settings)) is None:
            raise last.refusal
        return Choice(None, advice.clause(cause))
    is_unproven = last.cause in _UNPROVEN and isinstance(last.plan, StillGround)
    if is_unproven and _needs_its_level(survey.scene, settings):
        obstacle = obstacle or Obstacle.LEVEL
    _log.debug("No model for single pixels does. Against arcs: %s.", obstacle or "nothing")
    return Choice(last.plan if obstacle else None, advice.clause(last.cause, obstacle))


def _candidates(survey: Survey, settings: Settings, may_use_arcs: bool) -> Iterator[_Candidate]:
    """Try the models for single pixels that the settings allow, the simplest first."""
    scene, asked = survey.scene, settings.wants_motion
    images = None
    if asked or has_dates(scene):
        images = describe_acquisitions(
            scene, settings, typical_wavenumbers(scene, survey.sample)[0]
        )
    if may_use_arcs and settings.reference == "dem":
        # With motion, a median would level a town's roofs to the DEM. Arcs find the open ground.
        yield _Candidate(None, Cause.LEVELLING) if asked else _try_height(survey, settings)
        return
    if images is None:
        yield _try_height(survey, settings)
        return
    misfit, moves = _first_look(survey, settings, images)
    # Pixels that are only ambiguous may fail it too, so it must not cost them their level.
    if misfit is not None and may_use_arcs and not _needs_its_level(scene, settings):
        yield _Candidate(None, misfit)
        return
    if asked:
        yield _try_motion(survey, settings, images)
        return
    still = _try_height(survey, settings)
    is_wanted = len(images.terms) > 2  # the user has given what a further term needs
    if images.has_motion and (is_wanted or moves or still.cause):
        moving = _try_motion(survey, settings, images)
        if moving.moves or (is_wanted and moving.plan):  # which rejects height alone
            yield replace(still, cause=still.cause or Cause.MOTION)
            yield moving
            return
    yield still


def _first_look(
    survey: Survey, settings: Settings, images: Acquisitions
) -> tuple[Cause | None, bool]:
    """Return the test that a few pixels fail with motion and without, and whether they move.

    Height alone is tried too, since among few images the fuller model fits noise as well as signal.
    """
    from insar_concerto.stack.planning.motion import first_look

    misfit = None
    models = [images] + [images.only(["height"])] * (
        images.has_motion and not settings.wants_motion
    )
    for model in models if len(survey.sample) >= symptoms.ENOUGH_PIXELS else []:
        try:
            trial = first_look(survey, settings, model)
        except InputError:
            return None, False
        cause = symptoms.misfit_of(survey.scene, trial.fit, trial.plan.noise)
        _log.debug("A first look with %s: %s.", ", ".join(model.names), cause or "fits")
        if cause is None:
            return None, trial.shows_motion or misfit is not None
        misfit = misfit or cause
    return misfit, misfit is not None


def _try_height(survey: Survey, settings: Settings) -> _Candidate:
    try:
        return _judge_height(survey, settings, plan_still_ground(survey, settings))
    except InputError as refusal:
        return _Candidate(None, Cause.REFUSED, refusal)


def _judge_height(survey: Survey, settings: Settings, still: StillGround) -> _Candidate:
    scene, cause, fit = survey.scene, still.cause, still.fit
    if fit is None:
        return _Candidate(still, None)
    if cause is not None:
        return _Candidate(still, None if _is_harmless(scene, settings, still) else cause)
    if settings.reference == "dem" and 0 < fit.share < _SCATTERED:
        return _Candidate(still, Cause.SPARSE)
    if has_dates(scene) or scene.points is not None:
        if not still.plan.trusted:
            cause = Cause.NO_FIT
        elif still.reliable < max(fit.share, _SCATTERED) / 2:
            cause = Cause.AMBIGUOUS
    return _Candidate(still, cause)


def _try_motion(survey: Survey, settings: Settings, images: Acquisitions) -> _Candidate:
    from insar_concerto.stack.planning.motion import draft_motion

    try:
        draft = draft_motion(survey, settings, images)
    except InputError as refusal:
        return _Candidate(None, Cause.REFUSED, refusal)
    return _Candidate(draft, draft.cause, moves=draft.moves)


def _confirmed(
    candidate: _Candidate, survey: Survey, settings: Settings, obstacle: Obstacle | None
) -> Choice:
    """Accept a model, unless repeat passes depart from it in some part of the scene.

    Among scattered pixels that would not show, so they go to arcs wherever those lose nothing.
    Where a range asks for absolute heights, the rest of the scene keeps them, and that part is
    left to the mask.
    """
    scene, plan = survey.scene, candidate.plan
    assert plan is not None
    if obstacle is None and has_dates(scene) and len(survey.sample):
        patches = read_patches(scene) if scene.is_image else survey.sample
        cause = symptoms.misfit_in_patches(plan.residuals_of(patches))
        _log.debug("Patches over the scene: %s.", cause or "fit alike")
        if cause is Cause.UNEVEN and _needs_its_level(scene, settings):
            return Choice(plan, advice.clause(cause, Obstacle.LEVEL))
        if cause is Cause.UNEVEN or (cause is not None and _has_level(scene, settings)):
            return Choice(None, advice.clause(cause))
    return Choice(plan, advice.HEIGHT_FITS if isinstance(plan, StillGround) else advice.MOTION_FITS)


def _against_arcs(scene: Scene, settings: Settings) -> Obstacle | None:
    """Say why arcs are not to be chosen unasked, whatever the sample shows."""
    is_one_image = scene.is_image and math.prod(scene.shape[:-2]) == 1
    if settings.spatial != "auto":
        return Obstacle.NOT_ASKED
    if settings.common_offset or not (is_one_image or scene.points is not None):
        return Obstacle.LAYOUT
    if math.prod(scene.shape) < symptoms.ENOUGH_PIXELS or is_too_small(scene):
        return Obstacle.TOO_SMALL
    # Repeat passes and points that fail a test have nothing to gain from staying single.
    if (
        settings.height_range
        and is_one_image
        and not (_has_level(scene, settings) or has_dates(scene))
    ):
        return Obstacle.LEVEL
    return None


def _has_level(scene: Scene, settings: Settings) -> bool:
    """Say whether arcs would give absolute heights."""
    return settings.reference is not None or scene.is_around_dem


def _needs_its_level(scene: Scene, settings: Settings) -> bool:
    """Say whether arcs would lose absolute heights that a range, or a single pass, calls for."""
    is_absolute = settings.height_range is not None or not has_dates(scene)
    return is_absolute and not _has_level(scene, settings)


def _is_harmless(scene: Scene, settings: Settings, still: StillGround) -> bool:
    """Say whether pixels get their heights in spite of a misfit. Arcs might lose their level."""
    if not still.plan.trusted or settings.reference is not None or still.fit is None:
        return False
    residuals = still.fit.layer_residuals()
    if residuals.max() < symptoms.ROUNDING:
        return True
    # In an image, the test of each pixel's surroundings finds where the screens are strong.
    is_guarded = scene.is_image or float(residuals @ residuals) < len(residuals) * _MILD**2
    return is_guarded and not has_dates(scene) and still.chance <= 1 - settings.min_probability


def _behind_a_refusal(survey: Survey, settings: Settings) -> Cause | None:
    """Return why arcs may solve a scene whose pixels were refused, or None if they would not."""
    is_tied_point = survey.scene.points is not None and settings.reference not in (None, "dem")
    if is_tied_point or has_dates(survey.scene):
        return Cause.REFUSED
    plain = replace(settings, reference=None, height_range=None)
    still = plan_still_ground(survey, plain)
    cause = _judge_height(survey, plain, still).cause
    if cause not in (None, Cause.CONSTANTS):  # constants are what the reference was given for
        return cause
    if not survey.scene.is_image:
        return None
    # Adjacent pixels with signal fit each other, which constants and screens do not hinder.
    steps = replace(adjacent_differences(survey.windows, survey.scene), coherence=None)
    near = still.plan.for_differences().with_deviations(NOMINAL_NOISE)
    fit = fit_sample(steps, near) if len(steps) else None
    is_dense = fit is not None and symptoms.is_plainly_signal(fit, near) and fit.share > _SCATTERED
    return None if is_dense else Cause.SPARSE
