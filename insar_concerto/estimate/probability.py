"""From a fit to a probability and flags."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from insar_concerto import flags as flag
from insar_concerto.estimate.noise.model import BARREN_ODDS, MEAN_COST, TAU, moment_table
from insar_concerto.estimate.plan import Plan
from insar_concerto.estimate.simd import sums
from insar_concerto.estimate.simd.arithmetic import at_least, clip, exp, log
from insar_concerto.estimate.simd.compiler import formula, kernel
from insar_concerto.estimate.simd.lanes import PACK, Lanes, load, rint, sqrt, store, where
from insar_concerto.estimate.simd.packing import Packs, aligned
from insar_concerto.estimate.simd.records import Estimate, Fit, Samples, row_of
from insar_concerto.estimate.verdict import LOW_COHERENCE_VARIANCE

#: A fit is poor this many deviations above what the noise explains: 1 right pixel in 2,000.
POOR_FIT_SCORE = 3.7
#: Two scores a pixel, in sixteenths, are left for the test of its surroundings. ``misfit`` is the
#: fit's score less a level, so that good fits count against. ``noisiness`` is the log odds of
#: pure noise over signal. Each is held within limits, so that no one pixel decides a window.
MISFIT_LEVEL, SCORE_UNIT = 0.9, 16
_BEST_SCORE, _WORST_SCORE, MOST_NOISINESS = -2.0, 3.0, 2.5
#: The scores of a pixel without an estimate.
NO_SCORE = -128
#: The ``noisiness`` of a pixel so clear that fewer than one noise pixel in e¹² would be.
UNMISTAKABLE, UNMISTAKABLE_LOG_ODDS = -41, -12.0
#: Three things overstate log odds, by shares that were fitted to the speckle of
#: `benchmarks.calibration`. One is that a single look has heavier tails than its ν of 3 gives it.
_SINGLE_LOOK_TAIL, _OVERSTATED_AT_ONE_LOOK = 3.0, 0.12
#: Another is that one image's outlier is paid for in each of its pairs, at up to five looks.
_FEW_LOOKS_TAIL, _OVERSTATED_IF_SHARED = 10.0, 0.35
#: The last is that low sample coherences say little, so that a faint pixel's weights are too high
#: in all its layers together. That sets in between these mean variances, in cycles².
_OVERSTATED_IF_FAINT, _FAINT_FROM, _FAINT_AT = 0.28, 0.45 / TAU**2, 0.85 / TAU**2


class Criteria(NamedTuple):
    """What `judge_packs` needs of a plan."""

    layers: float
    centre: float
    log_width: float
    sharpness: float
    min_probability: float
    #: Prior odds that no height in the range explains a pixel.
    outlier_odds: float
    #: The mean variance, in cycles², above which `BARREN_ODDS` take their place.
    barren_variance: float
    #: The score above which a fit is poor.
    poor_score: float
    #: What turns a cost into a χ², and the deviation for independent layers into the true one.
    cost_scale: float
    std_scale: float
    #: The shares by which log odds are overstated: for every pixel, and further for a faint one.
    overstated: float
    overstated_if_faint: float


def empty_estimate(count: int, plan: Plan) -> Estimate:
    """Allocate room for ``count`` pixels, padded to whole packs."""
    shape = (-(-count // PACK) * PACK,)
    return Estimate(
        height=aligned(shape, plan.dtype),
        height_std=aligned(shape, np.float32),
        probability=aligned(shape, np.float32),
        flags=aligned(shape, np.uint8),
        misfit=aligned(shape, np.int8),
        noisiness=aligned(shape, np.int8),
    )


def judge(packs: Packs, fit: Fit, plan: Plan, out: Estimate | None = None) -> Estimate:
    """Turn a fit into outputs, in ``out`` if that is given."""
    out = out or empty_estimate(packs.count, plan)
    judge_packs(packs.samples, fit, _criteria(plan), out)
    return out if len(out.height) == packs.count else out.part(slice(packs.count))


@lru_cache(maxsize=8)
def _criteria(plan: Plan) -> Criteria:
    noise = plan.noise
    single_look = (_SINGLE_LOOK_TAIL / noise.tail) ** 2 if noise.tail else 0.0
    shared_tails = (
        (1 - 1 / noise.redundancy) * min(_FEW_LOOKS_TAIL / noise.tail, 1) if noise.tail else 0
    )
    return Criteria(
        layers=float(len(plan.wavenumbers)),
        centre=float(plan.centre),
        log_width=math.log(plan.width),
        sharpness=plan.likelihood.sharpness,
        min_probability=float(plan.min_probability),
        outlier_odds=float(noise.outlier_odds),
        barren_variance=float(noise.barren_variance),
        poor_score=POOR_FIT_SCORE if plan.trusted else -math.inf,
        # Heavy tails raise the cost's mean and spread alike, as does correlation between layers.
        cost_scale=1 / float(moment_table(noise.tail)[MEAN_COST, -1] * noise.redundancy),
        std_scale=math.sqrt(noise.variance_factor),
        overstated=_OVERSTATED_AT_ONE_LOOK * single_look + _OVERSTATED_IF_SHARED * shared_tails,
        overstated_if_faint=_OVERSTATED_IF_FAINT * (1 - single_look**2) * bool(noise.tail),
    )


@formula
def misfit_score(cost: Lanes, expected: Lanes) -> Lanes:
    """Turn a χ² with ``expected`` degrees of freedom into a nearly normal score (Fisher)."""
    return sqrt(2 * cost) - sqrt(at_least(2 * expected - 1, 1.0))


@formula
def spill_odds(half_cycle: Lanes, std: Lanes) -> Lanes:
    """Return the odds that noise carries a height past half a cycle: both tails of a normal."""
    x = half_cycle / std
    return exp(-0.5 * x * x) / (math.sqrt(math.pi / 2) * x)


@formula
def tempered(odds: Lanes, variance: Lanes, criteria: Criteria) -> Lanes:
    """Take off small odds what heavy-tailed noise overstates them by."""
    faint = clip((variance - _FAINT_FROM) * (1 / (_FAINT_AT - _FAINT_FROM)), 0.0, 1.0)
    power = 1 - criteria.overstated - criteria.overstated_if_faint * faint
    return at_least(exp(power * log(odds + 1e-30)), odds)


@kernel
def judge_packs(samples: Samples, fit: Fit, criteria: Criteria, out: Estimate) -> None:
    """Write the outputs."""
    for t in range(len(samples.cycles)):
        at = (t * PACK,)
        cost, odds = load(fit.cost, at), load(fit.odds, at)
        std = criteria.std_scale * row_of(samples.sums, t, sums.HEIGHT_STD)
        expected, solved = row_of(samples.sums, t, sums.EXPECTED_COST), std > 0
        evidence = row_of(samples.sums, t, sums.LOG_EVIDENCE)

        rivals = odds + spill_odds(0.5 * row_of(samples.geometry, t, sums.CYCLE), std)
        variance = row_of(samples.sums, t, sums.MEAN_VARIANCE)
        if criteria.overstated:
            rivals = tempered(rivals, variance, criteria)
        log_noise = criteria.sharpness * (cost + 2 * (criteria.log_width - evidence))
        outlier = exp(log_noise)
        is_barren = variance > criteria.barren_variance
        outlier = where(is_barren, BARREN_ODDS * outlier, criteria.outlier_odds * outlier)
        chance = 1 / (1 + rivals + outlier)
        score = misfit_score(cost * criteria.cost_scale, expected * criteria.cost_scale)

        unlikely = chance < criteria.min_probability
        ambiguous = unlikely & ((rivals > outlier) | (criteria.min_probability * (1 + rivals) > 1))
        poor = (score > criteria.poor_score) | (unlikely & ~ambiguous)
        incoherent = variance > LOW_COHERENCE_VARIANCE
        incomplete = row_of(samples.sums, t, sums.PRESENT) < criteria.layers
        bits = load(fit.state, at)
        bits = where(incomplete, bits + flag.LAYERS_MISSING, bits)
        bits = where(ambiguous, bits + flag.AMBIGUOUS, bits)
        bits = where(poor, bits + flag.POOR_FIT, bits)
        bits = where((ambiguous | poor) & incoherent, bits + flag.LOW_COHERENCE, bits)

        misfit = rint((clip(score, _BEST_SCORE, _WORST_SCORE) - MISFIT_LEVEL) * SCORE_UNIT)
        noisiness = clip(log_noise - log(1 + odds), -MOST_NOISINESS, MOST_NOISINESS) * SCORE_UNIT
        noisiness = where(log_noise < UNMISTAKABLE_LOG_ODDS, UNMISTAKABLE, rint(noisiness))
        testable = expected > 0.5  # a lone layer fits any phase

        store(out.height, at, where(solved, load(fit.height, at) + criteria.centre, np.nan))
        store(out.height_std, at, where(solved, std, np.nan))
        store(out.probability, at, where(solved, chance, np.nan))
        store(out.flags, at, where(solved, bits, flag.NO_DATA))
        store(out.misfit, at, where(solved, where(testable, misfit, 0), NO_SCORE))
        store(out.noisiness, at, where(solved, where(testable, noisiness, 0), NO_SCORE))
