"""Fit a sample of pixels, with the size of its noise left free.

The best of many candidates always fits fairly well, so residuals alone understate the noise, and
pure noise would pass for signal. The estimate is therefore the maximum of the full likelihood:
all candidates summed, and mixed with a share of pixels that are noise alone.
"""

from dataclasses import dataclass

import numpy as np

from insar_concerto.estimate.noise.model import (
    TAU,
    residual_cost,
    without_common_offset,
)
from insar_concerto.estimate.plan import Plan
from insar_concerto.estimate.search import HeightModes, search_near, search_range
from insar_concerto.estimate.simd import sums
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.estimate.simd.packing import Packs, Pixels, from_packs, lay_out
from insar_concerto.estimate.solver import solve_in_closed_form

#: Log likelihood ratio that a sample must reach to count as more than noise.
_SIGNIFICANT = 7.0
#: Modes that are summed for each pixel, and the rivals that stand in for a search of a wide range.
_MODES, _NEAREST = 4, 8
#: Candidates times layers times pixels that one search of the sample may take.
_SEARCH_BUDGET = 2**22


@dataclass(frozen=True)
class SampleFit:
    """How a sample fits a plan."""

    scale: float  #: true noise over the plan's
    share: float  #: of pixels that hold signal
    gain: float  #: log likelihood over pure noise, summed over the sample
    height: Array  #: (pixel,) about the middle of the range
    signal: Array  #: (pixel,) probability of holding signal
    residuals: Array  #: (layer, pixel) in cycles, NaN where missing

    @property
    def significant(self) -> bool:
        """Whether the sample is shown to be more than noise."""
        return self.gain > _SIGNIFICANT

    def mean_phasor(self) -> Array:
        """Return each layer's mean of exp(i·residual) over the pixels that hold signal."""
        weights = np.isfinite(self.residuals) * (self.signal + 1e-6).astype(np.float32)
        angles = (TAU * np.nan_to_num(self.residuals)).astype(np.float32)
        # 1 − cos is taken through the sine, which keeps its precision near zero.
        total = np.maximum(weights.sum(axis=1, dtype=float), 1e-30)
        deficit = 2 * (weights * np.sin(angles / 2) ** 2).sum(axis=1, dtype=float) / total
        return np.asarray(1 - deficit + 1j * (weights * np.sin(angles)).sum(axis=1) / total)

    def layer_residuals(self) -> Array:
        """Return each layer's root-mean-square residual in radians, over all solved pixels."""
        known = np.isfinite(self.residuals)
        squares = np.where(known, self.residuals, 0) ** 2
        return np.asarray(TAU * np.sqrt(squares.sum(axis=1) / np.maximum(known.sum(axis=1), 1)))


def fit_sample(pixels: Pixels, plan: Plan) -> SampleFit:
    """Fit the scale of the plan's noise and the share of pixels that hold signal."""
    work = plan.search_work
    if work * len(pixels) > _SEARCH_BUDGET and work > _SEARCH_BUDGET / 512:
        # Too wide to search many pixels. The closed form will do if it explains nearly all.
        packs = lay_out(pixels, plan)
        start = solve_in_closed_form(packs, plan).height[: packs.count]
        nearest = plan.rivals.shifts[:_NEAREST] / plan.cycle
        shifts = np.sort(np.concatenate([-nearest, [0], nearest]))
        fit = _fit_modes(packs, plan, search_near(packs, plan, start, shifts, _MODES))
        if fit.significant and fit.share > 0.9:
            return fit
    affordable = max(int(_SEARCH_BUDGET / work), 64 if work > 2**18 else 256)
    packs = lay_out(pixels.thinned(affordable), plan)
    return _fit_modes(packs, plan, search_range(packs, plan, _MODES))


def residuals_at(packs: Packs, plan: Plan, height: Array) -> Array:
    """Return (layer, pixel) residuals in cycles at these heights; NaN where a sample is missing."""
    samples = packs.samples
    cycles, wavenumbers, weights = (
        from_packs(np.broadcast_to(a, samples.cycles.shape), packs.count)
        for a in (samples.cycles, samples.wavenumbers, samples.weights)
    )
    residuals = cycles - wavenumbers * height
    if plan.common_offset:
        residuals = without_common_offset(residuals, weights)
    return np.where(weights > 0, residuals - np.rint(residuals), np.nan)


def cost_curve(pixel: Pixels, plan: Plan, heights: Array) -> Array:
    """Return the cost of each of ``heights`` for one pixel."""
    packs = lay_out(pixel, plan).take(np.zeros(len(heights), np.intp))
    residuals = np.nan_to_num(residuals_at(packs, plan, heights - plan.centre))
    weights = packs.samples.weights[0, :, :1].astype(float)
    return np.asarray(residual_cost(residuals, weights, plan.likelihood.tail).sum(axis=0))


def rounding_noise(plan: Plan) -> float:
    """Return the least noise worth believing, in radians: float32 input is no finer."""
    cycles = np.abs(plan.height_range).max() * np.abs(plan.wavenumbers).max()
    return float(np.clip(8 * TAU * np.finfo(np.float32).eps * cycles, 2e-4, 1e-2))


def _fit_modes(packs: Packs, plan: Plan, modes: HeightModes) -> SampleFit:
    freedom = packs.sum(sums.EXPECTED_COST).astype(float)
    usable = (freedom > 0.3) & (packs.sum(sums.INFORMATION) > 0)
    residuals = np.where(usable, residuals_at(packs, plan, modes.height[0]), np.nan)
    signal = np.zeros(packs.count)
    if not usable.any():
        return SampleFit(1.0, 0.0, 0.0, modes.height[0], signal, residuals)
    costs, freedom = modes.cost[:, usable].astype(float), freedom[usable]
    evidence = packs.sum(sums.LOG_EVIDENCE)[usable] - np.log(plan.width)
    floor = (rounding_noise(plan) / plan.noise.phase_std.min()) ** 2 / 4
    # The second start finds a minority of signal among noise.
    starts = np.maximum(np.quantile(costs[0] / freedom, [0.5, 0.1]), floor)
    best = _maximise(costs, freedom, evidence, starts[0], floor)
    if best[2] < 0.9 or best[0] <= _SIGNIFICANT:
        best = max(best, _maximise(costs, freedom, evidence, starts[1], floor), key=lambda r: r[0])
    gain, variance, share, signal[usable] = best
    return SampleFit(float(np.sqrt(variance)), share, gain, modes.height[0], signal, residuals)


def _maximise(
    costs: Array, freedom: Array, evidence: Array, variance: float, floor: float
) -> tuple[float, float, float, Array]:
    """Run expectation-maximisation; return gain, variance, share, and each pixel's signal."""
    share, gain = 0.9, -np.inf
    for _ in range(60):
        excess = np.minimum(costs - costs[0], 100 * variance)
        modes = np.exp(excess / (-2 * variance))
        total = modes.sum(axis=0)
        log_ratio = (
            evidence + np.log(total) - (freedom * np.log(variance) + costs[0] / variance) / 2
        )
        mixture = np.logaddexp(log_ratio + np.log(share), np.log1p(-share))
        signal = np.exp(np.maximum(log_ratio + np.log(share) - mixture, -50))
        gain, last = float(mixture.sum()), gain
        if gain - last < 0.05:
            break
        expected_cost = costs[0] + (modes * excess).sum(axis=0) / total
        variance = max(float(signal @ expected_cost / (signal @ freedom)), floor)
        share = float(np.clip(signal.mean(), 1e-3, 1 - 1e-4))
    return gain, variance, share, signal
