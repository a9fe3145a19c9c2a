"""Try a plan with motion on a sample of pixels, and tell from that how well it fits."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from insar_concerto.estimate.model import VELOCITY
from insar_concerto.estimate.noise.fit import SampleFit
from insar_concerto.estimate.noise.model import TAU
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.estimate.simd.packing import Pixels
from insar_concerto.stack.by_motion import Solved, solve_pixels
from insar_concerto.stack.motion.plan import MotionPlan

#: Candidates times layers times pixels in one trial, about 20 ms; and its fewest pixels.
_BUDGET, _LEAST_PIXELS = 2**28, 192
#: Odds of noise and of rivals below which a pixel is sure.
_SURE_ODDS = 0.01
#: The mean residuals are a fault if they have this share of the residuals' mean square, plus as
#: much as this many pixels would give them by luck; but not below the radians that rounding in a
#: table's geometry can explain.
_BIAS, _LUCK, _HARMLESS = 0.02, 8, 0.03
#: The ground moves if this share of the sure pixels is so many deviations from standing still.
_MOVING_SHARE, _MOVING_DEVIATIONS = 0.04, 4.0


@dataclass(frozen=True, eq=False)
class Trial:
    """Some pixels, searched under a plan whose shares they have set themselves."""

    plan: MotionPlan
    pixels: Pixels
    solved: Solved

    @classmethod
    def of(cls, plan: MotionPlan, sample: Pixels) -> "Trial":
        """Search as many of the sample's pixels as the ranges leave time for."""
        plan = plan if plan.shares is None else replace(plan, shares=None)
        work = len(plan.joint.grid.values) * plan.joint.slabs * plan.model.layers
        pixels = sample.thinned(max(_BUDGET // work, _LEAST_PIXELS))
        return cls(plan, pixels, solve_pixels(pixels, plan))

    @cached_property
    def log_total(self) -> Array:
        """(pixel,) the log likelihood over that of pure noise."""
        return self.solved.solution.evidence.log_total

    @cached_property
    def values(self) -> Array:
        """(column, pixel) the best mode."""
        solution = self.solved.solution
        best = solution.evidence.log_ratio.argmax(axis=0)
        return self.plan.unscaled(solution.values[:, best, np.arange(len(best))], self.solved.scale)

    @cached_property
    def fit(self) -> SampleFit:
        """The same in the terms of the height-only estimator, with the residuals of the pairs."""
        evidence = self.solved.solution.evidence
        signal = np.log(evidence.signal_share) + self.log_total
        mixture = np.logaddexp(signal, np.log1p(-evidence.signal_share))
        with np.errstate(invalid="ignore"):
            residuals = self.pixels.phase / TAU - self.plan.phase_at(self.pixels, self.values)
            residuals -= np.rint(residuals)
        return SampleFit(
            scale=evidence.level**-0.5, share=evidence.signal_share, gain=float(mixture.sum()),
            height=self.values[0], signal=np.exp(signal - mixture), residuals=residuals,
        )  # fmt: skip

    @cached_property
    def sure(self) -> Array:
        """(pixel,) whether a pixel is signal, and its best mode the right one."""
        rivals = np.expm1(self.log_total - self.solved.solution.evidence.log_ratio.max(axis=0))
        return np.asarray(rivals + self.solved.noise_odds < _SURE_ODDS)

    @property
    def sure_share(self) -> float:
        """The share of the signal that is sure."""
        return float(self.sure.sum() / max(self.fit.signal.sum(), 1))

    @property
    def is_biased(self) -> bool:
        """Whether the pairs have residuals that all pixels share."""
        signal = self.fit.signal > 0.5
        if not signal.any():
            return False
        bias = np.mean(np.angle(self.fit.mean_phasor()) ** 2)
        total = np.mean(np.nan_to_num(TAU * self.fit.residuals[:, signal]) ** 2)
        return bool(bias > max((_BIAS + _LUCK / signal.sum()) * total, _HARMLESS**2))

    @property
    def shows_motion(self) -> bool:
        """Whether the velocities are more than their errors."""
        factors = self.plan.variance_factors
        variance = self.solved.solution.variance[VELOCITY] * factors[VELOCITY] / factors[0]
        moving = self.values[VELOCITY] ** 2 > _MOVING_DEVIATIONS**2 * variance
        many = np.sum(moving & self.sure) > _MOVING_SHARE * max(self.sure.sum(), 25)
        return bool(many and self.fit.significant)
