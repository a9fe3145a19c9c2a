"""Solve every pixel without its screens, near what the nodes around it have."""

from dataclasses import dataclass

import numpy as np

from insar_concerto.estimate.joint.evidence import Evidence, weigh_modes
from insar_concerto.estimate.joint.modes import fit_modes, residuals_of
from insar_concerto.estimate.joint.periodogram import find_peaks, make_grid
from insar_concerto.estimate.joint.prior import Prior
from insar_concerto.estimate.joint.signal import log_odds_of_signal
from insar_concerto.estimate.model import HEIGHT
from insar_concerto.estimate.noise.model import TAU
from insar_concerto.estimate.simd.compiler import Array, formula, kernel
from insar_concerto.spatial import votes
from insar_concerto.spatial.arcs.tile import Tile

#: The prior of a pixel about its neighbours: its scale in cycles, and the share that lies anywhere.
#: It is broader than that of a step, because the neighbours also vote.
_NEAR, _ANYWHERE = 1.0, 0.1
_PEAKS = 3
#: A temporal coherence that too few pixels reach for a near search to be worth making first.
_BEYOND_NOISE = 0.93
#: Odds against a pixel's own best height below which it is clear, and no vote is taken.
_CLEAR_ODDS = 5e-4
#: Log odds against a pixel whose coherence is that of noise. Its phases can still overcome them.
_INCOHERENT = 7.0
#: Height difference, in cycles, at which a vote has fallen to nothing.
_VOTE_REACH = 0.7


@dataclass(frozen=True)
class SolvedPixels:
    """Arrays whose last axis runs over the pixels that were solved."""

    values: Array  #: (unknown, pixel)
    variance: Array  #: (unknown, pixel), from the noise alone
    residuals: Array  #: (layer, pixel), zero where a sample is missing
    rival_odds: Array  #: that another mode is the right one
    noise_odds: Array  #: that the pixel is pure noise, or beyond the reach


def solve_pixels(tile: Tile, pixels: Array, screens: Array, nearest: Array) -> SolvedPixels:
    """Solve some pixels. ``nearest`` is (unknown, pixel of the tile): each one's nearest node."""
    model, weights = tile.model, tile.weights.take(pixels, axis=1)
    centre, hints = _surroundings(tile, nearest)
    centre, hints = centre[:, pixels], hints[..., pixels] - centre[:, None, pixels]
    cycles = residuals_of(tile.cycles.take(pixels, axis=1) - screens, model, centre)
    prior = Prior.peaked(tile.reach, _NEAR * model.cycles, _ANYWHERE)
    peaks = _near_then_far(cycles, weights, tile, prior)
    modes = fit_modes(cycles, weights, model, np.concatenate([peaks, hints], axis=1))
    # A height that a neighbour has is as likely as that of the middle, however far from it.
    log_prior = prior.log_density(modes.values)
    for hint in hints.swapaxes(0, 1):
        about = prior.log_density(modes.values[: model.unknowns] - hint[:, None])
        np.maximum(log_prior, about, out=log_prior)
    evidence = weigh_modes(modes, weights, log_prior, tile.redundancy)
    image = None if tile.shape is None else (tile.shape, pixels)
    merit = weights.mean(axis=0) if tile.quality is None else tile.quality[pixels]
    log_signal = log_odds_of_signal(evidence, merit, model.freedom / tile.redundancy, image)
    noise_odds = np.exp(-np.clip(log_signal - _INCOHERENT * tile.is_incoherent[pixels], -30, 30))
    heights = modes.values[HEIGHT] + centre[HEIGHT]
    choice, rival_odds = choose_modes(evidence, heights, noise_odds, model.cycles[HEIGHT], image)
    values = modes.chosen(choice)[0]
    residuals = residuals_of(cycles, model, values) * (weights > 0)
    variance = modes.variance * evidence.inflation
    return SolvedPixels(
        values[: model.unknowns] + centre, variance, residuals, rival_odds, noise_odds
    )


def _near_then_far(cycles: Array, weights: Array, tile: Tile, prior: Prior) -> Array:
    """Return peaks from the whole reach, but search it only where no near one is convincing.

    A near peak convinces if it fits clearly better than the echo of any far one could.
    """
    model, wide, sharpness = tile.model, make_grid(tile.model, prior), 1 / tile.redundancy
    reach = np.minimum(tile.reach, _NEAR * model.cycles)
    far = np.any(np.abs(wide.values) > reach / 2, axis=1)
    echoes = np.abs(np.exp(1j * TAU * wide.values[far] @ model.centred.T).mean(axis=1))
    convincing = (1 + echoes.max(initial=0)) / 2
    if convincing > _BEYOND_NOISE:
        return find_peaks(cycles, weights, wide, _PEAKS, sharpness)
    near = make_grid(model, Prior.peaked(reach, _NEAR * model.cycles, _ANYWHERE))
    peaks = find_peaks(cycles, weights, near, _PEAKS, sharpness)
    cost = fit_modes(cycles, weights, model, peaks[:, :1]).cost[0]
    fits = TAU**2 / 2 * cost < (1 - convincing) * weights.sum(axis=0)
    rest = np.flatnonzero(~(fits & weights.all(axis=0)))
    cycles, weights = cycles.take(rest, axis=1), weights.take(rest, axis=1)
    peaks[..., rest] = find_peaks(cycles, weights, wide, _PEAKS, sharpness)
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
