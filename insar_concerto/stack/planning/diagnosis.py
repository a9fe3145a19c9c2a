"""Find out why a sample fits badly, by trying what might have gone wrong.

Each suspicion is a changed plan. Its score is the log likelihood over pure noise, a pixel, with
the size of the noise left free; so all can be compared, and the simplest good one is named.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from insar_concerto.estimate import ambiguities, phase_offsets
from insar_concerto.estimate.noise.fit import SampleFit, fit_sample
from insar_concerto.estimate.plan import Plan
from insar_concerto.estimate.simd.packing import Pixels
from insar_concerto.stack.planning.causes import Cause
from insar_concerto.stack.planning.symptoms import shares_residuals

#: The most and the fewest pixels that a suspicion is tried on. Between the two, they are as many
#: as keep candidates times layers times pixels within the budget: a hundredth of a second.
_PIXELS, _LEAST_PIXELS, _BUDGET = 400, 64, 2**22
#: Candidates times layers up to which faults are hunted, each by a search of its own.
_AFFORDABLE = 2**21
#: Past this many layers, or candidates times layers, only the worst layers are suspected.
_FEW_LAYERS, _CHEAP = 10, 2**13
_WIDEST_CYCLES = 5000
#: A simpler cause is preferred if its score is within this share of the best, less this margin.
#: These two and the next were tuned on the simulated faults in the tests.
_NEARLY_AS_GOOD, _MARGIN = 0.92, 0.08
#: A fit whose noise and share of signal are within this factor of another's is no better.
_NO_BETTER = 1.05
#: Screens are named where differences have this share of the pixels' noise, or less; or where
#: the pixels that fit are this share of the differences that do, or less.
_QUIETER, _FEWER = 0.7, 0.6


@dataclass(frozen=True)
class Suspicion:
    """A possible cause, how the sample fits once it is allowed for, and the particulars."""

    cause: Cause | None
    fit: SampleFit
    detail: Any = None

    @property
    def score(self) -> float:
        """The log likelihood over pure noise, a pixel."""
        return self.fit.gain / len(self.fit.height) if self.fit.significant else 0.0


def diagnose(sample: Pixels, differences: Pixels | None, plan: Plan) -> Suspicion:
    """Return the likeliest cause; ``differences`` are those of adjacent pixels in an image.

    That is the range, the order of the layers, one layer, constants or screens, or else None.
    """
    count = int(np.clip(_BUDGET / plan.search_work, _LEAST_PIXELS, _PIXELS))
    sample = sample.thinned(count)
    suspicions = [Suspicion(None, fit_sample(sample, plan))]
    if plan.search_work <= _AFFORDABLE:
        suspicions += _likeliest_range(sample, plan)
        suspicions += _faulty_layers(sample, plan, suspicions[0].fit)
        suspicions += _unknown_offsets(sample, plan, suspicions[0].fit)
    best = max(suspicion.score for suspicion in suspicions)
    causes = dict.fromkeys(suspicion.cause for suspicion in suspicions)
    leaders = (max((s for s in suspicions if s.cause == c), key=lambda s: s.score) for c in causes)
    chosen = next(s for s in leaders if _nearly_as_good(s, best))
    if differences is None or not len(differences):
        return chosen
    near = plan.for_differences()
    local = fit_sample(differences.thinned(_PIXELS), near)
    quieter = local.scale / np.sqrt(2) < _QUIETER * chosen.fit.scale and local.share > 0.5
    if local.significant and (quieter or chosen.fit.share < _FEWER * local.share or not best):
        return Suspicion(Cause.SCREENS, local)
    if chosen.cause in (None, Cause.LAYER, Cause.CONSTANTS) and shares_residuals(
        chosen.fit, plan.noise
    ):
        return Suspicion(Cause.SCREENS, chosen.fit)
    return chosen


def _nearly_as_good(suspicion: Suspicion, score: float) -> bool:
    return suspicion.score >= _NEARLY_AS_GOOD * score - _MARGIN


def _likeliest_range(sample: Pixels, plan: Plan) -> list[Suspicion]:
    """Far away the phases may nearly repeat; of ranges that fit alike, take the lowest."""
    ranges = list(_other_ranges(sample, plan))
    good = [s for s in ranges if s.score >= 0.9 * max(other.score for other in ranges)]
    return sorted(good, key=lambda s: abs(sum(s.detail)))[:1]


def _narrowed(sample: Pixels, plan: Plan, fit: SampleFit) -> tuple[SampleFit, tuple[float, float]]:
    """Fit again within the heights that were found, so that a wide range is not held against it."""
    heights = fit.height[fit.signal > 0.8] + plan.centre
    if heights.size < 5:
        return fit, plan.height_range
    # In a wide range some pixels are on a far rival. They lie well outside the bulk.
    lower, middle, upper = np.quantile(heights, [0.25, 0.5, 0.75])
    heights = heights[np.abs(heights - middle) <= 4 * (upper - lower) + plan.cycle]
    low, high = np.quantile(heights, [0.02, 0.98])
    margin = max(0.15 * (high - low), plan.cycle)
    found = float(low - margin), float(high + margin)
    return fit_sample(sample, plan.with_range(*found)), found


def _other_ranges(sample: Pixels, plan: Plan) -> Iterator[Suspicion]:
    low, high = plan.height_range
    width = ambiguities.default_width(plan.wavenumbers, plan.noise.weights, plan.common_offset)
    width = max(min(width, _WIDEST_CYCLES * plan.cycle, plan.widest), plan.width)
    starts = (plan.centre - width / 2, low, high - width, high, low - width, -width / 2)
    ranges = [*((start, start + width) for start in starts), (-high, -low)]
    trials = [plan.with_range(*r) for r in dict.fromkeys(ranges) if r != (low, high)]
    for trial in trials:
        few = sample.thinned(max(int(_BUDGET / trial.search_work), _LEAST_PIXELS))
        if (fit := fit_sample(few, trial)).significant:
            fit, found = _narrowed(sample, trial, fit)
            if found[0] < low - plan.cycle or found[1] > high + plan.cycle:
                yield Suspicion(Cause.RANGE, fit, found)


def _faulty_layers(sample: Pixels, plan: Plan, fit: SampleFit) -> Iterator[Suspicion]:
    count = len(plan.wavenumbers)
    few = count <= _FEW_LAYERS and plan.search_work <= _CHEAP
    suspects = range(count) if few else np.argsort(-fit.layer_residuals())[:3].tolist()
    layers = np.arange(count)
    orders: dict[Any, Any] = {"reversed": layers[::-1]} if count > 3 else {}
    for pair in itertools.combinations(sorted(suspects), 2):
        orders[pair] = np.select([layers == pair[0], layers == pair[1]], pair[::-1], layers)
    for name, order in orders.items():
        wavenumbers = None if sample.wavenumbers is None else sample.wavenumbers[order]
        trial = fit_sample(
            replace(sample, wavenumbers=wavenumbers),
            replace(plan, wavenumbers=plan.wavenumbers[order]),
        )
        yield Suspicion(Cause.ORDER, trial, name)
    for layer in suspects if count > 2 else ():
        phase = np.where((layers == layer)[:, None], np.nan, sample.phase)
        yield Suspicion(Cause.LAYER, fit_sample(replace(sample, phase=phase), plan), layer)


def _unknown_offsets(sample: Pixels, plan: Plan, as_given: SampleFit) -> Iterator[Suspicion]:
    starts = phase_offsets.implied(sample, plan, 0.0)
    starts = starts[:, np.isfinite(starts).all(axis=0)]
    if starts.size:
        # Heights come out relative to the starting pixel, which may be anywhere in the range.
        half = min(plan.width, _WIDEST_CYCLES * plan.cycle)
        relative = plan.with_range(-half, half)
        trial, fit = phase_offsets.best_of(sample, relative, starts[:, :: -(-starts.shape[1] // 4)])
        as_close = (
            as_given.scale < _NO_BETTER * fit.scale and _NO_BETTER * as_given.share > fit.share
        )
        if as_given.significant and as_close:
            return  # offsets that change no residual are only another level for the heights
        suspicion = Suspicion(Cause.CONSTANTS, _narrowed(sample, trial, fit)[0])
        # Narrowing alone raises a score, where the heights fill little of the range.
        if not _nearly_as_good(
            Suspicion(None, _narrowed(sample, plan, as_given)[0]), suspicion.score
        ):
            yield suspicion
