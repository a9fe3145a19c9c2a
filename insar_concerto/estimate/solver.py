"""Solve pixels: the closed form first, and more work only where that leaves a doubt."""

import numpy as np

from insar_concerto import flags as flag
from insar_concerto.estimate import closed_form, rivals
from insar_concerto.estimate.chains import BeatChain, LatticeChain
from insar_concerto.estimate.noise.model import TAU
from insar_concerto.estimate.plan import Plan
from insar_concerto.estimate.probability import empty_estimate, judge
from insar_concerto.estimate.search import HeightModes, search_range
from insar_concerto.estimate.simd import sums
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.estimate.simd.lanes import PACK
from insar_concerto.estimate.simd.packing import (
    Packs,
    Pixels,
    aligned,
    copy_packs,
    lay_out,
    phase_shift,
    shared_samples,
)
from insar_concerto.estimate.simd.records import Estimate, Fit
from insar_concerto.estimate.verdict import LOW_COHERENCE_VARIANCE

#: Samples solved at a time: enough to hide Python's overhead, few enough to stay in cache.
#: It was tuned on the stacks with coherence of `benchmarks.in_memory`.
_BATCH_SAMPLES = 2**18
#: The same for `_solve_alike`, which has less overhead and keeps to a core's own cache.
_SLICE_SAMPLES = 2**17
#: The most odds that may be left with rivals that were neither weighed nor searched.
_TOLERANCE = 1e-3
#: Fewer of a pack's pixels than this are gathered with their like, to have further rivals weighed;
#: unless there are so few rivals in all. Both were tuned on `benchmarks.in_memory`.
_QUORUM, _FEW_RIVALS = 8, 16
#: Cycles in the range, for each step of the chain, from which second guesses cost less than the
#: searches that they save.
_WORTH_GUESSING = 3
#: Cycles from which searching a twentieth of the pixels takes as long as solving all the rest.
_LONG_SEARCH = 200
#: Modes of a search that are each given the odds that correlated noise leaves them.
_CORRELATED_MODES = 4
#: Shares of the range's width from its middle: where a wrapped first beat leaves a height, and
#: where a chain that mends it expects one.
_NEAR_AN_END, _AN_END = 0.3, 0.35


def estimate(pixels: Pixels, plan: Plan) -> Estimate:
    """Solve and judge every pixel on its own."""
    out = empty_estimate(len(pixels), plan)
    size = max(_BATCH_SAMPLES // (len(plan.wavenumbers) * PACK), 128) * PACK
    stragglers, start = [np.zeros(0, np.intp)], 0
    while start < len(pixels):
        done, unsettled = _solve_alike(pixels[start:], plan, out.part(slice(start, None)))
        stragglers.append(start + unsettled)
        if (start := start + done) < len(pixels):
            batch = slice(start, start := start + size)
            packs = lay_out(pixels[batch], plan)
            judge(packs, solve(packs, plan), plan, out.part(batch))
            del packs  # so that the next batch gets the same memory, which is in cache
    index = np.concatenate(stragglers)
    for part in (index[start : start + size] for start in range(0, len(index), size)):
        packs = lay_out(pixels[part], plan)
        for values, found in zip(out, judge(packs, solve(packs, plan), plan), strict=True):
            values[part] = found
    return out.part(slice(len(pixels)))


def solve(packs: Packs, plan: Plan) -> Fit:
    """Find each pixel's solution by the plan's method."""
    present = packs.sum(sums.PRESENT)
    if plan.method == "search":
        fit, index = empty_fit(packs.count, plan), np.flatnonzero(present)
        for values in fit:
            values[:] = 0
    else:
        fit = solve_in_closed_form(packs, plan)
        index = np.flatnonzero(fit.state[: packs.count] > 0)
        fit.state[:] = 0
        complete = present[index] == len(plan.wavenumbers)  # a chain needs every layer
        again = _mend_ends if plan.method == "concerto" else _guess_again
        left = again(packs, plan, fit, index[complete])
        left = _without_the_hopeless(packs, plan, fit, left)
        index = np.concatenate([left, index[~complete & (present[index] > 0)]])
    if index.size:
        some = packs.take(index)
        keep = 1 if plan.noise.correlation is None else _CORRELATED_MODES
        _put(fit, index, _best_mode(some, plan, search_range(some, plan, keep)))
    return fit


def solve_in_closed_form(packs: Packs, plan: Plan, expected: float = 0.0) -> Fit:
    """Run the chain, with heights ``expected`` near some value, then stage 3 and the rivals."""
    fit, samples = empty_fit(packs.count, plan), packs.samples
    _run_chain(packs.cycles_from(expected) if expected else samples.cycles, plan.chain, fit.height)
    if expected:  # the chain works in the plan's geometry
        fit.height[: packs.count] += expected / packs.per_pixel(
            samples.geometry, sums.INVERSE_SCALE
        )
    _settle(packs, plan, fit, from_chain=True, quorum=_QUORUM)
    if (index := (fit.state[: packs.count] == rivals.POSTPONED).nonzero()[0]).size:
        part = _taken(fit, index, plan)
        _settle(packs.take(index), plan, part, from_chain=True)
        _put(fit, index, part)
    return fit


def empty_fit(count: int, plan: Plan) -> Fit:
    """Allocate room for ``count`` pixels, padded to whole packs."""
    shape = (-(-count // PACK) * PACK,)
    return Fit(
        height=aligned(shape, plan.dtype),
        cost=aligned(shape, plan.dtype),
        odds=aligned(shape, np.float32),
        state=aligned(shape, np.uint8),
    )


def _best_mode(packs: Packs, plan: Plan, modes: HeightModes) -> Fit:
    """Take each pixel's best mode."""
    fit, count = empty_fit(packs.count, plan), packs.count
    fit.height[:count], fit.cost[:count] = modes.height[0], modes.cost[0]
    fit.odds[:count], fit.state[:] = modes.rest, flag.SEARCHED
    if len(modes.cost) > 1:
        fit.odds[:count] += np.exp(np.maximum(modes.log_odds(packs, plan)[1:], -80)).sum(axis=0)
    return fit


def _taken(fit: Fit, index: Array, plan: Plan) -> Fit:
    """Gather the heights and costs of some pixels, padded as `Packs.take` pads them."""
    part = empty_fit(len(index), plan)
    for values, taken in ((fit.height, part.height), (fit.cost, part.cost)):
        taken[: len(index)], taken[len(index) :] = values[index], values[index[-1]]
    return part


def _put(fit: Fit, index: Array, part: Fit) -> None:
    for values, new in zip(fit, part, strict=True):
        values[index] = new[: len(index)]


def _run_chain(
    cycles: Array, chain: BeatChain | LatticeChain, heights: Array, contrary: int = -1
) -> None:
    if isinstance(chain, BeatChain):
        closed_form.paper_heights(cycles, chain, heights)
    else:
        surprises = aligned((len(chain.gains), PACK), cycles.dtype)
        closed_form.lattice_heights(cycles, chain, contrary, surprises, heights)


def _settle(packs: Packs, plan: Plan, fit: Fit, from_chain: bool, quorum: int = 1) -> None:
    effort = rivals.Effort(
        tolerance=min(_TOLERANCE, (1 - plan.min_probability) / 10),
        may_move=plan.method != "concerto",
        from_chain=from_chain,
        quorum=quorum if len(plan.rivals.shifts) > _FEW_RIVALS else 1,
    )
    beyond = aligned((len(plan.rivals.shell_distances) + 1, PACK), plan.dtype)
    rivals.settle(packs.samples, plan.likelihood, plan.rivals, effort, beyond, fit)


def _guess_again(all_packs: Packs, plan: Plan, fit: Fit, index: Array) -> Array:
    """Run the chain again with each rounding in turn reversed; return the pixels still unsettled.

    A chain that fails has nearly always made one wrong rounding.
    """
    chain = plan.chain
    if not index.size or not isinstance(chain, LatticeChain):
        return index
    if plan.width / plan.cycle < _WORTH_GUESSING * len(chain.gains):
        return index
    incoherent = all_packs.sum(sums.MEAN_VARIANCE)[index] > LOW_COHERENCE_VARIANCE
    index, left = index[~incoherent], index[incoherent]  # no guess would settle those
    if not index.size:
        return left
    packs, again = all_packs.take(index), _taken(fit, index, plan)
    guesses = aligned(again.height.shape, plan.dtype)
    for step in range(len(chain.gains)):
        _run_chain(packs.samples.cycles, chain, guesses, step)
        closed_form.keep_better(packs.samples, plan.likelihood, guesses, again)
    _settle(packs, plan, again, from_chain=False)
    _put(fit, index, again)
    return np.concatenate([left, index[again.state[: len(index)] == rivals.UNSETTLED]])


def _without_the_hopeless(packs: Packs, plan: Plan, fit: Fit, index: Array) -> Array:
    """Spare a long search for pixels, such as water, that even a perfect fit would leave in doubt.

    They keep their height, and the odds that the whole range has on average against its cost.
    """
    if not index.size or plan.width / plan.cycle < _LONG_SEARCH:
        return index
    log_odds = np.log(plan.width) - packs.sum(sums.LOG_EVIDENCE)[index]
    hopeless = (log_odds > 0) & (packs.sum(sums.MEAN_VARIANCE)[index] > LOW_COHERENCE_VARIANCE)
    spared = index[hopeless]
    log_odds = plan.likelihood.sharpness * (2 * log_odds[hopeless] + fit.cost[spared])
    fit.odds[spared], fit.state[spared] = np.exp(np.minimum(log_odds, 40)), 0
    return np.asarray(index[~hopeless])


def _mend_ends(all_packs: Packs, plan: Plan, fit: Fit, index: Array) -> Array:
    """Do what the closed form alone can do for unsettled pixels, and so leave none for a search.

    Near an end of the range, noise wraps the first rounding. Chains that expect an end mend that.
    """
    if isinstance(plan.chain, BeatChain):
        index = index[np.abs(fit.height[index]) > _NEAR_AN_END * plan.width]
    if index.size:
        packs = all_packs.take(index)
        for end in (-_AN_END * plan.width, _AN_END * plan.width):
            again = solve_in_closed_form(packs, plan, end)
            again.state[:] = 0
            better = np.flatnonzero(again.cost[: index.size] < fit.cost[index] - 1e-3)
            _put(fit, index[better], Fit(*(values[better] for values in again)))
    return index[:0]


def _solve_alike(pixels: Pixels, plan: Plan, out: Estimate) -> tuple[int, Array]:
    """Take the fastest way through pixels that are complete and share their geometry and noise.

    Return how many were solved, from the first on, and those among them that are unsettled. It
    stops at missing data, and where so many are unsettled that the work would be done twice.
    """
    phase, layers = pixels.phase, len(plan.wavenumbers)
    size = max(_SLICE_SAMPLES // (layers * PACK), 32) * PACK
    plain = phase.dtype == plan.dtype and phase.strides[1] == phase.itemsize and pixels.are_alike
    if not plain or len(pixels) < size or plan.method == "search":
        return 0, np.zeros(0, np.intp)
    cycles = aligned((size // PACK, layers, PACK), plan.dtype)
    packs = Packs(shared_samples(plan)._replace(cycles=cycles), size)
    fit, shift = empty_fit(size, plan), phase_shift(plan, plan.centre)
    done, unsettled = 0, [np.zeros(0, np.intp)]
    while done + size <= len(pixels):
        if not copy_packs(phase[:, done : done + size], 1 / TAU, shift, cycles):
            break
        _run_chain(cycles, plan.chain, fit.height)
        _settle(packs, plan, fit, from_chain=True, quorum=_QUORUM)
        left = (fit.state > 0).nonzero()[0]
        if len(left) > size / 4:
            break
        judge(packs, fit, plan, out.part(slice(done, done + size)))
        unsettled.append(done + left)
        done += size
    return done, np.concatenate(unsettled)
