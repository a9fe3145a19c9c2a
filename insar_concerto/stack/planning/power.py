"""Whether a stack could have rejected a model: the chance that wrong heights would fit as well.

The phases that a model explains form a thin sheet among all the phases that a pixel could have.
Atmosphere and unknown motion put a pixel anywhere among those. If the sheet, thickened by the
residuals that would go unnoticed, fills much of that space, a good fit proves nothing.
"""

from dataclasses import replace

import numpy as np
from scipy.special import gammaln

from insar_concerto.estimate.model import HEIGHT
from insar_concerto.estimate.noise.fit import SampleFit
from insar_concerto.estimate.noise.model import TAU
from insar_concerto.estimate.plan import Plan
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.model.acquisitions import Acquisitions
from insar_concerto.settings import Settings
from insar_concerto.stack.acquisitions import describe_acquisitions
from insar_concerto.stack.planning.symptoms import ENOUGH_PIXELS, LEAST_SCREEN, ROUNDING
from insar_concerto.stack.scene import Scene


def chance_of_a_false_fit(
    scene: Scene, acquisitions: Acquisitions, ranges: Array, fit: SampleFit, is_noise: bool
) -> float:
    """Return the chance that arbitrary phases fit a wrong height as closely as the sample fits.

    Parameters
    ----------
    ranges
        (term, 2) the lowest and highest values that were tried.
    is_noise
        Whether the residuals have passed for noise. Where the pixels have places, a screen that
        is a fraction of them would then have been seen.
    """
    model, signal = acquisitions.model, fit.signal > 0.5
    if not signal.any() or model.freedom < 1:
        return 1.0
    layers = acquisitions.network.inverse @ np.nan_to_num(fit.residuals[:, signal])
    left = layers - model.columns @ (model.gains @ layers)
    radius = np.sqrt(np.median(np.sum(left**2, axis=0))) + 1e-12
    has_places = scene.is_image or scene.points is not None
    if is_noise and has_places and signal.sum() >= ENOUGH_PIXELS:
        radius *= LEAST_SCREEN

    widths = np.ptp(ranges, axis=1).astype(float)
    widths[HEIGHT] -= model.cycles[HEIGHT] / 2  # a height that near the truth is not wrong
    if widths[HEIGHT] <= 0:
        return 0.0
    # A common phase may be anything in one cycle.
    log_sheet = np.log(widths).sum() + np.linalg.slogdet(model.columns.T @ model.columns)[1] / 2
    log_ball = model.freedom * np.log(np.sqrt(np.pi) * radius) - gammaln(model.freedom / 2 + 1)
    return float(np.exp(min(log_sheet + log_ball, 0)))


def chance_for_height(scene: Scene, plan: Plan, fit: SampleFit, is_noise: bool) -> float:
    """Return `chance_of_a_false_fit` for a plan of height alone."""
    still = Settings(motion="none", common_offset=plan.common_offset)
    images = describe_acquisitions(scene, still, plan.wavenumbers)
    return chance_of_a_false_fit(scene, images, np.array([plan.height_range]), fit, is_noise)


def chance_for_constants(scene: Scene, plan: Plan, fit: SampleFit) -> float:
    """Return the chance that arbitrary constants leave mean residuals as small as the sample's.

    They would shift all heights alike, so that no pixel could give them away.
    """
    radians = np.angle(fit.mean_phasor())
    if np.abs(radians).max() < ROUNDING:
        return 0.0
    mean = replace(fit, residuals=radians[:, None] / TAU, signal=np.ones(1))
    return chance_for_height(scene, plan, mean, is_noise=False)
