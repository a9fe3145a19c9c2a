"""The kernels with a plan's constants bound to them. Each binding has scratch space of its own."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from insar_concerto.estimate import proof, stages, verdict
from insar_concerto.estimate.chains import BeatChain
from insar_concerto.estimate.compiler import Array
from insar_concerto.estimate.lanes import TILE
from insar_concerto.estimate.noise import MEAN_COST, moment_table
from insar_concerto.estimate.plan import Plan
from insar_concerto.estimate.tiles import aligned


def chain(plan: Plan) -> Callable[[Array, Array], None]:
    """Return ``run(cycles, heights)``: for the paper's pattern, its first two stages."""
    arrays = _chain_arrays(plan)
    if isinstance(plan.chain, BeatChain):
        return lambda cycles, heights: stages.paper_heights(cycles, *arrays, heights)
    arrays = (*arrays, aligned((len(plan.chain.gains), TILE), plan.dtype))
    return lambda cycles, heights: stages.lattice_heights(cycles, *arrays, heights)


def settle(plan: Plan) -> Callable[[stages.Data, list[Array]], None]:
    """Return ``run(data, fit)``: stage 3 and the proof."""
    # Under heavy tails a rival may lie between the tabulated ones, where only a search finds it.
    weighs, rivals = plan.method == "concerto" or not plan.noise.tail, plan.rivals
    constants = (
        plan.model, rivals.shells, rivals.far_shells, rivals.nearest[: None if weighs else 0],
        min(1e-3, (1 - plan.min_probability) / 10), plan.method == "auto",
        *aligned((2, 1, 1, TILE), plan.dtype),
    )  # fmt: skip
    return lambda data, fit: proof.settle(*data, *constants, *fit)


def judge(plan: Plan) -> Callable[[list[Array], Array, list[Array]], None]:
    """Return ``run(fit, traits, outputs)``."""
    noise = plan.noise
    # Heavy tails raise the cost's mean and spread alike, as does correlation between layers.
    score_scale = 1 / (moment_table(noise.tail)[MEAN_COST, -1] * noise.redundancy)
    log_width = 2 * plan.sharpness * math.log(plan.width)
    values = (
        len(plan.rates), plan.centre, plan.min_probability, plan.sharpness,
        score_scale, math.sqrt(noise.variance_factor), log_width,
    )  # fmt: skip
    constants = tuple(map(float, values))
    return lambda fit, traits, outputs: verdict.judge_tiles(*fit, traits, constants, *outputs)


@lru_cache(maxsize=8)
def _chain_arrays(plan: Plan) -> tuple[Array, ...]:
    """Return the chain's arrays in the plan's precision, in the order its kernel takes them."""
    arrays = [value for value in vars(plan.chain).values() if isinstance(value, np.ndarray)]
    return tuple(
        np.ascontiguousarray(a, plan.dtype if a.dtype.kind == "f" else np.intp) for a in arrays
    )
