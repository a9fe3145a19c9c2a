"""Rival heights: shifts after which every layer's phase nearly repeats.

A rival's *distance* is the root of the cost that it would have on noise-free data. It depends on
the shift alone, so one table serves every pixel.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from insar_concerto.estimate.chains import pattern_range
from insar_concerto.estimate.closed_form import descend
from insar_concerto.estimate.simd import sums
from insar_concerto.estimate.simd.arithmetic import HUGE
from insar_concerto.estimate.simd.compiler import Array, kernel
from insar_concerto.estimate.simd.lanes import PACK, load, store
from insar_concerto.estimate.simd.records import Likelihood, Samples

#: Rivals that may be weighed one by one, on each side.
MAX_WEIGHED = 64
#: Ranks, by distance, at which a new *shell* of rivals starts. A shell is weighed whole or not.
_SHELLS = np.array([0, 1, 2, 4, 8, 16, 32, MAX_WEIGHED, 512])
#: Deviations by which few pixels' residuals are longer than the mean.
_POOR_RESIDUAL = 1.5
#: A shift repeats the phases if it is nearer than both one deviation and this many cycles.
_REPEAT_CYCLES = 0.02
#: A default range is the widest in which rivals win this share of the pixels, and it has at most
#: so many cycles, which bounds the time of a search.
_DEFAULT_FAILURE_RATE = 0.01
_DEFAULT_MAX_CYCLES = 2000
#: Candidates that are scanned at a time.
_BATCH = 2**15


class Rivals(NamedTuple):
    """The rivals within a range, nearest first, for the kernels."""

    #: Metres, for those that may be weighed. Each stands for a rival on either side.
    shifts: Array
    #: The log odds that a unit of cost is worth against each of those.
    sharpness: Array
    differ_in_sharpness: bool
    #: Where each shell starts among ``shifts``, and where the last that may be weighed ends.
    shell_starts: Array
    #: Of every shell: its least distance; how many rivals there would equal all of its own; and
    #: ln of the sum of those counts from that shell on.
    shell_distances: Array
    shell_counts: Array
    log_beyond: Array
    #: The degrees of freedom of a residual.
    dimensions: float


def cycle_length(wavenumbers: Array, common_offset: bool) -> float:
    """Return the smallest height of ambiguity; with a common offset, that of the widest beat."""
    return float(1 / (np.ptp(wavenumbers) if common_offset else np.abs(wavenumbers).max()))


def tabulate(
    shifts: Array, distances: Array, sharpness: Array, width: float, dimensions: int
) -> Rivals:
    """Sort rivals into shells. ``distances`` must already allow for each one's ``sharpness``."""
    order = np.argsort(distances)
    shifts, distances, sharpness = shifts[order], distances[order], sharpness[order]
    starts = _SHELLS[len(shifts) > _SHELLS]
    # Within a shell, rivals count by their odds at a poor fit, where the far ones matter most.
    residual = np.sqrt(dimensions) + _POOR_RESIDUAL
    log_odds = -0.25 * np.maximum(distances - residual, 0) ** 2
    first_of_shell = np.repeat(log_odds[starts], np.diff(starts, append=len(shifts)))
    sides = np.where(shifts < width / 2, 2, 1)
    worth = sides * np.exp(np.maximum(log_odds - first_of_shell, -50))
    counts = np.add.reduceat(worth, starts) if len(starts) else worth
    weighed = min(len(shifts), MAX_WEIGHED)
    return Rivals(
        shifts=shifts[:weighed].copy(),
        sharpness=sharpness[:weighed].copy(),
        differ_in_sharpness=bool(np.any(sharpness[:weighed] != sharpness[:1])),
        shell_starts=np.append(starts[starts < weighed], weighed),
        shell_distances=distances[starts],
        shell_counts=counts,
        log_beyond=np.log(np.cumsum(counts[::-1])[::-1]),
        dimensions=float(dimensions),
    )


def find_rivals(
    wavenumbers: Array, weights: Array, width: float, common_offset: bool
) -> tuple[Array, Array, float]:
    """Return shifts and Gaussian distances of the rivals within ``width``, and what is resolvable.

    The scan stops at the first shift that repeats the phases. Without one, the third value
    is infinite. The paper's pattern resolves its longest beat by design, whatever the noise.
    """
    lobe = max(_main_lobe(wavenumbers, common_offset), pattern_range(wavenumbers) * (1 - 1e-3))
    limit = min(1.0, _REPEAT_CYCLES * np.sqrt(weights.mean()))
    found, resolvable = [], np.inf
    for shifts, distances in _scan(wavenumbers, weights, width, common_offset):
        found.append((shifts, distances))
        if (repeats := shifts[(distances < limit) & (shifts > lobe)]).size:
            resolvable = float(repeats[0])
            break
    shifts, distances = map(np.concatenate, zip(*found, strict=True))
    return shifts, distances, resolvable


def all_rivals(
    wavenumbers: Array, weights: Array, width: float, common_offset: bool
) -> tuple[Array, Array]:
    """Return shifts and distances of the rivals within ``width``, repeats included."""
    batches = zip(*_scan(wavenumbers, weights, width, common_offset), strict=True)
    shifts, distances = map(np.concatenate, batches)
    return shifts, distances


def descend_from(
    starts: Array, wavenumbers: Array, weights: Array, tail: float, common_offset: bool
) -> tuple[Array, Array]:
    """Return the shift and distance of the minimum nearest to each start."""
    wavenumbers = centred(wavenumbers, weights, common_offset)
    totals = np.zeros(sums.SUM_ROWS)
    totals[sums.INVERSE_INFORMATION] = 1 / (weights @ wavenumbers**2)
    totals[sums.INVERSE_WEIGHT] = 1 / weights.sum()

    def pack(rows: Array) -> Array:
        return np.repeat(rows[None, :, None].astype(float), PACK, 2)

    # One noise-free pixel at height zero, whose lanes each start from another candidate.
    samples = Samples(
        cycles=pack(0 * wavenumbers),
        wavenumbers=pack(wavenumbers),
        weights=pack(weights),
        sums=pack(totals),
        geometry=pack(np.zeros(sums.GEOMETRY_ROWS)),
    )
    shifts, costs = np.zeros((2, len(starts) + -len(starts) % PACK))
    shifts[: len(starts)] = starts
    likelihood = Likelihood(float(tail), common_offset, half_width=HUGE, sharpness=0.0)
    for part in (slice(first, first + _BATCH) for first in range(0, len(shifts), _BATCH)):
        _descend_packs(samples, likelihood, shifts[part], costs[part])
    return shifts[: len(starts)], np.sqrt(np.maximum(costs[: len(starts)], 0))


def centred(wavenumbers: Array, weights: Array, common_offset: bool) -> Array:
    """Return the part of the wavenumbers that a common offset, if there is one, cannot take up."""
    return wavenumbers - np.average(wavenumbers, weights=weights) if common_offset else wavenumbers


def default_width(wavenumbers: Array, weights: Array, common_offset: bool) -> float:
    """Return the widest range in which rivals win at no more than 1% of pixels."""
    cycle, lobe = cycle_length(wavenumbers, common_offset), _main_lobe(wavenumbers, common_offset)
    widest = max(_DEFAULT_MAX_CYCLES * cycle, 4 * lobe)
    shifts, distances, _ = find_rivals(wavenumbers, weights, widest, common_offset)
    failure = np.cumsum(np.where(shifts > lobe, chance_of_losing(distances), 0))
    beyond = shifts[failure > _DEFAULT_FAILURE_RATE]
    return float(beyond[0]) if beyond.size else widest


def chance_of_losing(distances: Array) -> Array:
    """Return the chance that Gaussian noise favours a rival: that it passes half the distance."""
    from scipy.special import ndtr

    return np.asarray(ndtr(-distances / 2))


def _main_lobe(wavenumbers: Array, common_offset: bool) -> float:
    """Return the shift below which a narrow band's rivals are the same peak, not a repeat."""
    magnitudes = np.abs(wavenumbers[wavenumbers != 0])
    spread = np.ptp(magnitudes)
    return 0.0 if common_offset or spread < 1e-4 * magnitudes.max() else float(0.5 / spread)


def _scan(
    wavenumbers: Array, weights: Array, width: float, common_offset: bool
) -> Iterator[tuple[Array, Array]]:
    """Yield the local minima of the distance, half a cycle apart or more, in ascending batches."""
    cycle = cycle_length(wavenumbers, common_offset)
    last = int(2 * width / cycle) + 2
    for first in range(1, last, _BATCH):
        starts = np.arange(first, min(first + _BATCH, last)) * (cycle / 2)
        shifts, distances = descend_from(starts, wavenumbers, weights, 0.0, common_offset)
        order = np.argsort(shifts, kind="stable")
        new = order[np.diff(shifts[order], prepend=-np.inf) > 1e-3 * cycle]  # starts end alike
        shifts, distances = shifts[new], distances[new]
        close, rising = np.diff(shifts) < cycle / 2, np.diff(distances) >= 0
        outdone = np.append(False, close & rising) | np.append(close & ~rising, False)
        distinct = ~outdone & (shifts > cycle / 2)
        yield shifts[distinct], distances[distinct]


@kernel
def _descend_packs(samples: Samples, likelihood: Likelihood, shifts: Array, costs: Array) -> None:
    for first in range(0, len(shifts), PACK):
        shift, cost = descend(samples, 0, likelihood, load(shifts, (first,)), 2)
        store(shifts, (first,), shift)
        store(costs, (first,), cost)
