"""Try a plan with motion on a sample of pixels, and tell from that how well it fits."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from insar_concerto.estimate.model import HEIGHT
from insar_concerto.estimate.noise.fit import SampleFit
from insar_concerto.estimate.noise.model import TAU
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.estimate.simd.packing import Pixels
from insar_concerto.stack.by_motion import WeighedPixels, solve_pixels
from insar_concerto.stack.motion.plan import MotionPlan
from insar_concerto.stack.planning.symptoms import ENOUGH_SIGNAL, SIGNIFICANT

#: Candidates times layers times pixels in one trial, about 20 ms; and its fewest pixels.
_BUDGET, _LEAST_PIXELS = 2**28, 192
#: Odds of noise and of rivals below which a pixel is sure.
_SURE_ODDS = 0.01


@dataclass(frozen=True, eq=False)
class Trial:
    """Some pixels, searched under a plan whose shares they have set themselves."""

    plan: MotionPlan
    pixels: Pixels
    solved: WeighedPixels

    @classmethod
    def of(cls, plan: MotionPlan, sample: Pixels, effort: float = 1.0) -> "Trial":
        """Search as many of the sample's pixels as the ranges leave time for, times ``effort``."""
        plan = plan if plan.shares is None else replace(plan, shares=None)
        pixels = sample.thinned(int(effort * max(_BUDGET // plan.search_work, _LEAST_PIXELS)))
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
    def shows_motion(self) -> bool:
        """Whether the terms of motion are more than their errors, in one sure pixel in 25."""
        factors, terms = self.plan.variance_factors[:, None], self.plan.model.unknowns
        variance = (self.solved.solution.variance * factors / factors[HEIGHT])[1:]
        moving = np.any(self.values[1:terms] ** 2 > SIGNIFICANT**2 * variance, axis=0)
        many = np.sum(moving & self.sure) > max(self.sure.sum() / ENOUGH_SIGNAL, 1)
        return bool(many and self.fit.significant)
