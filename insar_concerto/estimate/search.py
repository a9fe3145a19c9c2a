"""Maximum likelihood by trying candidates."""

from dataclasses import dataclass

import numpy as np

from insar_concerto.estimate.closed_form import descend
from insar_concerto.estimate.plan import Plan
from insar_concerto.estimate.simd import sums
from insar_concerto.estimate.simd.arithmetic import HUGE, exp
from insar_concerto.estimate.simd.compiler import Array, kernel
from insar_concerto.estimate.simd.lanes import PACK, fill, load, store, where
from insar_concerto.estimate.simd.packing import Packs, aligned, from_packs, to_packs
from insar_concerto.estimate.simd.records import Likelihood, Samples, row_of

#: Candidates times layers times pixels in one call of the kernel, which takes about a tenth of a
#: second. Python can answer a signal only between calls.
_CALL_WORK = 2**28


@dataclass(frozen=True)
class HeightModes:
    """Each pixel's best local fits, at least half a cycle apart, best first."""

    height: Array  #: (mode, pixel), about the middle of the range
    cost: Array  #: (mode, pixel)
    rest: Array  #: (pixel,) likelihood of all further modes, relative to the best

    def log_odds(self, packs: Packs, plan: Plan) -> Array:
        """Return ln of each mode's likelihood over the best one's, as (mode, pixel)."""
        sharpness: Array | float = plan.likelihood.sharpness
        if plan.noise.correlation is not None:
            scale = packs.per_pixel(packs.samples.geometry, sums.INVERSE_SCALE)
            sharpness = plan.sharpness_against(np.abs(self.height - self.height[0]) / scale)
        return np.asarray(sharpness * (self.cost[0] - self.cost))


def search_range(packs: Packs, plan: Plan, keep: int = 1) -> HeightModes:
    """Try the whole range, two candidates a cycle."""
    cycle = packs.samples.geometry[:, sums.CYCLE].min() if packs.count else plan.cycle
    steps = int(np.ceil(plan.width / cycle - 0.25))
    return search_near(packs, plan, np.zeros(packs.count), np.arange(-steps, steps + 1) / 2, keep)


def search_near(
    packs: Packs, plan: Plan, start: Array, shifts: Array, keep: int = 1
) -> HeightModes:
    """Try candidates at ascending ``shifts``, in cycles, from each pixel's ``start``."""
    likelihood = plan.likelihood
    total, layers = packs.samples.cycles.shape[:2]
    height, cost = aligned((2, total, keep, PACK), plan.dtype)
    rest, starts = np.empty((total, PACK), np.float32), to_packs(start[None], plan.dtype)
    step = max(_CALL_WORK // (len(shifts) * layers * PACK), 1)
    for part in (slice(first, first + step) for first in range(0, total, step)):
        samples = Samples(*(a if len(a) < total else a[part] for a in packs.samples))
        search_packs(
            samples, likelihood, starts[part], shifts, height[part], cost[part], rest[part]
        )
    count = packs.count
    return HeightModes(from_packs(height, count), from_packs(cost, count), rest.ravel()[:count])


@kernel
def search_packs(
    samples: Samples, likelihood: Likelihood, starts: Array, shifts: Array,
    heights: Array, costs: Array, rests: Array,
) -> None:  # fmt: skip
    """Descend twice from each candidate, and rank the distinct minima."""
    keep = costs.shape[1]
    for t in range(len(samples.cycles)):
        start, cycle = load(starts, (t, 0)), row_of(samples.geometry, t, sums.CYCLE)
        rest = fill(start, 0)
        # Adjacent candidates may end in one minimum, so a minimum is held until the next differs.
        held_height = held_cost = best = fill(start, HUGE)
        for m in range(keep):
            store(heights, (t, m), rest)
            store(costs, (t, m), best)
        for k in range(len(shifts) + 1):
            if k < len(shifts):
                new_height, new_cost = descend(samples, t, likelihood, start + shifts[k] * cycle, 2)
            else:  # release the last one
                new_height, new_cost = fill(start, -HUGE), fill(start, HUGE)
            same = abs(new_height - held_height) < 0.5 * cycle
            height, cost = held_height, where(same, HUGE, held_cost)
            stays = same & (held_cost <= new_cost)
            held_height = where(stays, held_height, new_height)
            held_cost = where(stays, held_cost, new_cost)
            for m in range(keep):  # insert the released minimum; the worst drops out
                old_height, old_cost = load(heights, (t, m)), load(costs, (t, m))
                wins = cost < old_cost
                store(heights, (t, m), where(wins, height, old_height))
                store(costs, (t, m), where(wins, cost, old_cost))
                height, cost = where(wins, old_height, height), where(wins, old_cost, cost)
            new_best = load(costs, (t, 0))
            dropped = exp(likelihood.sharpness * (new_best - cost))
            if keep == 1:  # a new best drops the old one, which saves an exponential
                rest = rest * where(new_best < best, dropped, 1) + dropped
            else:
                rest = rest * exp(likelihood.sharpness * (new_best - best)) + dropped
            best = new_best
        store(rests, (t,), rest)
