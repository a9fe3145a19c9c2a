"""Solve every pixel without its screens, near what the nodes around it have."""

from dataclasses import dataclass, replace

import numpy as np

from insar_concerto.estimate.joint.evidence import Evidence, weigh_modes
from insar_concerto.estimate.joint.modes import fit_modes, residuals_of
from insar_concerto.estimate.joint.periodogram import find_peaks, make_grid
from insar_concerto.estimate.joint.signal import log_odds_of_signal
from insar_concerto.estimate.model import HEIGHT
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.spatial import votes
from insar_concerto.spatial.arcs.alternatives import FITS_WELL, other_explanations
from insar_concerto.spatial.arcs.closed_form import TOLERANCE, where_it_pays
from insar_concerto.spatial.arcs.explanations import PEAKS, Explanation, Problem, fits_nearby
from insar_concerto.spatial.arcs.pooling import pool
from insar_concerto.spatial.arcs.surroundings import surroundings
from insar_concerto.spatial.arcs.tile import Tile
from insar_concerto.spatial.arcs.views import Views

#: Odds against a pixel's own best height below which it is clear, and no vote is taken.
_CLEAR_ODDS = 5e-4
#: Log odds against a pixel whose coherence is that of noise. Its phases can still overcome them.
_INCOHERENT = 7.0
#: Height difference, in cycles, at which a vote has fallen to nothing.
_VOTE_REACH = 0.7
#: By amplitude, this share of the pixels of poor quality looks like clutter at most.
_DARKEST = 0.9
#: The log ratio of a skipped pixel: as plainly noise as the search finds most clutter to be.
_NOISE = -5.0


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
    searched: Array


def worth_solving(views: Views, pixels: Array, screens: Array, nearest: Array) -> Array:
    """Say which pixels may hold signal. The arguments are those of `solve_pixels`.

    Those that their coherence or amplitude shows to be water or clutter are not searched. They get
    one try, near the values of their neighbours.
    """
    tile, worth = views.solved, np.ones(len(pixels), bool)
    if tile.merit is None or tile.quality is None or not views.solved.has_many_dates:
        return worth
    is_dull = tile.is_incoherent if tile.quality_is_sure else tile.quality < 1
    dull = np.flatnonzero(is_dull[pixels])
    if dull.size and not tile.quality_is_sure:
        merit = tile.merit[pixels[dull]]
        dull = dull[merit < np.quantile(merit, _DARKEST)]
    if dull.size:
        problem = _problem(
            views, pixels[dull], screens.take(dull, axis=1), nearest[:, pixels[dull]]
        )
        worth[dull] = fits_nearby(problem)
    return worth


def solve_pixels(
    views: Views, pixels: Array, screens: Array, nearest: Array, skipped: Array
) -> SolvedPixels:
    """Solve some pixels, given their (layer, pixel) ``screens`` in the view that is solved.

    ``nearest`` is (unknown, pixel of the tile): the values of each one's nearest node. The
    ``skipped`` pixels were not `worth_solving`.
    """
    tile, model = views.solved, views.solved.model
    centre, hints = surroundings(tile, nearest)
    centre, hints = centre[:, pixels], hints[..., pixels] - centre[:, None, pixels]
    problem = _problem(views, pixels, screens, centre)
    found, searched, unweighed = _first_explanations(views, problem, hints)
    if views.solved.has_many_dates and searched.any() and tile.method != "concerto":
        found += other_explanations(views, pixels, found)
    pooled = pool(found, len(pixels), views.images.model.cycles)

    evidence = replace(found[0].evidence, log_ratio=pooled.log_ratio)
    image = None if tile.shape is None else (tile.shape, pixels)
    log_signal = _log_odds_of_signal(tile, found, problem, pixels, skipped)
    noise_odds = np.exp(-np.clip(log_signal - _INCOHERENT * tile.is_incoherent[pixels], -30, 30))
    heights = pooled.values[HEIGHT] + centre[HEIGHT]
    choice, rival_odds = choose_modes(evidence, heights, noise_odds, model.cycles[HEIGHT], image)
    values, variance, velocity_odds, source, mode = pooled.chosen(choice)
    return SolvedPixels(
        values + centre, variance, *_left_by(found, source, mode, views), rival_odds + unweighed,
        noise_odds, velocity_odds, searched,
    )  # fmt: skip


def _problem(views: Views, pixels: Array, screens: Array, centre: Array) -> Problem:
    tile = views.solved
    cycles = residuals_of(tile.cycles.take(pixels, axis=1) - screens, tile.model, centre)
    return Problem(
        np.arange(len(pixels)), cycles, tile.weights.take(pixels, axis=1), tile.model, tile.reach,
        tile.redundancy, views.is_increments,
    )  # fmt: skip


def _first_explanations(
    views: Views, problem: Problem, hints: Array
) -> tuple[list[Explanation], Array, Array]:
    """Fit the pixels to all their dates: in closed form, and by a search where that leaves a doubt.

    Also return which were searched, and for the others the odds of the rivals.
    """
    tile, found = views.solved, []
    searched, odds = np.ones(len(problem.index), bool), np.zeros(len(problem.index), np.float32)
    if (closed := where_it_pays(problem.cycles, problem.weights, tile.closed_form)) is not None:
        searched = ~problem.weights.all(axis=0) & (closed.odds > TOLERANCE)
        fit = _descend(problem, closed.values[:, None], hints)
        if tile.method == "auto":
            searched = (closed.odds > TOLERANCE) | (
                fit.coherence < FITS_WELL
            ) & views.solved.has_many_dates
        found, odds = [fit.take(np.flatnonzero(~searched))], closed.odds * ~searched
    if searched.any():
        rest, hints = problem.take(np.flatnonzero(searched)), hints[..., searched]
        grid = make_grid(rest.model, rest.prior)
        peaks = find_peaks(rest.cycles, rest.weights, grid, PEAKS, 1 / rest.redundancy)
        found.append(_descend(rest, np.concatenate([peaks, hints], axis=1), hints))
    return found, searched, odds


def _descend(problem: Problem, starts: Array, hints: Array) -> Explanation:
    """Fit and weigh modes. ``hints`` is (unknown, hint, pixel): values that neighbours have."""
    model, prior, weights = problem.model, problem.prior, problem.weights
    modes = fit_modes(problem.cycles, weights, model, starts)
    # A height that a neighbour has is as likely as that of the middle, however far from it.
    log_prior = prior.log_density(modes.values)
    for hint in hints.swapaxes(0, 1):
        about = prior.log_density(modes.values[: model.unknowns] - hint[:, None])
        np.maximum(log_prior, about, out=log_prior)
    return Explanation(problem, modes, weigh_modes(modes, weights, log_prior, problem.redundancy))


def _log_odds_of_signal(
    tile: Tile, found: list[Explanation], problem: Problem, pixels: Array, skipped: Array
) -> Array:
    """Weigh all the explanations that can prove signal against noise.

    The skipped pixels count as noise. Without them, clutter that fits by chance would seem usual.
    """
    tried = np.append(pixels, skipped)
    total = np.full(len(tried), -np.inf, np.float32)
    total[len(pixels) :] = _NOISE
    for each in (each for each in found if each.proves_signal):
        total[each.problem.index] = np.logaddexp(total[each.problem.index], each.evidence.log_total)
    merit = problem.weights.mean(axis=0) if tile.quality is None else tile.quality[tried]
    return log_odds_of_signal(
        replace(found[0].evidence, log_ratio=total[None]), merit,
        tile.model.freedom / tile.redundancy, None if tile.shape is None else (tile.shape, tried),
    )[: len(pixels)]  # fmt: skip


def _left_by(
    found: list[Explanation], source: Array, mode: Array, views: Views
) -> tuple[Array, Array, Array | None, Array]:
    """Return the residuals, counts, shared terms and freedom of each pixel's explanation."""
    images, increments = views.images.model, views.increments
    parts: tuple[list[Array], ...] = [], [], []
    shared, is_free = None, np.zeros(len(source), bool)
    for number, explanation in enumerate(found):
        own = np.flatnonzero(source[explanation.problem.index] == number)
        problem = explanation.problem.take(own)
        values, model = explanation.modes.values[:, mode[problem.index], own], problem.model
        present = problem.weights > 0
        left = residuals_of(problem.cycles, model, values)
        left *= present
        if model.unknowns > images.unknowns:
            shared = np.zeros((images.layers, len(source)), np.float32)
            shared[:, problem.index] = (
                _columns_of_terms(views, problem) @ values[images.unknowns : model.unknowns]
            )
        if increments and problem.is_increments:
            is_free[problem.index], (left, present) = True, increments.as_images(left, present)
        for part, array in zip(parts, (problem.index, left, present), strict=True):
            part.append(array)
    index, residuals, counts = (np.concatenate(part, axis=-1) for part in parts)
    order = np.argsort(index, kind="stable")
    return residuals.take(order, axis=1), counts.take(order, axis=1), shared, is_free


def _columns_of_terms(views: Views, problem: Problem) -> Array:
    """Return the (layer, term) columns that a problem's shared terms have in the images.

    A learnt term is not known across an increment that was left out, and stays level there.
    """
    columns = problem.model.design[:, views.images.model.unknowns :]
    if views.increments is None or not problem.is_increments:
        return columns
    if (known := views.images.terms) is None:
        return views.increments.sums(columns)
    return np.asarray(
        known * np.ptp(columns, axis=0) / np.ptp(views.increments.differences(known), axis=0)
    )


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
