"""Let neighbours settle which of its own modes an ambiguous pixel is in.

Heights are never averaged: a pixel only ever takes one of the solutions that its own phases
allow, and one that its own phases leave no doubt about is not touched.
"""

import numpy as np

from insar_concerto.estimate.plan import Plan
from insar_concerto.estimate.probability import (
    POOR_FIT_SCORE,
    SCORE_UNIT,
    judge,
)
from insar_concerto.estimate.search import search_range
from insar_concerto.estimate.simd import sums
from insar_concerto.estimate.simd.packing import Pixels, lay_out
from insar_concerto.estimate.simd.records import Estimate
from insar_concerto.estimate.solver import solve
from insar_concerto.estimate.verdict import LOW_COHERENCE_VARIANCE
from insar_concerto.flags import SEARCHED
from insar_concerto.spatial.votes import Ballots, choose

#: The constants here and in `votes` were tuned on the scenes of `benchmarks.random_scenes`.
_MODES = 5
#: Odds against a pixel's own best height below which it is clear, and stays.
_CLEAR_ODDS = 5e-4
#: Height difference, in cycles, at which a vote has fallen to nothing.
_REACH = 0.7
#: The noisiness above which a pixel of low coherence is faint, and the odds against it then.
_FAINT, _FAINT_ODDS = -2 * SCORE_UNIT, 0.1


def estimate_images(pixels: Pixels, shape: tuple[int, ...], plan: Plan) -> Estimate:
    """Solve pixels that form one or more images of ``shape``, with their neighbours' help."""
    packs = lay_out(pixels, plan)
    fit, count = solve(packs, plan), packs.count
    alone = judge(packs, fit, plan)
    index = np.flatnonzero(fit.odds[:count] > _CLEAR_ODDS)
    unclear = packs.take(index)
    modes = search_range(unclear, plan, _MODES)
    ballots = Ballots(
        pixel=index,
        heights=modes.height.T,
        log_odds=modes.log_odds(unclear, plan).T,
        rest=modes.rest,
        reach=_REACH * unclear.per_pixel(unclear.samples.geometry, sums.CYCLE),
    )
    expected = np.maximum(2 * packs.sum(sums.EXPECTED_COST) - 1, 1)
    fits = np.sqrt(2 * fit.cost[:count]) - np.sqrt(expected) < POOR_FIT_SCORE
    voice = fits & (packs.sum(sums.INFORMATION) > 0)
    choice, odds = choose(
        fit.height[:count].reshape(-1, *shape), voice.reshape(-1, *shape), ballots
    )

    each = np.arange(len(index))
    fit.height[index], fit.cost[index] = modes.height[choice, each], modes.cost[choice, each]
    # The modes of a pixel that is hardly more than noise need not hold its height at all.
    faint = (packs.sum(sums.MEAN_VARIANCE) > LOW_COHERENCE_VARIANCE) & (alone.noisiness > _FAINT)
    fit.odds[index], fit.state[index] = odds + _FAINT_ODDS * faint[index], SEARCHED
    return judge(packs, fit, plan)._replace(noisiness=alone.noisiness)
