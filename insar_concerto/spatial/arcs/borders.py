"""Borders between regions of known relative height, and the step across each.

An arc is the difference of an edge's two pixels. All the arcs of a border see the same unknown
offset, so their phasors are summed, and the sum is solved like one pixel of little noise.
"""

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.special import erfc

from insar_concerto.estimate.joint.modes import Modes, fit_modes, residuals_of
from insar_concerto.estimate.joint.periodogram import find_peaks, make_grid
from insar_concerto.estimate.joint.prior import Prior
from insar_concerto.estimate.simd.compiler import Array, kernel
from insar_concerto.spatial.arcs.closed_form import TOLERANCE, where_it_pays
from insar_concerto.spatial.arcs.increments import Increments
from insar_concerto.spatial.arcs.tile import MANY_LAYERS, Tile

_TAU = np.float32(2 * np.pi)
#: Adjacent arcs share the slope of the atmosphere, so a border counts for no more than this many.
_MOST_ARCS = 24
#: The ν of Student's t for a border's cost: its noise is known about as well as from ten samples.
_TAIL = 10.0
#: Prior odds that the true step is beyond the reach: between neighbours, and across a gap.
_OUT_OF_REACH, _OUT_OF_REACH_ACROSS_GAP = 1e-4, 1e-2
#: Nats taken off a border's evidence, because its weights are themselves found from its phases.
_EVIDENCE_DISCOUNT = 3.0
#: Borders of this many arcs may have unsteady motion across them, at these nats: one in twenty.
_LONG, _UNSTEADY = 6, 3.0
#: The log odds that no region asks more of.
_SETTLED = 12.0
#: A search of no more candidates than this costs no more than the closed form and its proof.
_FEW_CANDIDATES = 400


@dataclass(frozen=True)
class Borders:
    """Arrays whose last axis runs over the borders."""

    regions: Array  #: (2, border); steps go from the first to the second
    count: Array  #: arcs; doubtful ones count for less
    #: (column, border) the mean step, as the regions' values stand, beyond the arcs' guesses.
    gap: Array
    phase: Array  #: (layer, border) of the summed phasors: the design times the true mean step
    length: Array  #: (layer, border) of the summed phasors
    weight: Array  #: (layer, border) sum of the arcs' weights
    power: Array  #: sum of their squares, over all layers
    #: In cycles², what the screens add over the border's shortest arc. Zero between neighbours.
    screen_variance: Array
    #: The odds that the ends of its surest arc are wrongly placed within their own regions.
    doubt: Array

    def __len__(self) -> int:
        return len(self.count)

    def __getitem__(self, index: Array) -> "Borders":
        return Borders(**{f.name: getattr(self, f.name).take(index, axis=-1) for f in fields(self)})


@dataclass(frozen=True)
class Expectation:
    """The prior of a border's step."""

    prior: Prior
    #: Each further arc of a border adds to the odds of a gentle step, but only down to this log
    #: density below the peak. Steps that are rarer are one wall, however long.
    knee: float = -np.inf
    modes: int = 3


@dataclass(frozen=True)
class Steps:
    """The likeliest step across each border, and what speaks for it."""

    values: Array  #: (column, border)
    margin: Array  #: log odds that it is the right one
    evidence: Array  #: log odds over summed phases that are pure noise
    signal: Array  #: −ln of the chance that noise would line the arcs up so well at some step


def arcs_of(
    tile: Tile, edges: Array, guess: Array | None = None, trust: Array | float = 1.0,
    screen_variance: Array | float = 0.0,
) -> Borders:  # fmt: skip
    """Return a border for each edge that has data. ``guess`` is its expected step in height."""
    count = np.asarray(np.float32(trust) * ~tile.is_incoherent[edges].any(axis=0))
    extra = np.broadcast_to(np.float32(screen_variance), edges.shape[1])
    phase = tile.cycles.take(edges[1], axis=1) - tile.cycles.take(edges[0], axis=1)
    first, second = (tile.weights.take(end, axis=1) for end in edges)
    product = first * second
    weight = count * product / (first + second + extra * product + np.float32(1e-20))
    gap = np.zeros((tile.model.columns.shape[1], edges.shape[1]))
    if guess is not None:
        phase, gap[0] = residuals_of(phase, tile.model, guess[None]), -guess
    power = np.einsum("lb,lb->b", weight, weight)
    arcs = Borders(edges, count, gap, phase, weight, weight, power, extra, np.zeros(len(power)))
    return arcs if power.all() else arcs[np.flatnonzero(power)]


def regrouped(
    borders: Borders, columns: Array, region: Array, offset: Array, doubt: Array
) -> tuple[Borders, Array, Array]:
    """Sum the borders of regions that have joined and moved by (column, region) ``offset``.

    Also return which of the old borders are left, and the new border of each.
    """
    first, second = region[borders.regions]
    left = np.flatnonzero(first != second)
    first, second, (old_first, old_second) = first[left], second[left], borders.regions[:, left]
    sign = np.where(first < second, np.float32(1), np.float32(-1))
    key = np.minimum(first, second).astype(np.int64) << 32 | np.maximum(first, second)
    key, group = np.unique(key, return_inverse=True)

    def total(values: Array) -> Array:
        return np.bincount(group, values, len(key))

    def least(values: Array) -> Array:
        out = np.full(len(key), np.inf if values.any() else 0, values.dtype)
        np.minimum.at(out, group, values)
        return out

    gap = sign * (borders.gap[:, left] + offset[:, old_second] - offset[:, old_first])
    count = total(borders.count[left])
    mean_gap = np.array([total(row * borders.count[left]) / count for row in gap])
    deviation = (gap - mean_gap[:, group]).astype(np.float32)
    sums = np.zeros((len(columns), 3, len(key)), np.float32)
    for i, row in enumerate(columns.astype(np.float32)):  # a layer at a time stays in cache
        turns = sign * borders.phase[i].take(left) - np.einsum("c,cb->b", row, deviation)
        angle = _TAU * (turns - np.rint(turns))
        source = borders.length[i], borders.weight[i], left
        _sum_phasors(np.cos(angle), np.sin(angle), source, group, sums[i])
    real, imaginary, weight = sums.swapaxes(0, 1)
    summed = Borders(
        regions=np.array([key >> 32, key & 0xFFFFFFFF], np.int32),
        count=count.astype(np.float32),
        gap=mean_gap,
        phase=np.arctan2(imaginary, real) / _TAU,
        length=np.sqrt(real**2 + imaginary**2),
        weight=np.ascontiguousarray(weight),
        power=total(borders.power[left]).astype(np.float32),
        screen_variance=least(borders.screen_variance[left]),
        doubt=least(borders.doubt[left] + doubt[old_first] + doubt[old_second]),
    )
    return summed, left, group


def solve_steps(borders: Borders, tile: Tile, expected: Expectation) -> Steps:
    """Find each border's step. Across a gap, any height within the reach is as likely."""
    values = np.empty(borders.gap.shape)
    margin, evidence, signal = np.empty((3, len(borders)), np.float32)
    across_gap = borders.screen_variance > 0
    any_height = Prior.flat(tile.reach).spreads[:1]
    anything = Expectation(Prior(any_height + tile.step_prior().spreads[1:]), modes=8)
    for chosen, expectation in (~across_gap, expected), (across_gap, anything):
        if chosen.any():
            part = borders if chosen.all() else borders[np.flatnonzero(chosen)]
            steps = _solve(part, tile, expectation)
            values[:, chosen], margin[chosen] = steps.values, steps.margin
            evidence[chosen], signal[chosen] = steps.evidence, steps.signal
    steps = Steps(values, margin, evidence, signal)
    unsettled = np.flatnonzero(_is_long(borders, tile) & ~across_gap & (margin < _SETTLED))
    if unsettled.size and tile.model.parts.any():
        _try_as_increments(steps, unsettled, borders[unsettled], tile, expected)
    return steps


def _is_long(borders: Borders, tile: Tile) -> Array:
    """Say which borders have so little noise that unsteady motion across them can be told.

    The arcs between scattered nodes share their ends, so their noise hardly averages out. Each
    arc must then tell its step well by itself.
    """
    enough = not tile.is_scattered or tile.model.freedom >= MANY_LAYERS
    return np.asarray((borders.count >= _LONG) & (tile.has_many_dates and enough))


def _try_as_increments(
    steps: Steps, index: Array, borders: Borders, tile: Tile, expected: Expectation
) -> None:
    """Replace the steps that are surer if the two sides may move apart unsteadily, as at a slide.

    A long border has so little noise that it can pay for increments where single arcs cannot.
    """
    increments = Increments.of(tile.model)
    other = increments.of_tile(
        replace(tile, cycles=borders.phase, weights=borders.weight, links=None)
    )
    length = increments.weights(borders.length, None)
    gap, power = borders.gap[: tile.model.unknowns], borders.power / 4
    changed = replace(
        borders, gap=gap, phase=other.cycles, length=length, weight=other.weights, power=power
    )
    prior = Prior(expected.prior.spreads[:1] + other.step_prior().spreads[1:])
    found = _solve(changed, replace(other, method="search"), replace(expected, prior=prior))
    wins = (found.evidence > steps.evidence[index]) & (found.margin > steps.margin[index])
    values = fit_modes(
        borders.phase, 1e-6 * borders.weight, tile.model, found.values[:, None]
    ).values
    steps.values[:, index[wins]] = values[:, 0, wins]
    for name in ("margin", "evidence", "signal"):
        getattr(steps, name)[index[wins]] = getattr(found, name)[wins]


def border_modes(borders: Borders, tile: Tile, expected: Expectation) -> tuple[Modes, Array, Array]:
    """Return the borders' modes, each one's log likelihood, and the weights that were used."""
    # |Σ|² / Σw grows with the arcs only if they agree; over noise it stays that of one.
    total = borders.weight + np.float32(1e-20)
    weights = borders.length**2 / total
    # Arcs across one gap see nearly the same difference of the screens: at best, half averages out.
    shared = borders.screen_variance * np.maximum(1 - 1 / borders.count, 0) / 2
    weights /= 1 + weights * (borders.count / (_MOST_ARCS * total) + shared)
    grid, sharpness = make_grid(tile.model, expected.prior), 1 / _prior_times(borders)
    starts = np.empty((tile.model.unknowns, expected.modes, len(borders)))
    rest: Array | slice = slice(None)
    closed = (
        where_it_pays(borders.phase, weights, tile.closed_form)
        if len(grid.values) > _FEW_CANDIDATES
        else None
    )
    if closed is not None:  # a wrong arc would cost a region, so every method searches the rest
        starts[:], rest = closed.values[:, None], np.flatnonzero(closed.odds > TOLERANCE)
    data = borders.phase[:, rest], weights[:, rest]
    starts[..., rest] = find_peaks(*data, grid, expected.modes, sharpness[rest] / tile.redundancy)
    modes = fit_modes(borders.phase, weights, tile.model, starts)
    freedom = np.maximum(np.count_nonzero(weights, axis=0) - len(modes.values), 0)
    exponent = ((_TAIL + freedom / tile.redundancy) / 2).astype(np.float32)
    log_likelihood = -exponent * np.log1p(modes.cost / np.float32(_TAIL * tile.redundancy))
    return modes, log_likelihood, weights


def _prior_times(borders: Borders) -> Array:
    """Return how many times the prior counts. A wall's arcs do not each overcome it anew."""
    return np.asarray(1 + np.log(np.clip(borders.count, 1, _MOST_ARCS)))


def _solve(borders: Borders, tile: Tile, expected: Expectation) -> Steps:
    model, prior, each = tile.model, expected.prior, np.arange(len(borders))
    modes, log_likelihood, weights = border_modes(borders, tile, expected)
    log_prior = prior.log_density(modes.values)
    repeated = (_prior_times(borders) - 1) * np.maximum(log_prior - prior.log_peak, expected.knee)
    scores = log_likelihood + log_prior + repeated
    best = scores.argmax(axis=0)
    values, log_prior = modes.chosen(best)[0], log_prior[best, each]
    rivals = np.exp(np.maximum(scores - scores[best, each], -60))
    rivals[best, each] = 0

    log_peak = 0.5 * np.log1p(weights / _TAU).sum(axis=0) / tile.redundancy
    evidence = log_peak + log_likelihood[best, each] + np.minimum(log_prior + modes.log_volume, 0)
    if (is_long := _is_long(borders, tile)).any():  # motion may leave far more than their noise
        excess = np.log(np.maximum(modes.cost[best, each] / (model.freedom * tile.redundancy), 1))
        evidence += np.maximum(_TAIL / 2 * excess - _UNSTEADY, 0) * is_long
    across_gap = borders.screen_variance > 0
    out_of_reach = np.where(across_gap, _OUT_OF_REACH_ACROSS_GAP, _OUT_OF_REACH)
    odds = rivals.sum(axis=0) + borders.doubt + out_of_reach * np.exp(np.clip(-evidence, -60, 60))
    if across_gap.any():  # a screen that changes by over half a cycle slips by a whole one
        odds += model.layers * erfc(0.5 / np.sqrt(2 * borders.screen_variance + 1e-9))

    cosines = np.cos(_TAU * residuals_of(borders.phase, model, values))
    pull = np.einsum("lb,lb->b", borders.length, cosines)
    # Noise has as many tries as the prior has main lobes, and each common phase is a further one.
    log_lobe = -np.log(_TAU * np.sqrt(np.mean(model.centred**2, axis=0)) / 2).sum()
    tries = -np.minimum(log_prior + log_lobe, 0) + max(model.parts.max() - 1, 0)
    signal = pull * np.abs(pull) / (borders.power * tile.redundancy) - tries
    # Many layers of little noise can prove more by their fit than by the length of their sum.
    signal = np.maximum(signal, evidence - _EVIDENCE_DISCOUNT)
    return Steps(values, -np.log(odds + 1e-30), evidence, signal)


@kernel
def _sum_phasors(
    cos: Array, sin: Array, source: tuple[Array, Array, Array], group: Array, sums: Array
) -> None:
    """Add the real part, the imaginary part and the weight of each old border to its new one's."""
    length, weight, left = source
    for k in range(len(group)):
        old, new = np.uint64(left[k]), np.uint64(group[k])
        sums[0, new] += length[old] * cos[k]
        sums[1, new] += length[old] * sin[k]
        sums[2, new] += weight[old]
