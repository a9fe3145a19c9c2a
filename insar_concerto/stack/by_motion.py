"""A height and a velocity for each pixel, on its own or with the votes of its neighbours."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import erfc

from insar_concerto.estimate import probability, verdict
from insar_concerto.estimate.joint.modes import residuals_of
from insar_concerto.estimate.joint.solver import Solution, per_pixel, solve
from insar_concerto.estimate.model import HEIGHT
from insar_concerto.estimate.noise.model import TAU
from insar_concerto.estimate.simd.arithmetic import HUGE
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.estimate.simd.packing import Pixels
from insar_concerto.model.series import displacement_of
from insar_concerto.spatial.arcs.pixels import choose_modes
from insar_concerto.stack.by_pixel import SCORES
from insar_concerto.stack.motion.plan import MotionPlan
from insar_concerto.stack.outputs import Outputs, add_cycles, add_dem, output_dtypes
from insar_concerto.stack.scene import Fields, to_pixels

#: Samples solved at a time: enough to hide Python's overhead, few enough to stay in cache.
_BATCH_SAMPLES = 2**18
#: Standard deviations that a normal error exceeds less often than float32 can tell from never.
_NEVER = 6.0
#: An image holds signal above this weight: at 1.2 rad of noise its mean phasor is one half.
_LEAST_WEIGHT = (TAU / 1.2) ** 2


@dataclass(frozen=True)
class WeighedPixels:
    """Pixels whose modes are weighed, but not yet chosen."""

    solution: Solution
    scale: Array
    #: The odds of pure noise, or of values beyond the ranges; infinite without an estimate.
    noise_odds: Array
    #: The variance of a typical pair, in cycles².
    pair_variance: Array
    incomplete: Array

    @property
    def arrays(self) -> tuple[Array, ...]:
        """All whose last axis runs over the pixels."""
        own = self.scale, self.noise_odds, self.pair_variance, self.incomplete
        return *per_pixel(self.solution), *own


@dataclass(frozen=True)
class MotionJob:
    """A `by_pixel.BlockJob` with motion."""

    plan: MotionPlan
    differential: bool
    precision: Any
    min_probability: float
    use_neighbours: bool = False
    unwrapped_phase: bool = False
    displacement: bool = False

    @property
    def dates(self) -> int:
        """The length of ``displacement``."""
        return len(self.plan.acquisitions.network.series_dates)

    @property
    def dtypes(self) -> dict[str, Any]:
        """The outputs of `solve`, and their types."""
        names = (*self.plan.acquisitions.motion_outputs, "motion_reliable", *SCORES)
        names += ("displacement",) * self.displacement
        return output_dtypes(names, self.precision, self.unwrapped_phase)

    def solve(self, fields: Fields) -> Outputs:
        """Solve one block of NumPy fields."""
        shape, pixels = fields["phase"].shape[1:], to_pixels(fields, self.differential)
        layered = {"unwrapped_phase": (len(pixels.phase),), "displacement": (self.dates,)}
        outputs = {
            name: np.empty((*layered.get(name, ()), len(pixels)), dtype)
            for name, dtype in self.dtypes.items()
        }
        image = (shape[-2], shape[-1]) if self.use_neighbours else None
        size = _batch_size(pixels) if image is None else image[0] * image[1]
        for part in (slice(start, start + size) for start in range(0, len(pixels), size)):
            found = self.finish(pixels[part], solve_pixels(pixels[part], self.plan), image)
            for name, values in outputs.items():
                values[..., part] = found[name]
        outputs = {name: a.reshape((*a.shape[:-1], *shape)) for name, a in outputs.items()}
        add_dem(outputs, fields)
        return outputs

    def finish(
        self, pixels: Pixels, solved: WeighedPixels, image: tuple[int, int] | None
    ) -> Outputs:
        """Choose each pixel's mode, by vote if the pixels are an ``image``, and judge it."""
        plan, solution, each = self.plan, solved.solution, np.arange(len(pixels))
        known = np.isfinite(solved.noise_odds)
        heights = solution.values[HEIGHT] / solved.scale
        places = None if image is None else (image, each)
        choice, odds = choose_modes(
            solution.evidence, heights, solved.noise_odds, plan.cycle, places
        )
        chosen = solution.values[:, choice, each]
        values = plan.unscaled(chosen, solved.scale)
        values[:, ~known] = np.nan
        # The solver has counted the factor of height already, as the redundancy.
        factors = (plan.variance_factors / plan.variance_factors[HEIGHT]).astype(np.float32)
        variance = np.where(known, solution.variance * factors[:, None], np.nan)
        beyond = _chance_beyond(plan.cycle / 2, variance[HEIGHT])

        # Rivals at the same height speak against the motion alone, and widen its error.
        of_motion, doubtful = np.zeros(len(each)), np.flatnonzero(odds > 1 - self.min_probability)
        of_motion[doubtful], spread = _rivals_in_motion(solved, doubtful, choice, plan.cycle)
        variance[:, doubtful] += spread
        rivals = np.maximum(odds - of_motion, 0) / (1 + of_motion) + solution.unweighed
        found = verdict.judge(
            verdict.Odds(np.minimum(rivals, HUGE), solved.noise_odds, beyond),
            self.min_probability, incoherent=solved.pair_variance > verdict.LOW_COHERENCE_VARIANCE,
            incomplete=solved.incomplete, searched=solution.searched, has_data=known,
        )  # fmt: skip
        slips = plan.model.layers * _chance_beyond(0.5, solved.pair_variance)

        deviation = np.sqrt(variance)
        deviation[HEIGHT] /= solved.scale
        outputs = _scores(solution, known) | found._asdict()
        outputs |= plan.acquisitions.outputs_of(values, deviation)
        outputs["motion_reliable"] = verdict.motion_is_sure(of_motion + slips, self.min_probability)
        if self.unwrapped_phase:
            gap = plan.phase_at(pixels, values) - pixels.phase / TAU
            outputs["unwrapped_phase"] = add_cycles(pixels.phase, gap, self.precision)
        if self.displacement:
            observed = plan.observe(pixels)[0]
            residuals = residuals_of(observed.near(chosen[HEIGHT]), plan.model, chosen)
            has_signal = observed.weights > _LEAST_WEIGHT
            outputs["displacement"] = displacement_of(
                plan.acquisitions, values[: plan.model.unknowns], residuals, has_signal
            )
        return outputs


def solve_pixels(pixels: Pixels, plan: MotionPlan) -> WeighedPixels:
    """Find and weigh the modes of any number of pixels."""
    size = _batch_size(pixels)
    if len(pixels) <= size or plan.shares is None:
        return _solve_batch(pixels, plan)
    parts = [_solve_batch(pixels[i : i + size], plan) for i in range(0, len(pixels), size)]
    joined = (np.concatenate(a, axis=-1) for a in zip(*(p.arrays for p in parts), strict=True))
    values, variance, unweighed, searched, log_ratio, inflation, by_level, *own = joined
    evidence = replace(
        parts[0].solution.evidence, log_ratio=log_ratio, inflation=inflation, by_level=by_level
    )
    return WeighedPixels(Solution(values, evidence, variance, unweighed, searched), *own)


def _batch_size(pixels: Pixels) -> int:
    return max(_BATCH_SAMPLES // len(pixels.phase) // 1024, 1) * 1024


def _solve_batch(pixels: Pixels, plan: MotionPlan) -> WeighedPixels:
    observed, incomplete = plan.observe(pixels)
    solution = solve(observed, plan.joint)
    log_odds = solution.evidence.log_total + plan.log_prior_of_signal(observed.weights)
    present = np.full(len(pixels), plan.model.layers)
    present[incomplete] = np.count_nonzero(observed.weights[:, incomplete], axis=0)
    # With no layer to spare, any phases fit.
    noise_odds = np.exp(-np.clip(log_odds, -30, 30))
    freedom = present - plan.model.columns.shape[1]
    noise_odds = np.where(freedom > 0, noise_odds, np.maximum(noise_odds, 1))
    noise_odds[present == 0] = np.inf
    # The larger of what the pixel shows and what its coherence says. A pair is two images.
    inflation = np.maximum(solution.evidence.inflation, np.median(plan.layer_factors), dtype="f4")
    images = 2 if plan.acquisitions.network.is_linked.any() else 1
    variance = images * inflation * present / (observed.weights.sum(axis=0) + 1e-20)
    return WeighedPixels(solution, observed.scale, noise_odds, variance, incomplete)


def _scores(solution: Solution, known: Array) -> Outputs:
    """Return the scores for the test of each pixel's surroundings.

    A pixel's noise is taken to be what it shows, so no fit is poor except by looking like noise.
    """
    log_total = solution.evidence.log_total
    most = probability.MOST_NOISINESS
    noisiness = np.rint(np.clip(-log_total, -most, most) * probability.SCORE_UNIT)
    noisiness[-log_total < probability.UNMISTAKABLE_LOG_ODDS] = probability.UNMISTAKABLE
    scores = {"misfit": -probability.SCORE_UNIT, "noisiness": noisiness}
    return {name: np.where(known, a, probability.NO_SCORE) for name, a in scores.items()}


def _chance_beyond(limit: float, variance: Array) -> Array:
    """Return the chance that a normal error exceeds a limit on either side."""
    chance = np.zeros(len(variance), np.float32)
    likely = np.flatnonzero(~(variance < (limit / _NEVER) ** 2))
    chance[likely] = erfc(limit / np.sqrt(2 * variance[likely]))
    return chance


def _rivals_in_motion(
    solved: WeighedPixels, pixels: Array, choice: Array, cycle: float
) -> tuple[Array, Array]:
    """Weigh some pixels' other modes that are within half a cycle of the chosen height.

    Return their (pixel,) odds, and the (term, pixel) variance that they add.
    """
    solution, own, each = solved.solution, choice[pixels], np.arange(len(pixels))
    values = solution.values[: len(solution.variance), :, pixels]
    log_ratio = solution.evidence.log_ratio[:, pixels]
    apart = values - values[:, own, each][:, None]
    alike = np.abs(apart[HEIGHT]) < solved.scale[pixels] * cycle / 2
    odds = alike * np.exp(np.clip(log_ratio - log_ratio[own, each], -60, 30))
    return odds.sum(axis=0) - 1, np.sum(odds * apart**2, axis=1) / np.maximum(odds.sum(axis=0), 1)
