"""The closed form for arcs and for the pixels after them, and where it can be trusted."""

from typing import NamedTuple

import numpy as np

from insar_concerto.estimate.joint import rivals
from insar_concerto.estimate.joint.chain import run_chain
from insar_concerto.estimate.joint.evidence import LEVELS, weigh_modes
from insar_concerto.estimate.joint.modes import Modes, fit_modes
from insar_concerto.estimate.joint.solver import JointPlan
from insar_concerto.estimate.simd.compiler import Array

#: The most odds that may be left with rivals that were not searched: a hundredth of those of a
#: reliable pixel.
TOLERANCE = 1e-4
#: The closed form costs about a quarter of a search, so it must settle this share of a sample of
#: this size to be worth running.
_WORTHWHILE, _SAMPLE = 0.25, 256


class ClosedForm(NamedTuple):
    """The fits of some arcs or pixels."""

    values: Array  #: (unknown, pixel)
    odds: Array  #: that some rival within the reach is the right one


def solve_by_chain(cycles: Array, weights: Array, plan: JointPlan) -> ClosedForm:
    """Descend from the lattice chain's values and from zero, and judge the better fit.

    ``cycles`` and ``weights`` are (layer, pixel), about what the neighbours lead one to expect.
    """
    model, chained = plan.model, run_chain(cycles, plan.chain)[: plan.model.unknowns]
    modes = fit_modes(cycles, weights, model, np.stack([chained, 0 * chained], axis=1))
    values, cost = modes.chosen(modes.cost.argmin(axis=0))
    best = Modes(values[:, None], cost[None], modes.variance, modes.log_volume)
    log_prior = np.full((1, len(cost)), -np.log(np.prod(2 * plan.reach)), np.float32)
    any_noise = np.full(len(LEVELS) + 1, 1 / (len(LEVELS) + 1))
    by_level = weigh_modes(best, weights, log_prior, plan.redundancy, any_noise).by_level

    distance = rivals.least_distance(weights, plan.weights, plan.nearest_rival)
    distance *= np.all(np.abs(values[: model.unknowns]) <= plan.reach[:, None], axis=0)
    freedom = np.count_nonzero(weights, axis=0) - len(values)
    residuals = rivals.Residuals(np.sqrt(cost), distance, np.maximum(freedom / plan.redundancy, 1))
    odds = plan.rival_count * rivals.odds_of_a_rival(residuals, by_level, plan.redundancy)
    return ClosedForm(values[: model.unknowns], np.nan_to_num(odds, nan=1.0))


def where_it_pays(cycles: Array, weights: Array, plan: JointPlan) -> ClosedForm | None:
    """Return the closed form, or None if the method or a sample says to search everything."""
    if plan.method == "search" or (plan.method == "auto" and cycles.shape[1] < 4 * _SAMPLE):
        return None
    some = np.s_[:, :: cycles.shape[1] // _SAMPLE + 1]
    settled = solve_by_chain(cycles[some], weights[some], plan).odds < TOLERANCE
    if plan.method == "auto" and settled.mean() < _WORTHWHILE:
        return None
    return solve_by_chain(cycles, weights, plan)
