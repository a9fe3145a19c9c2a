"""Solve every pixel without its screens, near what the nodes around it have."""

from dataclasses import dataclass, replace

import numpy as np

from insar_concerto.estimate.joint.evidence import Evidence, learn_shares, weigh_modes
from insar_concerto.estimate.joint.modes import fit_modes, residuals_of
from insar_concerto.estimate.joint.periodogram import find_peaks, make_grid
from insar_concerto.estimate.joint.prior import Prior
from insar_concerto.estimate.joint.signal import log_odds_of_signal
from insar_concerto.estimate.model import HEIGHT
from insar_concerto.estimate.noise.model import TAU
from insar_concerto.estimate.simd.compiler import Array, formula, kernel
from insar_concerto.spatial import votes
from insar_concerto.spatial.arcs import explanations
from insar_concerto.spatial.arcs.explanations import ANYWHERE, NEAR, PEAKS, Explanation, Problem
from insar_concerto.spatial.arcs.increments import Increments, in_order_of_time
from insar_concerto.spatial.arcs.pooling import pool
from insar_concerto.spatial.arcs.tile import Tile

#: A temporal coherence that too few pixels reach for a near search to be worth making first.
_BEYOND_NOISE = 0.93
#: Odds against a pixel's own best height below which it is clear, and no vote is taken.
_CLEAR_ODDS = 5e-4
#: Log odds against a pixel whose coherence is that of noise. Its phases can still overcome them.
_INCOHERENT = 7.0
#: Height difference, in cycles, at which a vote has fallen to nothing.
_VOTE_REACH = 0.7
#: The temporal coherence below which other explanations are tried; 0.8 is a usual threshold for
#: persistent scatterers. And the log of each one's prior: one pixel in twenty, or more if the scene
#: shows it.
_FITS_WELL, _LOG_OTHER = 0.8, -3.0
#: Degrees of freedom that a second explanation takes to be told from the first and from noise.
_LEAST_FREEDOM = 8
#: Pixels that are enough to learn from.
_SAMPLE = 4096


@dataclass(frozen=True)
class Views:
    """A tile as images and, if it has dates, as increments; and in which of them it is solved."""

    images: Tile
    increments: Increments | None
    solved: Tile  #: with its noise as measured
    is_increments: bool

    @property
    def has_many_dates(self) -> bool:
        """Whether the dates can tell a second explanation from the first and from noise."""
        freedom = self.solved.model.freedom / self.solved.redundancy
        return self.increments is not None and freedom >= _LEAST_FREEDOM

    @property
    def order(self) -> Array:
        """The solved layers by date."""
        model = self.solved.model
        return np.arange(model.layers) if self.is_increments else in_order_of_time(model)

    def image_weights(self, pixels: Array) -> Array:
        """Return (layer, pixel) weights of the images, at the noise that was measured."""
        measured, weights = self.solved.weights[:, pixels], self.images.weights[:, pixels]
        if self.increments is None or not self.is_increments:
            return np.asarray(measured)
        stated = self.increments.weights(weights, None).sum()
        return np.asarray(weights * np.float32(measured.sum() / (stated + 1e-20)))


@dataclass(frozen=True)
class SolvedPixels:
    """Arrays whose last axis runs over the pixels that were solved. Layers are the images."""

    values: Array  #: (unknown, pixel)
    variance: Array  #: (unknown, pixel), from the noise and from rivals of the same height
    #: (layer, pixel) the noise of each image, and zero where a date does not count. For a pixel
    #: that `is_free`, they are those of the increments, scaled to the noise of one image.
    residuals: Array
    counts: Array  #: (layer, pixel) whether the pixel holds signal on that date
    #: (layer, pixel) cycles that shared terms add, or None if no pixel follows one.
    shared: Array | None
    is_free: Array  #: whether it was solved on increments, so that its motion may be anything
    rival_odds: Array  #: that another height is the right one
    noise_odds: Array  #: that the pixel is pure noise, or beyond the reach
    velocity_odds: Array  #: that another velocity goes with this height


def solve_pixels(views: Views, pixels: Array, screens: Array, nearest: Array) -> SolvedPixels:
    """Solve some pixels, given their (layer, pixel) ``screens`` in the view that is solved.

    ``nearest`` is (unknown, pixel of the tile): the values of each one's nearest node.
    """
    tile, model = views.solved, views.solved.model
    centre, hints = _surroundings(tile, nearest)
    centre, hints = centre[:, pixels], hints[..., pixels] - centre[:, None, pixels]
    cycles = residuals_of(tile.cycles.take(pixels, axis=1) - screens, model, centre)
    problem = Problem(
        np.arange(len(pixels)), cycles, tile.weights.take(pixels, axis=1), model, tile.reach,
        tile.redundancy, views.is_increments,
    )  # fmt: skip
    found = [_first_explanation(problem, hints)]
    if views.has_many_dates:
        found += _other_explanations(views, pixels, found[0])
    pooled = pool(found, views.images.model.cycles)

    evidence = replace(found[0].evidence, log_ratio=pooled.log_ratio)
    image = None if tile.shape is None else (tile.shape, pixels)
    merit = problem.weights.mean(axis=0) if tile.quality is None else tile.quality[pixels]
    log_signal = log_odds_of_signal(
        _of_signal(found), merit, model.freedom / tile.redundancy, image
    )
    noise_odds = np.exp(-np.clip(log_signal - _INCOHERENT * tile.is_incoherent[pixels], -30, 30))
    heights = pooled.values[HEIGHT] + centre[HEIGHT]
    choice, rival_odds = choose_modes(evidence, heights, noise_odds, model.cycles[HEIGHT], image)
    values, variance, velocity_odds, source, mode = pooled.chosen(choice)
    return SolvedPixels(
        values + centre, variance, *_left_by(found, source, mode, views), rival_odds, noise_odds,
        velocity_odds,
    )  # fmt: skip


def _of_signal(found: list[Explanation]) -> Evidence:
    """Return the evidence of all the explanations that can prove signal, as that of one mode."""
    total = found[0].evidence.log_total.copy()
    for other in (each for each in found[1:] if each.proves_signal):
        index = other.problem.index
        total[index] = np.logaddexp(total[index], other.evidence.log_total)
    return replace(found[0].evidence, log_ratio=total[None])


def _first_explanation(problem: Problem, hints: Array) -> Explanation:
    """Fit every pixel to all its dates, from the peaks and from (unknown, hint, pixel) values."""
    model, prior, weights = problem.model, problem.prior, problem.weights
    starts = np.concatenate([_near_then_far(problem), hints], axis=1)
    modes = fit_modes(problem.cycles, weights, model, starts)
    # A height that a neighbour has is as likely as that of the middle, however far from it.
    log_prior = prior.log_density(modes.values)
    for hint in hints.swapaxes(0, 1):
        about = prior.log_density(modes.values[: model.unknowns] - hint[:, None])
        np.maximum(log_prior, about, out=log_prior)
    return Explanation(problem, modes, weigh_modes(modes, weights, log_prior, problem.redundancy))


def _other_explanations(views: Views, pixels: Array, first: Explanation) -> list[Explanation]:
    """Try the pixels that fit poorly in runs of dates, in the other view and with shared terms."""
    tile, problem, best = views.solved, first.problem, first.evidence.log_ratio.argmax(axis=0)
    values, cost = first.modes.chosen(best)
    coherence = 1 - TAU**2 / 2 * cost / (problem.weights.sum(axis=0) + 1e-20)
    index = np.flatnonzero((coherence < _FITS_WELL) & ~tile.is_incoherent[pixels])
    if not index.size:
        return []
    poor, log_signal = problem.take(index), first.evidence.log_total

    other = explanations.explain(_other_view(views, pixels, poor))
    found = [other, explanations.as_faint(other)] if other.problem.is_increments else [other]
    some = slice(None, None, max(len(index) // _SAMPLE, 1))
    log_other = np.logaddexp.reduce([each.evidence.log_total[some] for each in found])
    shares = learn_shares(np.array([log_signal[index[some]], log_other]))
    found = [each.times(np.clip(np.log(shares[1] / shares[0]), _LOG_OTHER, 0)) for each in found]

    runs, log_prior = explanations.in_runs(poor, first.modes.values[:, :2, index], views.order)
    if runs.index.size:
        found.append(explanations.explain(runs).times(log_prior + _LOG_OTHER))

    sure = np.flatnonzero(log_signal > -np.log(_CLEAR_ODDS))
    sure = sure[:: max(len(sure) // _SAMPLE, 1)]
    residuals = residuals_of(problem.cycles[:, sure], tile.model, values[:, sure])
    if (columns := _shared_terms(views, residuals * (problem.weights[:, sure] > 0))) is not None:
        merit = log_signal if tile.quality is None else tile.quality[pixels]
        wider = explanations.with_terms(poor, columns, merit[index])
        found += [explanations.explain(wider).times(_LOG_OTHER)] if wider.index.size else []
    return found


def _other_view(views: Views, pixels: Array, problem: Problem) -> Problem:
    """Return the same pixels as increments if they were images, and the other way round."""
    increments, images, own = views.increments, views.images, pixels[problem.index]
    assert increments is not None
    if not views.is_increments:
        links = None if images.links is None else images.links[:, own]
        cycles = increments.differences(problem.cycles)
        weights, model = increments.weights(problem.weights, links), increments.model
        return replace(problem, cycles=cycles, weights=weights, model=model, is_increments=True)
    cycles, weights = increments.sums(problem.cycles), views.image_weights(own)
    return Problem(problem.index, cycles, weights, images.model, images.reach, 1.0, False)


def _shared_terms(views: Views, residuals: Array) -> Array | None:
    """Return (layer, term) columns in the view that is solved: the known ones, or a learnt one.

    One unit of each turns the images by one cycle from the lowest to the highest.
    """
    increments, columns = views.increments, views.images.terms
    assert increments is not None
    if columns is None:
        if (learnt := explanations.learn_term(residuals, views.solved.model)) is None:
            return None
        columns = (increments.sums(learnt) if views.is_increments else learnt)[:, None]
    columns = columns / np.ptp(columns, axis=0)
    return increments.differences(columns) if views.is_increments else columns


def _left_by(
    found: list[Explanation], source: Array, mode: Array, views: Views
) -> tuple[Array, Array, Array | None, Array]:
    """Return the residuals, counts, shared terms and freedom of each pixel's explanation."""
    images, increments = views.images.model, views.increments
    residuals = np.zeros((images.layers, len(source)), np.float32)
    counts, shared, is_free = np.ones(residuals.shape, bool), None, np.zeros(len(source), bool)
    for number, explanation in enumerate(found):
        problem = explanation.problem
        own = np.flatnonzero(source[problem.index] == number) if number else slice(None)
        index, model = problem.index[own] if number else own, problem.model
        each = np.arange(len(problem.index))[own]
        values = explanation.modes.values[:, mode[index] * (source[index] == number), each]
        present = problem.weights[:, own] > 0
        left = residuals_of(problem.cycles[:, own], model, values) * present
        further = slice(images.unknowns, model.unknowns)
        terms = model.design[:, further].astype(np.float32) @ values[further]
        is_free[index] = problem.is_increments
        if problem.is_increments:
            assert increments is not None
            left, present = increments.as_images(left, present)
            terms = increments.sums(terms) if model.unknowns > images.unknowns else terms
        residuals[:, index], counts[:, index] = left, present
        if model.unknowns > images.unknowns:
            shared = np.zeros(residuals.shape, np.float32)
            shared[:, index] = terms
    return residuals, counts, shared, is_free


def _near_then_far(problem: Problem) -> Array:
    """Return peaks from the whole reach, but search it only where no near one is convincing.

    A near peak convinces if it fits clearly better than the echo of any far one could.
    """
    cycles, weights, model = problem.cycles, problem.weights, problem.model
    wide, sharpness = make_grid(model, problem.prior), 1 / problem.redundancy
    reach = np.minimum(problem.reach, NEAR * model.cycles)
    far = np.any(np.abs(wide.values) > reach / 2, axis=1)
    echoes = np.abs(np.exp(1j * TAU * wide.values[far] @ model.centred.T).mean(axis=1))
    convincing = (1 + echoes.max(initial=0)) / 2
    if convincing > _BEYOND_NOISE:
        return find_peaks(cycles, weights, wide, PEAKS, sharpness)
    near = make_grid(model, Prior.peaked(reach, NEAR * model.cycles, ANYWHERE))
    peaks = find_peaks(cycles, weights, near, PEAKS, sharpness)
    cost = fit_modes(cycles, weights, model, peaks[:, :1]).cost[0]
    fits = TAU**2 / 2 * cost < (1 - convincing) * weights.sum(axis=0)
    rest = np.flatnonzero(~(fits & weights.all(axis=0)))
    cycles, weights = cycles.take(rest, axis=1), weights.take(rest, axis=1)
    peaks[..., rest] = find_peaks(cycles, weights, wide, PEAKS, sharpness)
    return peaks


def choose_modes(
    evidence: Evidence, heights: Array, noise_odds: Array, cycle: float,
    image: tuple[tuple[int, int], Array] | None,
) -> tuple[Array, Array]:  # fmt: skip
    """Return each pixel's mode and the odds against it. In an image the neighbours vote.

    ``image`` is its shape, and the pixels' places in it.
    """
    choice, each = evidence.log_ratio.argmax(axis=0), np.arange(len(noise_odds))
    log_odds = evidence.log_ratio - evidence.log_ratio[choice, each]
    odds = np.exp(np.maximum(log_odds, -60), dtype=float).sum(axis=0) - 1
    if image is None:
        return choice, odds
    shape, pixels = image
    unclear = np.flatnonzero((odds > _CLEAR_ODDS) & (noise_odds < 10))
    order = np.argsort(-log_odds[:, unclear], axis=0)
    best, voice = np.zeros((2, shape[0] * shape[1]))
    best[pixels], voice[pixels] = heights[choice, each], 1 / (1 + noise_odds)
    ballots = votes.Ballots(
        pixel=pixels[unclear],
        heights=heights[order, unclear].T,
        log_odds=log_odds[order, unclear].T,
        rest=np.zeros(len(unclear)),
        reach=np.full(len(unclear), _VOTE_REACH * cycle),
    )
    voted, odds[unclear] = votes.choose(best.reshape(shape), voice.reshape(shape), ballots)
    choice[unclear] = order[voted, np.arange(len(unclear))]
    return choice, odds


def _surroundings(tile: Tile, nearest: Array) -> tuple[Array, Array]:
    """Return the middle of each pixel's surroundings, and (unknown, hint, pixel) others in them."""
    if tile.shape is None:
        return nearest, nearest[:, None][:, :0]
    middle, other = np.empty((2, len(nearest), *tile.shape))
    for k, row in enumerate(nearest):
        _look_around(np.pad(row.reshape(tile.shape), 1, "edge"), middle[k], other[k])
    other[HEIGHT + 1 :] = middle[HEIGHT + 1 :]
    hints = np.stack([nearest, other.reshape(nearest.shape)], axis=1)
    return middle.reshape(nearest.shape), hints


@kernel
def _look_around(padded: Array, middle: Array, other: Array) -> None:
    """Find the median of each 3 × 3 window, and the value in it furthest from that."""
    for y in range(middle.shape[0]):
        above, here, below = padded[y], padded[y + 1], padded[y + 2]
        for x in range(middle.shape[1]):
            low_a, mid_a, high_a = _sorted(above[x], here[x], below[x])
            low_b, mid_b, high_b = _sorted(above[x + 1], here[x + 1], below[x + 1])
            low_c, mid_c, high_c = _sorted(above[x + 2], here[x + 2], below[x + 2])
            lows, highs = _sorted(low_a, low_b, low_c), _sorted(high_a, high_b, high_c)
            median = _sorted(lows[2], _sorted(mid_a, mid_b, mid_c)[1], highs[0])[1]
            middle[y, x] = median
            other[y, x] = lows[0] if median - lows[0] > highs[2] - median else highs[2]


@formula
def _sorted(a: float, b: float, c: float) -> tuple[float, float, float]:
    return min(a, b, c), max(min(a, b), min(max(a, b), c)), max(a, b, c)
