"""Solve pixels: the closed form first, and more work only where that is not provably enough."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from insar_concerto import flags as flag
from insar_concerto.estimate import proof, stages, verdict
from insar_concerto.estimate import traits as row
from insar_concerto.estimate.chains import BeatChain
from insar_concerto.estimate.compiler import Array
from insar_concerto.estimate.lanes import TILE
from insar_concerto.estimate.noise import MEAN_COST, moment_table
from insar_concerto.estimate.plan import Plan
from insar_concerto.estimate.search import Modes, search_range
from insar_concerto.estimate.tiles import Pixels, Tiles, aligned, lay_out

#: Samples solved at a time: enough to hide Python's overhead, few enough to stay in cache.
_BATCH_SAMPLES = 2**19


@dataclass(frozen=True)
class Fit:
    """A solution a pixel, as flat arrays padded to whole tiles."""

    height: Array  #: about the middle of the range
    cost: Array
    odds: Array  #: likelihood of all rivals, relative to this solution's
    state: Array  #: 0, SEARCHED or, before `solve` is through, UNPROVEN

    @classmethod
    def of(cls, modes: Modes, plan: Plan) -> "Fit":
        """Take each pixel's best mode."""
        others = np.exp(np.maximum(plan.sharpness * (modes.cost[0] - modes.cost[1:]), -80))
        odds, state = modes.rest + others.sum(axis=0), np.full(len(modes.rest), flag.SEARCHED)
        arrays = (modes.height[0], modes.cost[0], odds.astype(np.float32), state.astype(np.uint8))
        return cls(*(np.pad(values, (0, -len(values) % TILE)) for values in arrays))

    def tiled(self) -> list[Array]:
        """Return the arrays as (tile, pixel) views."""
        return [values.reshape(-1, TILE) for values in vars(self).values()]


@dataclass(frozen=True)
class Estimate:
    """The outputs, as flat arrays. Heights are relative to the pixels' origin."""

    height: Array
    height_std: Array
    probability: Array
    flags: Array
    #: int8 scores for `spatial.misfit`; see `verdict`.
    misfit: Array
    noisiness: Array

    @classmethod
    def empty(cls, count: int, plan: Plan) -> "Estimate":
        """Allocate room for ``count`` pixels, padded to whole tiles."""
        dtypes = (plan.dtype, np.float32, np.float32, np.uint8, np.int8, np.int8)
        return cls(*(aligned((-(-count // TILE) * TILE,), dtype) for dtype in dtypes))

    def __getitem__(self, index: slice | Array) -> "Estimate":
        return Estimate(*(values[index] for values in vars(self).values()))


def estimate(pixels: Pixels, plan: Plan) -> Estimate:
    """Solve and judge every pixel on its own."""
    out = Estimate.empty(len(pixels), plan)
    size = max(_BATCH_SAMPLES // (len(plan.rates) * TILE), 128) * TILE
    for start in range(0, len(pixels), size):
        tiles = lay_out(pixels[start : start + size], plan)
        judge(tiles, solve(tiles, plan), plan, out[start : start + size])
    return out[: len(pixels)]


def solve(tiles: Tiles, plan: Plan) -> Fit:
    """Find each pixel's solution by the plan's method."""
    fit = closed_form(tiles, plan)
    if plan.method == "search":
        fit.state[:] = proof.UNPROVEN
    index = np.flatnonzero(fit.state[: tiles.count] == proof.UNPROVEN)
    fit.state[index] = 0
    present = tiles.traits[index // TILE % len(tiles.traits), row.PRESENT, index % TILE]
    if plan.method == "concerto":
        _mend_closed_form(tiles, plan, fit, index[present == len(plan.rates)])
        index = index[(present > 0) & (present < len(plan.rates))]  # the chain needs every layer
    else:
        index = index[present > 0]
    if index.size:
        modes = search_range(tiles if index.size == tiles.count else tiles.take(index), plan)
        where = slice(tiles.count) if index.size == tiles.count else index
        fit.height[where], fit.cost[where] = modes.height[0], modes.cost[0]
        fit.odds[where], fit.state[where] = modes.rest, flag.SEARCHED
    return fit


def chain_heights(tiles: Tiles, plan: Plan) -> Array:
    """Run the plan's chain: for a stack in the paper's pattern, its first two stages."""
    height = aligned((len(tiles.cycles), TILE), plan.dtype)
    if isinstance(plan.chain, BeatChain):
        stages.paper_heights(tiles.cycles, *_chain_arrays(plan), height)
    else:
        surprises = aligned((len(plan.chain.gains), TILE), plan.dtype)
        stages.lattice_heights(tiles.cycles, *_chain_arrays(plan), surprises, height)
    return height


def closed_form(tiles: Tiles, plan: Plan, start: float = 0.0) -> Fit:
    """Run the chain, expecting heights near ``start``, then stage 3 and the proof."""
    height = chain_heights(tiles.shifted(start) if start else tiles, plan)
    if start:  # the chain works in the plan's geometry
        height += start / tiles.traits[:, row.INVERSE_SCALE]
    height = height.ravel()
    others = (aligned(height.shape, dtype) for dtype in (plan.dtype, np.float32, np.uint8))
    fit, rivals = Fit(height, *others), plan.rivals
    # Under heavy tails a rival may lie between the tabulated ones, where only a search finds it.
    weighs = plan.method == "concerto" or (plan.method == "auto" and not plan.noise.tail)
    proof.settle(
        *tiles.arrays, plan.model,
        rivals.shells, rivals.far_shells, rivals.nearest[: None if weighs else 0],
        min(1e-3, (1 - plan.min_probability) / 10), plan.method == "auto",
        *aligned((2, 1, 1, TILE), plan.dtype), *fit.tiled(),
    )  # fmt: skip
    return fit


def judge(tiles: Tiles, fit: Fit, plan: Plan, out: Estimate | None = None) -> Estimate:
    """Turn a fit into outputs, in ``out`` if that is given."""
    out, noise = out or Estimate.empty(tiles.count, plan), plan.noise
    # Heavy tails raise the cost's mean and spread alike, as does correlation between layers.
    score_scale = 1 / (moment_table(noise.tail)[MEAN_COST, -1] * noise.redundancy)
    log_width = 2 * plan.sharpness * math.log(plan.width)
    constants = (
        len(plan.rates), plan.centre, plan.min_probability, plan.sharpness,
        score_scale, math.sqrt(noise.variance_factor), log_width,
    )  # fmt: skip
    outputs = (values.reshape(-1, TILE) for values in vars(out).values())
    verdict.judge_tiles(*fit.tiled(), tiles.traits, tuple(map(float, constants)), *outputs)
    return out[: tiles.count]


@lru_cache(maxsize=8)
def _chain_arrays(plan: Plan) -> list[Array]:
    """Return the chain's arrays in the plan's precision, in the order its kernel takes them."""
    arrays = [value for value in vars(plan.chain).values() if isinstance(value, np.ndarray)]
    return [np.ascontiguousarray(a, plan.dtype if a.dtype.kind == "f" else np.intp) for a in arrays]


def _mend_closed_form(all_tiles: Tiles, plan: Plan, fit: Fit, index: Array) -> None:
    """Do what can be done without a search for closed-form heights that are unproven."""
    if not index.size:
        return
    tiles = all_tiles.take(index)
    # Near an end of the range noise wraps the first rounding. Chains that expect an end mend that.
    for start in (-0.35 * plan.width, 0.35 * plan.width):
        again = closed_form(tiles, plan, start)
        better = np.flatnonzero(again.cost[: index.size] < fit.cost[index] - 1e-3)
        for name in ("height", "cost", "odds"):
            getattr(fit, name)[index[better]] = getattr(again, name)[better]
