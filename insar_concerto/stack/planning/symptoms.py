"""Tests of a sample's residuals, for any model. Each says whether noise alone could leave them.

A test fails only if its effect is both significant and large enough to matter.
"""

from typing import Any

import numpy as np

from insar_concerto.estimate.noise.fit import SampleFit
from insar_concerto.estimate.noise.model import TAU, Noise
from insar_concerto.estimate.plan import Plan
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.stack.dates import dates_of, has_dates
from insar_concerto.stack.planning.causes import Cause
from insar_concerto.stack.sample import PATCH
from insar_concerto.stack.scene import Scene

#: Pixels that give a share to within 0.05, and pixels of signal that give a deviation to a seventh.
ENOUGH_PIXELS, ENOUGH_SIGNAL = 100, 25
#: Standard errors that noise exceeds once in 30,000 tests.
SIGNIFICANT = 4.0
#: Screens matter from this share of the noise on: they then add a sixth to a height's variance.
LEAST_SCREEN = 0.4
#: Radians of residual that rounding in a table's geometry can explain.
ROUNDING = 0.03
#: Radians. Pure noise in a redundant network leaves 1.1 and more about its best fit.
_CLOSE_FIT = 0.9
#: Residuals are compared across this share of the sample: a quarter of one of its 16 windows,
#: which is further than filters spread the noise.
_LAG = 1 / 64
#: Mean residuals matter from this share of the residuals' mean square on: 1% of their size.
_BIAS = 0.02
#: The ground moves where the residuals along time have this many times the variance that the
#: noise gives them. Motion is then about as large as the noise in those residuals, or more.
_MOVING = 2.5
#: Standard errors of a mean over one patch. Student's t exceeds this once in a million tests, and a
#: sample has up to 128 patches times its layers.
_SIGNIFICANT_IN_A_PATCH = 6.1
#: The mean sine of a patch's residuals that matters: 0.25 rad is 0.6 mm in X band.
_SHIFTED = 0.25
#: The mean of 1 − cos is 0 for a perfect fit and 1 for pure noise. A layer has lost its signal in a
#: patch if it has come half of that way further than the others.
_LOST = 0.5


_median: Any = np.ma.median


def misfit_of(scene: Scene, fit: SampleFit, noise: Noise) -> Cause | None:
    """Return the first test that a sample fails as a whole, if any."""
    if not fit.significant:
        return Cause.NO_FIT
    if is_biased(fit):
        return Cause.CONSTANTS
    return Cause.SCREENS if shows_screens(scene, fit, noise) else None


def is_plainly_signal(fit: SampleFit, plan: Plan) -> bool:
    """Say whether a sample fits better than pure noise does in a redundant network.

    Such noise closes in triangles, so it fits some height significantly, but never closely.
    """
    return fit.significant and fit.scale * float(np.median(plan.noise.phase_std)) < _CLOSE_FIT


def is_biased(fit: SampleFit) -> bool:
    """Say whether the layers have residuals that all pixels share."""
    signal = fit.signal > 0.5
    if not signal.any():
        return False
    mean = fit.mean_phasor()
    bias = np.mean((np.angle(mean) * np.abs(mean)) ** 2)  # a short phasor has no direction
    total = np.mean(np.nan_to_num(TAU * fit.residuals[:, signal]) ** 2)
    # The mean of n residuals has 1/n of their square. Few layers may all exceed that together.
    by_chance = SIGNIFICANT**2 / 2 / signal.sum()
    return bool(bias > max((_BIAS + by_chance) * total, ROUNDING**2))


def shows_screens(scene: Scene, fit: SampleFit, noise: Noise) -> bool:
    """Say whether nearby pixels share their residuals, as under atmosphere.

    Strong screens, and few layers, leave residuals that are alike only close by. Filters make them
    alike there too, so that counts only for points, and for repeat passes.
    """
    if not scene.is_image and scene.points is None:
        return False
    if shares_residuals(fit, noise):
        return True
    next_but_one = 2 / max(int(np.sum(fit.signal > 0.5)), 1)
    return (has_dates(scene) or not scene.is_image) and shares_residuals(fit, noise, next_but_one)


def shares_residuals(fit: SampleFit, noise: Noise, apart: float = _LAG) -> bool:
    """Say whether pixels that lie ``apart`` by this share of the sample have residuals in common.

    The sample's pixels must be in the order of their windows, as `sample_pixels` leaves them.
    """
    residuals = np.nan_to_num(fit.residuals[:, fit.signal > 0.5])
    count = residuals.shape[1]
    lag = max(round(apart * count), 1)
    if count <= lag:
        return False
    whitened = residuals * np.sqrt(noise.weights)[:, None]
    products = (whitened[:, lag:] * whitened[:, :-lag]).sum(axis=0)
    shared, error = products.mean(), np.sqrt(np.mean(products**2) / len(products))
    own = np.sum(whitened**2) / count - shared
    radians = TAU * np.sqrt(max(shared, 0) / noise.weights.sum())
    matters = shared > LEAST_SCREEN**2 * own and radians > ROUNDING
    return bool(matters and shared > SIGNIFICANT * error)


def misfit_in_patches(residuals: Array) -> Cause | None:
    """Say whether some layers fit badly in some places, or no patch has the signal to show that.

    Unsteady motion leaves a residual that a patch shares. Dates without signal scatter it more
    than the patch's other dates do. Water does neither, nor does a date that is bad everywhere.

    ``residuals`` is (layer, pixel) in cycles, NaN where missing, in patches of nearby pixels.
    """
    count = residuals.shape[1] // PATCH
    angles = np.ma.masked_invalid(TAU * residuals[:, : count * PATCH])
    if not angles.count():
        return None
    angles = angles.reshape(-1, count, PATCH)
    shift, shift_error = _mean_and_error(np.ma.sin(angles))
    scatter = 1 - np.ma.cos(angles)
    excess, excess_error = _mean_and_error(scatter - scatter.mean(axis=0))
    excess -= _median(excess, axis=0)
    level = scatter.mean(axis=(0, 2))
    better_half = np.ma.filled(level <= _median(level), False)
    everywhere = np.quantile(excess[:, better_half].filled(0), 0.1, axis=1, keepdims=True)
    excess -= np.ma.clip(excess, 0, np.maximum(everywhere, 0))
    for mean, error, least in (shift, shift_error, _SHIFTED), (excess, excess_error, _LOST):
        if np.ma.filled(abs(mean) > np.maximum(least, _SIGNIFICANT_IN_A_PATCH * error), 0).any():
            return Cause.UNEVEN
    return Cause.SPARSE if level.min() > _LOST / 2 else None


def _mean_and_error(values: np.ma.MaskedArray) -> tuple[np.ma.MaskedArray, np.ma.MaskedArray]:
    """Return each patch's mean and its standard error; masked where most of it is missing."""
    count = np.ma.masked_less(values.count(axis=-1), PATCH / 2)
    return values.mean(axis=-1), values.std(axis=-1) / np.ma.sqrt(count - 1)


def grows_with_time(scene: Scene, plan: Plan, fit: SampleFit) -> bool:
    """Say whether the residuals grow with the pairs' spans of time more than noise would."""
    dates, residuals = dates_of(scene), np.nan_to_num(fit.residuals[:, fit.signal > 0.5])
    if dates is None or dates.reference is None or dates.spans is None:
        return False
    if scene.layers < 3 or residuals.shape[1] < ENOUGH_SIGNAL:
        return False
    signs = scene.per_layer("motion_sign")
    spans = dates.spans * (1 if signs is None else signs)
    root = np.sqrt(plan.noise.weights)
    along, height = root * spans, root * plan.wavenumbers
    along -= height * (height @ along) / (height @ height)
    if along @ along < 1e-6 * np.sum((root * spans) ** 2) or not along.any():
        return False
    along /= np.linalg.norm(along)
    whitened = residuals * root[:, None]
    in_time = np.mean((along @ whitened) ** 2)
    elsewhere = (np.sum(whitened**2) / whitened.shape[1] - in_time) / (scene.layers - 2)
    # Noise that belongs to the images is larger along time too.
    images = np.unique(np.append(dates.reference, dates.secondary), return_inverse=True)[1]
    inflation = np.sum(np.bincount(images, np.concatenate([-along, along])) ** 2) / 2
    # Copies and closed triangles leave the rest fewer directions, each with more variance.
    others = np.linalg.svd(whitened - np.outer(along, along @ whitened), compute_uv=False) ** 2
    concentrated = others @ others / max(others.sum(), 1e-30) / whitened.shape[1]
    return bool(in_time > _MOVING * max(inflation * elsewhere, concentrated))
