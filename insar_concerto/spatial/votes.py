"""Let the pixels of an image vote on which candidate height each unclear pixel has.

Heights are never averaged: a pixel only ever takes one of its own candidates.
"""

import math
from typing import NamedTuple

import numpy as np

from insar_concerto.estimate.simd.compiler import Array, formula, kernel

#: Rounds of voting, in each of which news travels one pixel; and the radius of a pixel's patch.
_ROUNDS, _PATCH = 4, 2
#: The distance, in pixels, beyond which no pixel bears on another's choice.
HALO = _ROUNDS + _PATCH
#: Log odds that one sure neighbour at the same height is worth.
_VOTE = 1.3
#: Log odds that a pixel gives against a height that is none of its modes, and that settle a patch.
_VETO, _ENOUGH = 7.0, 14.0
#: The share of a patch's log odds that counts: it was chosen, from many, for fitting well.
_CHOSEN = 0.6
#: The least log odds of a candidate, which keeps differences between them finite.
_HOPELESS = -200.0
#: In place of a pixel's place among the unclear ones.
_CLEAR, _SILENT = -1, -2


class Ballots(NamedTuple):
    """The candidates of the ``n`` unclear pixels of an image."""

    #: (n,) Each pixel's place in the flattened image.
    pixel: Array
    #: (n, modes) Finite candidate heights, the likeliest first.
    heights: Array
    #: (n, modes) The log of each candidate's likelihood over the first one's; may be -inf.
    log_odds: Array
    #: (n,) The summed likelihood of all heights that are not listed, over the first one's.
    rest: Array
    #: (n,) The height difference at which a neighbour's vote has fallen to nothing.
    reach: Array


def choose(heights: Array, voice: Array, ballots: Ballots) -> tuple[Array, Array]:
    """Return the candidate that each unclear pixel takes, and the odds that it is wrong.

    ``heights`` is each pixel's own best height and ``voice``, from 0 to 1, the worth of its vote.
    Both are (rows, columns), or (..., rows, columns) for several images. Neither is changed. A
    pixel with no voice, or no finite height, has no say.
    """
    shape = heights.shape[-2:]
    voice = np.where(np.isfinite(heights), voice, 0).astype(float).ravel()
    heights = np.where(voice > 0, heights.ravel(), 0).astype(float)
    ballots = _in_kernel_types(ballots)
    pixel, each = ballots.pixel, np.arange(len(ballots.pixel))

    trust, choice, odds = np.zeros(len(voice)), np.zeros(len(each), np.intp), np.zeros(len(each))
    scores = np.empty(ballots.heights.shape[1])
    # Nobody is trusted in the first round: it is each pixel's own view.
    for _ in range(_ROUNDS + 1):
        _vote(heights, trust, shape, ballots, scores, choice, odds)
        trust[:] = voice
        heights[pixel], trust[pixel] = ballots.heights[each, choice], voice[pixel] / (1 + odds)

    slots = np.where(voice > 0, _CLEAR, _SILENT)
    slots[pixel] = np.where(voice[pixel] > 0, each, _SILENT)
    _weigh_patches(heights, slots, shape, ballots, choice, odds)
    return choice, odds


def _in_kernel_types(ballots: Ballots) -> Ballots:
    """One type for each field, so that the kernels are compiled once."""
    return Ballots(
        pixel=np.ascontiguousarray(ballots.pixel, np.intp),
        heights=np.ascontiguousarray(ballots.heights, float),
        log_odds=np.ascontiguousarray(np.maximum(ballots.log_odds, _HOPELESS), float),
        rest=np.ascontiguousarray(ballots.rest, float),
        reach=np.ascontiguousarray(ballots.reach, float),
    )


@formula
def _agreement(difference: float, reach: float) -> float:
    return max(1 - abs(difference) / reach, 0.0)


@kernel
def _vote(
    heights: Array, trust: Array, shape: tuple[int, int], ballots: Ballots,
    scores: Array, choice: Array, odds: Array,
) -> None:  # fmt: skip
    """Score each candidate against the four pairs of opposite neighbours.

    A pair supports a height that either of its pixels has, as beside a wall, or that lies midway
    between them, as on a slope.
    """
    rows, columns = shape
    for k in range(len(ballots.pixel)):
        p, reach = ballots.pixel[k], ballots.reach[k]
        y, x = p // columns % rows, p % columns
        for m in range(len(scores)):
            scores[m] = ballots.log_odds[k, m]
        for dy, dx in ((0, 1), (1, 0), (1, 1), (1, -1)):
            a = b = trust_a = trust_b = 0.0
            if y + dy < rows and 0 <= x + dx < columns:
                a, trust_a = heights[p + dy * columns + dx], trust[p + dy * columns + dx]
            if y - dy >= 0 and 0 <= x - dx < columns:
                b, trust_b = heights[p - dy * columns - dx], trust[p - dy * columns - dx]
            for m in range(len(scores)):
                h = ballots.heights[k, m]
                level = trust_a * _agreement(h - a, reach) + trust_b * _agreement(h - b, reach)
                slope = 2 * trust_a * trust_b * _agreement(h - (a + b) / 2, reach)
                scores[m] += _VOTE * max(level, slope)
        best = 0
        for m in range(len(scores)):
            best = m if scores[m] > scores[best] else best
        total = ballots.rest[k] * math.exp(-scores[best])
        for m in range(len(scores)):
            total += 0.0 if m == best else math.exp(scores[m] - scores[best])
        choice[k], odds[k] = best, total


@kernel
def _weigh_patches(
    heights: Array, slots: Array, shape: tuple[int, int], ballots: Ballots,
    choice: Array, odds: Array,
) -> None:  # fmt: skip
    """Add the odds that a pixel is wrong together with the neighbours that voted for it.

    Votes cannot tell a patch from the same patch moved to another mode. Only its phases can.
    """
    rows, columns = shape
    candidates, log_odds = ballots.heights, ballots.log_odds
    modes = candidates.shape[1]
    for k in range(len(ballots.pixel)):
        p = ballots.pixel[k]
        y, x = p // columns % rows, p % columns
        for m in range(modes):
            shift = candidates[k, m] - heights[p]
            if m == choice[k] or log_odds[k, choice[k]] - log_odds[k, m] > _ENOUGH:
                continue
            against = 0.0
            for dy in range(max(-_PATCH, -y), min(_PATCH + 1, rows - y)):
                for dx in range(max(-_PATCH, -x), min(_PATCH + 1, columns - x)):
                    q = p + dy * columns + dx
                    j = slots[q]
                    if j == _SILENT or abs(heights[q] - heights[p]) > abs(shift) / 2:
                        continue
                    loss = _VETO
                    if j != _CLEAR:  # a mode that is not listed may be as good as the last that is
                        loss = min(loss, log_odds[j, choice[j]] - log_odds[j, modes - 1])
                    for n in range(0 if j == _CLEAR else modes):
                        if abs(candidates[j, n] - heights[q] - shift) < ballots.reach[k] / 2:
                            loss = min(loss, log_odds[j, choice[j]] - log_odds[j, n])
                    against += loss
                if against > 2 * _ENOUGH:
                    break
            odds[k] += math.exp(-_CHOSEN * max(against, -_ENOUGH))
