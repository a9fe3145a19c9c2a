"""The closed form for several unknowns (Kampes 2006): a `lattice` chain, then single layers."""

from typing import NamedTuple

import numpy as np

from insar_concerto.estimate import lattice
from insar_concerto.estimate.joint.phasors import padded
from insar_concerto.estimate.model import Model
from insar_concerto.estimate.simd.arithmetic import wrap
from insar_concerto.estimate.simd.compiler import Array, kernel
from insar_concerto.estimate.simd.lanes import PACK, fill, load, store
from insar_concerto.estimate.simd.packing import aligned


class Chain(NamedTuple):
    """The steps of `lattice.Bootstrap`, and those of the layers that are rounded singly."""

    combined: Array  #: the layers that the combinations draw on
    combinations: Array  #: (step, combined layer) integers
    coupling: Array  #: (step, earlier step): how an earlier surprise shifts this step's guess
    singles: Array  #: the other layers, the best foreseen first
    columns: Array  #: (layer, column) of the model
    gains: Array  #: (step or single, column): the change in the values for a cycle of surprise
    success_rate: float


def make_chain(model: Model, weights: Array, reach: Array) -> Chain:
    """Return the best chain for layers of these weights, and unknowns within ± ``reach``."""
    common = np.full(model.columns.shape[1] - model.unknowns, lattice.UNKNOWN_OFFSET_CYCLES)
    prior_std = np.append(reach / np.sqrt(3), common)
    # From the layers that the ranges turn least, to an even spread.
    subsets = lattice.subsets(
        weights, np.linalg.norm(model.centred * reach, axis=1), (np.inf, 3, 1)
    )
    options = (_chain(model, weights, prior_std, some) for some in subsets)
    return max(options, key=lambda chain: chain.success_rate)


def run_chain(cycles: Array, chain: Chain) -> Array:
    """Return the (column, pixel) values. Every layer must be present."""
    data = padded(cycles)
    values = np.zeros((chain.columns.shape[1], data.shape[1]), np.float32)
    _run(data, chain, aligned((len(chain.combined), PACK), np.float32), values)
    return values[:, : cycles.shape[1]]


def _chain(model: Model, weights: Array, prior_std: Array, combined: Array) -> Chain:
    steps = lattice.bootstrap(model.columns[combined], weights[combined], prior_std)
    singles, single_gains, leaps = _order_singles(model, weights, steps.covariance, combined)
    return Chain(
        combined=combined,
        combinations=np.ascontiguousarray(steps.combinations, np.float32),
        coupling=np.ascontiguousarray(steps.coupling, np.float32),
        singles=np.array(singles, np.intp),
        columns=np.ascontiguousarray(model.columns, np.float32),
        gains=np.array([*steps.gains, *single_gains], np.float32),
        success_rate=lattice.success_rate(steps.deviations, leaps),
    )


def _order_singles(
    model: Model, weights: Array, covariance: Array, combined: Array
) -> tuple[list[int], list[Array], list[float]]:
    """Run a Kalman filter over the other layers; return their order, gains and deviations."""
    left = np.setdiff1d(np.arange(model.layers), combined)
    singles, gains, leaps = [], [], []
    while left.size:
        rows = model.columns[left]
        variances = np.maximum(np.einsum("lj,jk,lk->l", rows, covariance, rows), 0)
        best = int(np.argmin(variances + 1 / weights[left]))
        gain = covariance @ rows[best] / (variances[best] + 1 / weights[left[best]])
        covariance = covariance - np.outer(gain, rows[best] @ covariance)
        singles.append(int(left[best]))
        gains.append(gain)
        leaps.append(float(np.sqrt(variances[best])))
        left = np.delete(left, best)
    return singles, gains, leaps


@kernel
def _run(cycles: Array, chain: Chain, surprises: Array, values: Array) -> None:
    """eₖ = ⟨zₖ·φ − Σ Lₖⱼeⱼ⟩ for a combination, eₖ = ⟨φᵢ − aᵢ·θ⟩ for a single, and θ += gₖeₖ."""
    steps = len(chain.combined)
    for p in range(0, cycles.shape[1], PACK):
        for k in range(len(chain.gains)):
            if k < steps:
                phase = fill(load(cycles, (0, p)), 0)
                for j in range(steps):
                    phase += chain.combinations[k, j] * load(cycles, (chain.combined[j], p))
                for j in range(k):
                    phase -= chain.coupling[k, j] * load(surprises, (j,))
                store(surprises, (k,), wrap(phase))
            else:
                layer = chain.singles[k - steps]
                phase = load(cycles, (layer, p))
                for c in range(len(values)):
                    phase -= chain.columns[layer, c] * load(values, (c, p))
            surprise = wrap(phase)
            for c in range(len(values)):
                store(values, (c, p), load(values, (c, p)) + chain.gains[k, c] * surprise)
