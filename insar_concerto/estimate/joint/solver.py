"""Solve pixels on their own: the closed form first, and a search where a rival may fit better.

The unknowns are about the middle of their ranges. Heights are *scaled*: times the ratio of the
pixel's wavenumbers to the model's.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from insar_concerto.estimate.joint import rivals
from insar_concerto.estimate.joint.chain import Chain, make_chain, run_chain
from insar_concerto.estimate.joint.evidence import Evidence, weigh_modes
from insar_concerto.estimate.joint.modes import SAME_MODE, Modes, fit_modes, residuals_of
from insar_concerto.estimate.joint.periodogram import SearchGrid, find_peaks, make_grid
from insar_concerto.estimate.joint.prior import Prior
from insar_concerto.estimate.model import HEIGHT, Model
from insar_concerto.estimate.simd.arithmetic import HUGE
from insar_concerto.estimate.simd.compiler import Array

#: Modes that a search weighs. Those beyond are taken to weigh as much again as the last.
MODES = 4
#: The most odds that may be left with rivals that were not searched.
_TOLERANCE = 1e-4
#: Half the χ² of moving a fit into the ranges, up to which it counts as within them.
_JUST_OUTSIDE = 2.0
#: Cycles of deviation in height from which two damped steps leave 1% of the way untravelled.
_RIDGE = 0.17
_NO_MODE = np.float32(-1e30)


@dataclass(frozen=True)
class Observed:
    """The layers of some pixels."""

    cycles: Array
    weights: Array
    #: (pixel,) scaled height over height.
    scale: Array
    #: (layer, pixel) the pixel's wavenumbers less the model's, in cycles for each scaled metre. It
    #: is not zero where baselines do not change in proportion across a scene.
    mismatch: Array | None = None

    def take(self, index: Array) -> "Observed":
        """Return some of the pixels."""
        mismatch = None if self.mismatch is None else self.mismatch.take(index, axis=1)
        layers = self.cycles.take(index, axis=1), self.weights.take(index, axis=1)
        return Observed(*layers, self.scale[index], mismatch)

    def near(self, heights: Array | float) -> Array:
        """Return phases that follow the model exactly at these scaled heights."""
        return self.cycles if self.mismatch is None else self.cycles - self.mismatch * heights


@dataclass(frozen=True, eq=False)
class JointPlan:
    """All that is worked out before any pixel is solved."""

    model: Model
    weights: Array  #: (layer,) typical
    reach: Array  #: (unknown,) half the width of each range
    method: str = "auto"
    #: The largest scale in the scene.
    stretch: float = 1.0
    #: The range of heights is searched in this many intervals, in which mismatch is slight.
    intervals: int = 1
    #: How many times correlation between the layers overstates the evidence.
    redundancy: float = 1.0
    #: As `Evidence.shares`. Without them every pixel is searched, and they are learnt.
    shares: Array | None = None

    @property
    def scaled_reach(self) -> Array:
        """How far from zero the scaled unknowns may be."""
        return np.append(self.stretch * self.reach[HEIGHT], self.reach[1:])

    @cached_property
    def has_ridge(self) -> bool:
        """Whether a fit's top is too flat for damped steps, though it lies within the range."""
        deviation = np.sqrt(self.model.covariance[HEIGHT, HEIGHT] / self.weights.mean())
        return bool(_RIDGE * self.model.cycles[HEIGHT] < deviation < self.reach[HEIGHT])

    @cached_property
    def chain(self) -> Chain:
        """The closed form's chain."""
        return make_chain(self.model, self.weights, self.scaled_reach)

    @cached_property
    def nearest_rival(self) -> float:
        """See `rivals.nearest_rival`."""
        return rivals.nearest_rival(self.model, self.weights, self.scaled_reach)

    @property
    def rival_count(self) -> float:
        """One for each cycle in every unknown. All are taken to be as near as the nearest."""
        return float(np.prod(1 + 2 * self.scaled_reach / self.model.cycles))

    @cached_property
    def grid(self) -> SearchGrid:
        """The candidates in one interval."""
        reach = self.scaled_reach
        return make_grid(
            self.model, Prior.flat(np.append(reach[HEIGHT] / self.intervals, reach[1:]))
        )

    def __getstate__(self) -> dict[str, Any]:
        # A grid may take megabytes, and a worker makes it in a fraction of a block's time.
        return {name: value for name, value in vars(self).items() if name != "grid"}


@dataclass(frozen=True)
class Solution:
    """Each pixel's modes, and how likely they are."""

    values: Array  #: (column, mode, pixel)
    evidence: Evidence
    variance: Array  #: (unknown, pixel), at the noise that each pixel shows
    unweighed: Array  #: (pixel,) the odds of the rivals that are not among the modes
    searched: Array


def solve(observed: Observed, plan: JointPlan) -> Solution:
    """Solve by the plan's method. Even ``concerto`` searches a pixel that lacks a layer."""
    if plan.method == "search" or plan.shares is None:
        return search(observed, plan)
    found = solve_in_closed_form(observed, plan)
    complete = observed.weights.all(axis=0)
    settled = complete if plan.method == "concerto" else found.unweighed < _TOLERANCE
    index = np.flatnonzero(~settled & observed.weights.any(axis=0))
    if index.size:
        again = search(observed.take(index), plan)
        for old, new in zip(per_pixel(found), per_pixel(again), strict=True):
            old[..., index] = new
    return found


def per_pixel(solution: Solution) -> tuple[Array, ...]:
    """Return the arrays of a solution whose last axis runs over the pixels."""
    arrays = solution.values, solution.variance, solution.unweighed, solution.searched
    evidence = solution.evidence
    return *arrays, evidence.log_ratio, evidence.inflation, evidence.by_level


def solve_in_closed_form(observed: Observed, plan: JointPlan) -> Solution:
    """Run the chain and least squares, and find the odds that are expected of all the rivals."""
    weights, start = observed.weights, run_chain(observed.cycles, plan.chain)[: plan.model.unknowns]
    fit = _descend(observed, plan, start)
    log_prior = _log_prior(fit, observed, plan)
    found = weigh_modes(fit, weights, log_prior, plan.redundancy, plan.shares)
    distance = rivals.least_distance(weights, plan.weights, plan.nearest_rival)
    if observed.mismatch is not None:
        mismatch = np.sqrt(np.sum(weights * observed.mismatch**2, axis=0))
        distance = np.maximum(distance - 2 * plan.scaled_reach[HEIGHT] * mismatch, 0)
    # The distance holds for rivals in the range, as seen from a fit that is in the range itself.
    outside = _log_density(observed, plan) - log_prior[0]
    distance *= outside < _JUST_OUTSIDE
    freedom = (weights > 0).sum(axis=0, dtype=np.int16) - len(fit.values)
    residuals = rivals.Residuals(
        np.sqrt(fit.cost[0]), distance, np.maximum(freedom / np.float32(plan.redundancy), 1)
    )
    odds = rivals.odds_of_a_rival(residuals, found.by_level, plan.redundancy)
    odds *= plan.rival_count * np.exp(np.minimum(outside, 20))
    log_ratio = np.full((MODES, len(odds)), _NO_MODE)
    log_ratio[0] = found.log_ratio[0]
    return Solution(
        fit.values.repeat(MODES, axis=1), replace(found, log_ratio=log_ratio),
        fit.variance * found.inflation, odds, np.zeros(len(odds), bool),
    )  # fmt: skip


def search(observed: Observed, plan: JointPlan) -> Solution:
    """Find the highest peaks of the periodogram, descend from each, and weigh them."""
    if observed.mismatch is None:
        peaks = find_peaks(observed.cycles, observed.weights, plan.grid, MODES)
        modes = _fit(observed.cycles, observed.weights, plan, peaks)
    else:
        modes = _search_intervals(observed, plan)
    log_prior = _log_prior(modes, observed, plan)
    found = weigh_modes(modes, observed.weights, log_prior, plan.redundancy, plan.shares)
    rest = np.exp(np.maximum(found.log_ratio.min(axis=0) - found.log_ratio.max(axis=0), -60))
    variance = modes.variance * found.inflation
    return Solution(modes.values, found, variance, rest, np.ones(len(rest), bool))


def _fit(cycles: Array, weights: Array, plan: JointPlan, starts: Array) -> Modes:
    """Descend from (unknown, mode, pixel) ``starts``, and along a ridge by an undamped step."""
    model, modes = plan.model, fit_modes(cycles, weights, plan.model, starts)
    if not plan.has_ridge:
        return modes
    gains, ends = model.gains[: model.unknowns], modes.values[: model.unknowns]
    for m, values in enumerate(modes.values.swapaxes(0, 1)):
        residuals = residuals_of(cycles, model, values) * (weights > 0)
        ends[:, m] += np.einsum("kl,lp->kp", gains, residuals)
    return fit_modes(cycles, weights, model, ends)


def _descend(observed: Observed, plan: JointPlan, start: Array) -> Modes:
    """Fit one mode from (unknown, pixel) values; with mismatch, twice, as the height gets known."""
    for _ in range(1 if observed.mismatch is None else 2):
        fit = _fit(observed.near(start[HEIGHT]), observed.weights, plan, start[:, None])
        start = fit.values[: plan.model.unknowns, 0]
    return fit


def _search_intervals(observed: Observed, plan: JointPlan) -> Modes:
    """Search each interval in the pixels' geometry at its middle; keep the best distinct fits."""
    model, fits = plan.model, []
    middles = plan.scaled_reach[HEIGHT] * ((2 * np.arange(plan.intervals) + 1) / plan.intervals - 1)
    for middle in middles.tolist():
        cycles = observed.near(middle) - (middle * model.design[:, :1]).astype(np.float32)
        peaks = find_peaks(cycles, observed.weights, plan.grid, max(MODES // plan.intervals, 2))
        peaks[HEIGHT] += middle
        fits += [_descend(observed, plan, start) for start in peaks.swapaxes(0, 1)]
    values = np.concatenate([fit.values for fit in fits], axis=1)
    cost, pixels = np.concatenate([fit.cost for fit in fits]), np.arange(len(observed.scale))
    metric, kept, costs = model.centred.T @ model.centred / model.layers, [], []
    for _ in range(MODES):
        best = cost.argmin(axis=0)
        kept.append(values[:, best, pixels])
        costs.append(cost[best, pixels])
        apart = (values - kept[-1][:, None])[: model.unknowns]
        cost[np.einsum("jmp,jk,kmp->mp", apart, metric, apart) < SAME_MODE**2] = HUGE
    return replace(fits[0], values=np.stack(kept, axis=1), cost=np.array(costs))


def _log_density(observed: Observed, plan: JointPlan) -> Array:
    return np.asarray(-np.log(observed.scale * np.float32(np.prod(2 * plan.reach))))


def _log_prior(modes: Modes, observed: Observed, plan: JointPlan) -> Array:
    """Return the flat prior's log density, less half the χ² of moving a mode into the ranges."""
    log_prior = _log_density(observed, plan)
    for k, reach in enumerate(plan.reach.astype(np.float32)):
        outside = np.abs(modes.values[k]) - (reach * observed.scale if k == HEIGHT else reach)
        log_prior = log_prior - 0.5 * np.maximum(outside, 0) ** 2 / modes.variance[k]
    return np.asarray(log_prior)
