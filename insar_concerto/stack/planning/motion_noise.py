"""Learn from a trial with motion how noisy each image is, and how common signal is."""

from dataclasses import replace

import numpy as np

from insar_concerto.estimate.joint.drift import inflation_by_drift
from insar_concerto.estimate.joint.evidence import learn_shares
from insar_concerto.estimate.joint.modes import residuals_of
from insar_concerto.estimate.model import HEIGHT
from insar_concerto.estimate.noise.model import TAU
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.stack.motion.plan import MotionPlan
from insar_concerto.stack.planning.symptoms import ENOUGH_PIXELS, ENOUGH_SIGNAL
from insar_concerto.stack.planning.trial import Trial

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


def with_measured_noise(trial: Trial, by_sharing: Array) -> Trial:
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
    if signal.sum() >= ENOUGH_SIGNAL and trial.sure_share > 0.5:
        freedom = np.maximum(1 - np.diag(model.columns @ model.gains), 0.05)
        variances = np.mean(observed.weights[:, signal] * residuals**2, axis=1) / freedom
        variances = np.maximum(variances, plan.joint.weights * (_LEAST_NOISE / TAU) ** 2)
        median = np.median(variances[present[:, signal].any(axis=1)])
        factors = 1 / np.where(variances > _NOISIER_LAYER * median, variances, median)
    shared = by_sharing * inflation_by_drift(model, residuals, np.ones(signal.sum(), bool))
    return Trial.of(replace(plan, layer_factors=factors, variance_factors=shared), trial.pixels)


def with_priors(trial: Trial, distrusted: bool) -> MotionPlan:
    """Fix the shares of the noise's levels, and those of signal in each class of weight."""
    plan = trial.plan
    merit = plan.observe(trial.pixels)[0].weights.mean(axis=0)
    count = int(np.clip(len(merit) // ENOUGH_PIXELS, 1, _CLASSES))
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
