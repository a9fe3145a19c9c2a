"""Ways to explain a pixel whose phases a height and a steady velocity on all dates do not fit.

Each is a model with its own evidence, so they compete with the first fit and with pure noise: the
pixel holds signal in runs of dates only; it follows a term that the scene shares; or its phases are
better seen as increments than as images, or the other way round.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from insar_concerto.estimate.joint.evidence import LEVELS, Evidence, weigh_modes
from insar_concerto.estimate.joint.modes import Modes, fit_modes, residuals_of
from insar_concerto.estimate.joint.periodogram import find_peaks, make_grid
from insar_concerto.estimate.joint.prior import Prior
from insar_concerto.estimate.model import VELOCITY, Model
from insar_concerto.estimate.noise.model import TAU
from insar_concerto.estimate.simd.compiler import Array, kernel

#: The prior of a pixel about its neighbours: its scale in cycles, and the share that lies anywhere.
#: It is broader than that of a step, because the neighbours also vote.
_NEAR, _ANYWHERE = 1.0, 0.1
PEAKS = 3
#: Runs are sought as if signal had von Mises noise of this concentration, 0.5 rad, which a
#: scatterer has at twice the power of its clutter; and ln I₀ of it.
_RUN_CONCENTRATION, _RUN_LOG_NORM = 4.0, 2.425
#: The same for faint increments, whose mean phasor is 0.24.
_FAINT_CONCENTRATION, _FAINT_LOG_NORM = 0.5, 0.0615
#: Rayleigh's statistic that the best of the forty or so nearby fits exceeds for 3% of pure noise.
_SELDOM = 7.0
#: The log odds from which runs are searched again. The search costs about as much in evidence.
_LEAST_RUN = 6.0
#: Cycles, from the lowest date to the highest, that a shared term reaches: a tower of 250 m
#: through 30 K, in X band.
_TERM_REACH = 4.0
#: Candidates times layers times pixels that the search for shared terms may take in one tile.
_TERM_WORK = 2**32
#: A direction of the residuals is tried as a term if its variance is this many times the next
#: one's. White noise gives 1.0 to 1.1.
_STANDS_OUT = 1.15
#: Pixels whose residuals it takes to learn a term.
_LEAST_PIXELS = 200


@dataclass(frozen=True)
class Problem:
    """The phases of some pixels, less their screens and the values of their surroundings."""

    #: Which of the pixels that are being solved these are.
    index: Array
    cycles: Array  #: (layer, pixel)
    weights: Array
    model: Model
    reach: Array  #: (unknown,)
    redundancy: float
    is_increments: bool

    @property
    def prior(self) -> Prior:
        """What is expected of a pixel, given its surroundings."""
        return Prior.peaked(self.reach, _NEAR * self.model.cycles, _ANYWHERE)

    def take(self, chosen: Array) -> "Problem":
        """Return the problem of some of the pixels, given by their ascending places in this one."""
        if len(chosen) == len(self.index):
            return self
        cycles, weights = (a.take(chosen, axis=1) for a in (self.cycles, self.weights))
        return replace(self, index=self.index[chosen], cycles=cycles, weights=weights)


@dataclass(frozen=True)
class Explanation:
    """The modes of a problem, and their evidence."""

    problem: Problem
    modes: Modes
    evidence: Evidence
    proves_signal: bool = True

    @property
    def coherence(self) -> Array:
        """(pixel,) the temporal coherence of the mode that fits best."""
        total = self.problem.weights.sum(axis=0) + np.float32(1e-20)
        return np.asarray(1 - np.float32(TAU**2 / 2) * self.modes.cost.min(axis=0) / total)

    def take(self, chosen: Array) -> "Explanation":
        """Return that of some of the pixels, given by their places in this one."""
        modes = Modes(**{name: a.take(chosen, axis=-1) for name, a in vars(self.modes).items()})
        arrays = ("log_ratio", "inflation", "by_level")
        evidence = replace(
            self.evidence, **{n: getattr(self.evidence, n)[..., chosen] for n in arrays}
        )
        return replace(self, problem=self.problem.take(chosen), modes=modes, evidence=evidence)

    def times(self, log_prior: Array | float) -> "Explanation":
        """Return the same with the prior of its model in its evidence."""
        evidence = replace(self.evidence, log_ratio=self.evidence.log_ratio + log_prior)
        return replace(self, evidence=evidence)


class Runs(NamedTuple):
    """The dates on which some pixels hold signal."""

    log_odds: Array  #: (pixel,) of these runs over pure noise
    log_prior: Array  #: (pixel,) of these runs over signal throughout
    kept: Array  #: (layer, pixel)


def explain(problem: Problem) -> Explanation:
    """Search the whole reach, with no level of noise likelier than another."""
    cycles, weights, model = problem.cycles, problem.weights, problem.model
    grid = make_grid(model, problem.prior)
    peaks = find_peaks(cycles, weights, grid, PEAKS, 1 / problem.redundancy)
    modes = fit_modes(cycles, weights, model, peaks)
    density = problem.prior.log_density(modes.values)
    shares = np.full(len(LEVELS) + 1, 1 / (len(LEVELS) + 1))
    return Explanation(
        problem, modes, weigh_modes(modes, weights, density, problem.redundancy, shares)
    )


def fits_nearby(problem: Problem) -> Array:
    """Say which pixels have a peak within a cycle that noise would seldom give."""
    weights, model = problem.weights, problem.model
    grid = make_grid(model, Prior.flat(np.minimum(problem.reach, _NEAR * model.cycles)))
    cost = fit_modes(
        problem.cycles, weights, model, find_peaks(problem.cycles, weights, grid, 1)
    ).cost
    pull = np.maximum(weights.sum(axis=0) - TAU**2 / 2 * cost[0], 0)
    return np.asarray(pull**2 > _SELDOM * np.einsum("lp,lp->p", weights, weights))


def as_faint(found: Explanation) -> Explanation:
    """Weigh the same increments as barely more than noise, as those of a field are.

    Such a pixel wanders, and over many dates some velocity fits it by chance. This gives its
    velocity the large error that it then has. It is too weak to prove that the pixel holds signal.
    """
    problem, modes, evidence = found.problem, found.modes, found.evidence
    count, total = np.count_nonzero(problem.weights, axis=0), problem.weights.sum(axis=0) + 1e-9
    mean_cosine = 1 - TAU**2 / 2 * np.minimum(modes.cost, total) / total
    # Faint phasors of mean length γ each tell as much as a phase of variance 1/2γ². Increments
    # share images, which costs a third of that.
    each = np.maximum(count, 1)
    information = np.clip(mean_cosine.max(axis=0) ** 2 - 2 / each, 0.5 / each, 1) * 2 / 1.5
    inflation = total / (TAU**2 * information * each)
    mass = problem.prior.log_density(modes.values) + modes.log_volume
    mass = np.minimum(mass + 0.5 * len(modes.values) * np.log(inflation), 0)
    faint = count * (_FAINT_CONCENTRATION * mean_cosine - _FAINT_LOG_NORM) + mass
    evidence = replace(
        evidence, log_ratio=np.where(modes.cost < total, faint, -1e30), inflation=inflation
    )
    return Explanation(problem, modes, evidence, proves_signal=False)


def dates_with_signal(residuals: Sequence[Array], present: Array, order: Array) -> Runs:
    """Return the likeliest runs of signal under the best of several (layer, pixel) residuals.

    ``order`` is the layers by date. Signal comes and goes as a Markov chain that switches once in
    the stack on average, and Viterbi's algorithm finds its likeliest path.
    """
    count, penalty = present.shape[1], np.float32(np.log(len(order)))
    runs = Runs(np.full(count, -np.inf, np.float32), np.zeros(count, np.float32), present.copy())
    for left in residuals:
        gains = (_RUN_CONCENTRATION * np.cos(np.float32(TAU) * left) - _RUN_LOG_NORM) * present
        _better_paths(gains, order, penalty, np.empty((len(order), 2), bool), runs)
    return runs._replace(kept=runs.kept & present)


def in_runs(problem: Problem, starts: Array, order: Array) -> tuple[Problem, Array]:
    """Return the pixels that fit in runs of dates, without the others; and the runs' log prior.

    ``starts`` is (column, mode, pixel) fits to all dates.
    """
    present = problem.weights > 0
    residuals = [residuals_of(problem.cycles, problem.model, v) for v in starts.swapaxes(0, 1)]
    runs = dates_with_signal(residuals, present, order)
    is_likely = runs.log_odds > _LEAST_RUN * problem.redundancy
    chosen = np.flatnonzero(is_likely & (present & ~runs.kept).any(axis=0))
    part = problem.take(chosen)
    return replace(part, weights=part.weights * runs.kept[:, chosen]), runs.log_prior[chosen]


def learn_term(residuals: Array, model: Model) -> Array | None:
    """Return the (layer,) history that the (layer, pixel) residuals share, if one stands out.

    It is their first principal component: the temperature, in a town whose buildings expand.
    """
    sample = np.sin(np.pi * residuals)
    if sample.shape[1] < _LEAST_PIXELS or model.freedom < 3:
        return None
    # Each pixel's noise and each layer's are their own, and must not pass for a term.
    spread = np.median(np.abs(sample), axis=1, keepdims=True) + 1e-6
    sample = sample / spread
    sample /= np.sqrt(np.mean(sample**2, axis=0)) + 1e-6
    variances, directions = np.linalg.eigh(sample @ sample.T)
    return spread[:, 0] * directions[:, -1] if variances[-1] > _STANDS_OUT * variances[-2] else None


def with_terms(problem: Problem, columns: Array, merit: Array, share: float = 1.0) -> Problem:
    """Add (layer, term) columns, each with a cycle of 1, for the pixels of the most ``merit``.

    They are as many as this ``share`` of the work allows.
    """
    model, reach = problem.model, problem.reach.copy()
    reach[VELOCITY] = min(reach[VELOCITY], _NEAR * model.cycles[VELOCITY])
    ones = np.ones(columns.shape[1])
    model = Model(
        np.column_stack([model.design, columns]), model.parts, np.append(model.cycles, ones)
    )
    problem = replace(problem, model=model, reach=np.append(reach, _TERM_REACH * ones))
    work = model.layers * len(make_grid(model, problem.prior).values)
    return problem.take(
        np.sort(np.argsort(-merit, kind="stable")[: int(share * _TERM_WORK / work)])
    )


@kernel
def _better_paths(gains: Array, order: Array, penalty: float, came_from: Array, out: Runs) -> None:
    """Keep each pixel's likeliest path of signal and noise, where it beats the one that is held."""
    best, log_prior, kept = out
    for p in range(len(best)):
        signal = noise = np.float32(0)
        for k in range(len(order)):
            came_from[k, 0], came_from[k, 1] = signal - penalty > noise, signal >= noise - penalty
            noise, signal = max(noise, signal - penalty), max(signal, noise - penalty)
            signal += gains[order[k], p]
        if max(signal, noise) > best[p]:
            best[p], log_prior[p], state = max(signal, noise), 0, signal >= noise
            for k in range(len(order) - 1, -1, -1):
                kept[order[k], p], before = state, came_from[k, int(state)]
                log_prior[p] -= penalty * (before != state)
                state = before
