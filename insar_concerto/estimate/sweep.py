"""The fastest way through pixels that are complete and share their geometry and noise.

The kernels are those of any other pixels. They run on slices that stay in a core's own cache,
with as little Python between them as can be.
"""

import numpy as np

from insar_concerto.estimate import calls, proof
from insar_concerto.estimate.compiler import Array
from insar_concerto.estimate.lanes import TILE
from insar_concerto.estimate.noise import TAU
from insar_concerto.estimate.plan import Plan
from insar_concerto.estimate.tiles import Pixels, aligned, copy_tiles, phase_shift, shared_tiles

_SLICE_SAMPLES = 2**17


def sweep(pixels: Pixels, plan: Plan, outputs: list[Array]) -> tuple[int, Array]:
    """Solve pixels from the first on; return how many, and those among them left unproven.

    It stops at missing data, and where so many are unproven that the work would be done twice.
    """
    phase, layers = pixels.phase, len(plan.rates)
    size = max(_SLICE_SAMPLES // (layers * TILE), 32)
    count = len(pixels) // (size * TILE)
    plain = phase.dtype == plan.dtype and phase.strides[1] == phase.itemsize and pixels.are_alike
    if not plain or not count or plan.method == "search":
        return 0, np.zeros(0, np.intp)
    cycles = aligned((size, layers, TILE), plan.dtype)
    data, shift = (cycles, *shared_tiles(plan).arrays[1:]), phase_shift(plan, plan.centre)
    fit = [aligned((size, TILE), dtype) for dtype in (plan.dtype, plan.dtype, np.float32)]
    states = aligned((count, size, TILE), np.uint8)
    slices = zip(*(values[: states.size].reshape(states.shape) for values in outputs), strict=True)
    chain, settle, judge = calls.chain(plan), calls.settle(plan), calls.judge(plan)
    done = 0
    for state, out in zip(states, slices, strict=True):
        if not copy_tiles(phase[:, done : done + state.size], 1 / TAU, shift, cycles):
            break
        chain(cycles, fit[0])
        settle(data, [*fit, state])
        if np.count_nonzero(state) > state.size / 4:
            break
        judge([*fit, state], data[3], list(out))
        done += state.size
    return done, np.flatnonzero(states.ravel()[:done] == proof.UNPROVEN)
