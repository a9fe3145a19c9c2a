"""Search a grid of the unknowns for the highest peaks of the periodogram (Ferretti et al. 2001).

The periodogram is Σ κ·cos 2π(φ − a·θ), with each part's common phase at its best, and κ = w / 4π².
"""

from typing import NamedTuple

import numpy as np

from insar_concerto.errors import InputError
from insar_concerto.estimate.joint.phasors import padded, phasor
from insar_concerto.estimate.joint.prior import Prior
from insar_concerto.estimate.model import Model
from insar_concerto.estimate.noise.model import TAU
from insar_concerto.estimate.simd.arithmetic import HUGE, at_least
from insar_concerto.estimate.simd.compiler import Array, formula, kernel
from insar_concerto.estimate.simd.lanes import PACK, Lanes, anywhere, fill, load, sqrt, store, where
from insar_concerto.estimate.simd.packing import aligned

#: Radians, root mean square over the layers, between adjacent candidates. Half-way between two,
#: a peak has lost 4.5% of its height, which a parabola restores well.
_STEP = 0.6
#: What a parabola can add to a candidate, as a share of it: 4.5% for each of two unknowns.
_PARABOLA_GAIN = 0.1
#: Candidates times layers past which a grid is refused: its table would take 256 MiB.
LARGEST_GRID = 2**26
#: Candidates times layers times pixels in one call, about a tenth of a second. Signals wait for it.
_CALL_SIZE = 2**31


class SearchGrid(NamedTuple):
    """Candidates that are symmetric about zero: the last is the negative of the first."""

    values: Array  #: (candidate, unknown)
    steps: Array  #: (unknown,)
    log_prior: Array  #: (candidate,)
    adjacent: Array  #: (candidate, unknown, 2): the candidates before and after, or itself
    steering: Array  #: (candidate, layer, 2): sine and cosine, for the first half and zero
    part_starts: Array  #: the first layer of each part, from part zero, and the end


class _Scratch(NamedTuple):
    phasors: Array  #: (layer, 2, lane)
    scores: Array  #: (candidate, lane)
    peak: Array  #: (unknown, lane)


def make_grid(model: Model, prior: Prior) -> SearchGrid:
    """Lay candidates over the prior's reach."""
    steps = _STEP / (TAU * np.sqrt(np.mean(model.centred**2, axis=0)))
    halves = np.maximum(np.ceil(prior.reach / steps), 1).astype(int)
    shape = tuple(2 * halves + 1)
    if np.prod(shape, dtype=float) * model.layers > LARGEST_GRID:
        raise InputError(
            f"The ranges hold {' x '.join(map(str, shape))} candidates, too many to search. "
            "Narrow height_range (--height-range) or velocity_range (--velocity-range)."
        )
    steps, index = prior.reach / halves, np.indices(shape).reshape(len(shape), -1).T
    values = (index - halves) * steps
    moves = np.eye(len(shape), dtype=int)[:, None] * np.array([-1, 1])[:, None]
    beside = np.moveaxis(index[:, None, None] + moves, -1, 0)
    turns = values[: len(values) // 2 + 1] @ model.design.T
    angles = np.multiply(turns - np.rint(turns), TAU, dtype=np.float32)
    return SearchGrid(
        values=np.ascontiguousarray(values, np.float32),
        steps=steps.astype(np.float32),
        log_prior=prior.log_density(values.T).astype(np.float32),
        adjacent=np.ascontiguousarray(np.ravel_multi_index(tuple(beside), shape, mode="clip")),
        steering=np.stack([np.sin(angles), np.cos(angles)], axis=-1),
        part_starts=np.searchsorted(model.parts, np.arange(model.parts.max() + 2)),
    )


def find_peaks(
    cycles: Array, weights: Array, grid: SearchGrid, count: int, sharpness: Array | float = 1.0
) -> Array:
    """Return (unknown, peak, pixel): where ``sharpness`` × periodogram + log prior is highest.

    The best comes first. Where there are fewer peaks than ``count``, the rest are at zero.
    """
    (layers, pixels), unknowns = cycles.shape, len(grid.steps)
    data = padded(cycles), padded(weights), padded(np.broadcast_to(sharpness, pixels))
    peaks = np.empty((unknowns + 1, count, data[0].shape[1]), np.float32)
    shapes = (layers, 2, PACK), (len(grid.values), PACK), (unknowns, PACK)
    scratch = _Scratch(*(aligned(shape, np.float32) for shape in shapes))
    batch = max(_CALL_SIZE // (len(grid.values) * layers * PACK), 1) * PACK
    for start in range(0, pixels, batch):
        _search(data, start, min(start + batch, pixels), grid, scratch, peaks)
    return peaks[:unknowns, :, :pixels]


@formula
def _score_candidates(grid: SearchGrid, scratch: _Scratch) -> None:
    """Fill in the scores. A candidate and its negative share all their products."""
    phasors, steering, starts = scratch.phasors, grid.steering, grid.part_starts
    zero = fill(load(phasors, (0, 0)), 0)
    for c in range(len(steering)):
        mirror = len(grid.log_prior) - 1 - c
        score, mirrored = zero + grid.log_prior[c], zero + grid.log_prior[mirror]
        for part in range(len(starts) - 1):
            cos_cos = sin_sin = sin_cos = cos_sin = zero
            for i in range(starts[part], starts[part + 1]):
                sin, cos = load(phasors, (i, 0)), load(phasors, (i, 1))
                cos_cos += cos * steering[c, i, 1]
                sin_sin += sin * steering[c, i, 0]
                sin_cos += sin * steering[c, i, 1]
                cos_sin += cos * steering[c, i, 0]
            real, mirrored_real = cos_cos + sin_sin, cos_cos - sin_sin
            if part:  # the best common phase turns the sum onto the real axis
                across, mirrored_across = sin_cos - cos_sin, sin_cos + cos_sin
                real = sqrt(real * real + across * across)
                mirrored_real = sqrt(
                    mirrored_real * mirrored_real + mirrored_across * mirrored_across
                )
            score += real
            mirrored += mirrored_real
        store(scratch.scores, (c,), score)
        store(scratch.scores, (mirror,), mirrored)


@formula
def _rank(score: Lanes, peak: Array, peaks: Array, p: int) -> None:
    """Insert a peak among the best so far, whose scores follow their unknowns in ``peaks``."""
    unknowns = len(peak)
    for m in range(peaks.shape[1]):
        held = load(peaks, (unknowns, m, p))
        wins = score > held
        store(peaks, (unknowns, m, p), where(wins, score, held))
        score = where(wins, held, score)
        for k in range(unknowns):
            old, new = load(peaks, (k, m, p)), load(peak, (k,))
            store(peaks, (k, m, p), where(wins, new, old))
            store(peak, (k,), where(wins, old, new))


@formula
def _keep_peaks(grid: SearchGrid, scratch: _Scratch, peaks: Array, p: int) -> None:
    """Rank the local maxima, each moved to the top of a parabola in every unknown."""
    scores, unknowns = scratch.scores, len(grid.steps)
    lowest = fill(load(scores, (0,)), -HUGE)
    for m in range(peaks.shape[1]):
        for k in range(unknowns + 1):
            store(peaks, (k, m, p), lowest if k == unknowns else fill(lowest, 0))
    for c in range(len(scores)):
        score = load(scores, (c,))
        is_peak = score + _PARABOLA_GAIN * abs(score) > lowest
        for k in range(unknowns):
            before, after = grid.adjacent[c, k, 0], grid.adjacent[c, k, 1]
            is_peak = (
                is_peak & (score >= load(scores, (before,))) & (score >= load(scores, (after,)))
            )
        if not anywhere(is_peak):
            continue
        top = score
        for k in range(unknowns):
            below = load(scores, (grid.adjacent[c, k, 0],))
            above = load(scores, (grid.adjacent[c, k, 1],))
            move = 0.5 * (above - below) / at_least(2 * score - above - below, 1e-20)
            top += 0.25 * move * (above - below)
            store(scratch.peak, (k,), grid.values[c, k] + move * grid.steps[k])
        _rank(where(is_peak, top, -HUGE), scratch.peak, peaks, p)
        lowest = load(peaks, (unknowns, peaks.shape[1] - 1, p))


@kernel
def _search(
    data: tuple[Array, Array, Array], start: int, stop: int, grid: SearchGrid, scratch: _Scratch,
    peaks: Array,
) -> None:  # fmt: skip
    cycles, weights, sharpness = data
    for p in range(start, stop, PACK):
        scale = load(sharpness, (p,)) * (1 / TAU**2)
        for i in range(len(cycles)):
            sin, cos = phasor(load(cycles, (i, p)))
            concentration = scale * load(weights, (i, p))
            store(scratch.phasors, (i, 0), concentration * sin)
            store(scratch.phasors, (i, 1), concentration * cos)
        _score_candidates(grid, scratch)
        _keep_peaks(grid, scratch, peaks, p)
