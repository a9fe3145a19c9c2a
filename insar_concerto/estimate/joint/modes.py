"""From starting values to the local best fits, the *modes*, by weighted least squares."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from insar_concerto.estimate.joint.phasors import half_angle, padded, phasor
from insar_concerto.estimate.model import Model
from insar_concerto.estimate.noise.model import TAU
from insar_concerto.estimate.simd.arithmetic import HUGE, angle, at_least, log
from insar_concerto.estimate.simd.compiler import Array, formula, kernel
from insar_concerto.estimate.simd.lanes import PACK, Lanes, fill, load, store, where
from insar_concerto.estimate.simd.packing import aligned

#: Newton steps. From within half a grid step, two leave under a tenth of a standard deviation.
_STEPS = 2
#: Cycles. A step of this size costs as much as one unit of χ², which keeps a fit from running off
#: along a direction that the layers hardly see.
_DAMPING_CYCLES = 0.5
#: Two modes are one if their phases differ by less than this, in cycles, root mean square.
#: A main lobe of the periodogram is about as wide.
SAME_MODE = 0.12


@dataclass(frozen=True)
class Modes:
    """Each pixel's local best fits."""

    values: Array  #: (column, mode, pixel): the unknowns, then the common phases
    cost: Array  #: (mode, pixel); HUGE for a mode that repeats an earlier one
    #: (unknown, pixel), if the weights are right.
    variance: Array
    #: (pixel,) ln of the volume that the fit's uncertainty fills among all the columns.
    log_volume: Array

    def chosen(self, choice: Array) -> tuple[Array, Array]:
        """Return the values and the cost of one mode of each pixel."""
        pixels = np.arange(len(choice))
        return self.values[:, choice, pixels], self.cost[choice, pixels]


class _Problem(NamedTuple):
    cycles: Array
    weights: Array
    columns: Array  #: (layer, column), with the unknowns in units of their cycles
    part_starts: Array
    metric: Array  #: (unknown, unknown): turns a change of the unknowns into a mean square phase


class _Workspace(NamedTuple):
    inverse: Array  #: (column, column, lane)
    pull: Array  #: (column, lane)


def fit_modes(cycles: Array, weights: Array, model: Model, starts: Array) -> Modes:
    """Descend from (unknown, mode, pixel) ``starts``."""
    (unknowns, count, pixels), columns = starts.shape, model.columns.shape[1]
    units = np.append(model.cycles, np.ones(columns - unknowns))
    centred = model.centred * model.cycles
    problem = _Problem(
        padded(cycles),
        padded(weights),
        np.ascontiguousarray(model.columns * units, np.float32),
        np.searchsorted(model.parts, np.arange(model.parts.max() + 2)),
        np.ascontiguousarray(centred.T @ centred / model.layers, np.float32),
    )
    size, scale = problem.cycles.shape[1], units.astype(np.float32)[:, None, None]
    values = np.zeros((columns, count, size), np.float32)
    np.divide(starts, scale[:unknowns], out=values[:unknowns, :, :pixels], casting="unsafe")
    cost, spread = np.empty((count, size), np.float32), np.empty((unknowns + 1, size), np.float32)
    shapes = (columns, columns, PACK), (columns, PACK)
    _fit(
        problem, _Workspace(*(aligned(shape, np.float32) for shape in shapes)), values, cost, spread
    )
    values *= scale
    return Modes(
        values[..., :pixels],
        cost[:, :pixels],
        spread[:unknowns, :pixels] * scale[:unknowns, 0] ** 2,
        spread[unknowns, :pixels] + np.float32(np.log(units).sum()),
    )


def residuals_of(cycles: Array, model: Model, values: Array) -> Array:
    """Return wrapped (layer, pixel) residuals, given the first rows of (column, pixel) values."""
    columns = np.ascontiguousarray(model.columns[:, : len(values)], np.float32)
    shape = np.broadcast_shapes(np.shape(cycles), (model.layers, values.shape[1]))
    values = np.array(np.broadcast_to(values, (len(values), shape[1])), np.float32, order="C")
    residuals = np.empty(shape, np.result_type(cycles, np.float32))
    for layer, column, out in zip(np.broadcast_to(cycles, shape), columns, residuals, strict=True):
        out[:] = layer  # one layer at a time stays in cache
        _take_out(column, values, out)
    return residuals


@kernel
def _take_out(column: Array, values: Array, cycles: Array) -> None:
    """Subtract the model from one layer's (pixel,) cycles, and wrap them."""
    for k in range(len(column)):
        factor, row = column[k], values[k]
        for p in range(len(cycles)):
            cycles[p] -= factor * row[p]
    for p in range(len(cycles)):
        cycles[p] -= np.rint(cycles[p])


@formula
def _invert_normal_matrix(problem: _Problem, p: int, damping: float, inverse: Array) -> Lanes:
    """Invert AᵀWA + damping by Gauss–Jordan elimination; return ln of its determinant."""
    columns, size = problem.columns, len(inverse)
    log_determinant = zero = fill(load(problem.weights, (0, p)), 0)
    for j in range(size):
        for k in range(j + 1):
            total = zero
            for i in range(len(columns)):
                total += load(problem.weights, (i, p)) * (columns[i, j] * columns[i, k])
            if j == k:  # a millionth is what float32 can resolve
                total = total * (1 + 1e-6) + damping
            store(inverse, (j, k), total)
            store(inverse, (k, j), total)
    for j in range(size):
        pivot = at_least(load(inverse, (j, j)), damping)
        log_determinant += log(pivot)
        store(inverse, (j, j), zero + 1)
        for k in range(size):
            store(inverse, (j, k), load(inverse, (j, k)) / pivot)
        for row in range(size):
            if row != j:
                factor = load(inverse, (row, j))
                store(inverse, (row, j), zero)
                for k in range(size):
                    store(
                        inverse, (row, k), load(inverse, (row, k)) - factor * load(inverse, (j, k))
                    )
    return log_determinant


@formula
def _residual(problem: _Problem, values: Array, m: int, p: int, i: int) -> Lanes:
    residual = load(problem.cycles, (i, p))
    for k in range(len(values)):
        residual -= problem.columns[i, k] * load(values, (k, m, p))
    return residual


@formula
def _start_common_phases(problem: _Problem, values: Array, m: int, p: int) -> None:
    """Set each part's common phase to the circular mean of its residuals."""
    starts = problem.part_starts
    for part in range(1, len(starts) - 1):
        sines = cosines = fill(load(problem.cycles, (0, p)), 0)
        for i in range(starts[part], starts[part + 1]):
            sin, cos = phasor(_residual(problem, values, m, p, i))
            sines += sin * load(problem.weights, (i, p))
            cosines += cos * load(problem.weights, (i, p))
        store(values, (len(problem.metric) + part - 1, m, p), angle(sines, cosines))


@formula
def _newton_step(problem: _Problem, scratch: _Workspace, values: Array, m: int, p: int) -> None:
    """θ += (AᵀWA)⁻¹·AᵀW·sin(2πr) / (2π·γ), where γ is the weighted mean of cos 2πr."""
    agreement = total = zero = fill(load(problem.cycles, (0, p)), 0)
    for k in range(len(values)):
        store(scratch.pull, (k,), zero)
    for i in range(len(problem.columns)):
        sin, cos = phasor(_residual(problem, values, m, p, i))
        weight = load(problem.weights, (i, p))
        agreement += weight * cos
        total += weight
        for k in range(len(values)):
            store(
                scratch.pull, (k,), load(scratch.pull, (k,)) + problem.columns[i, k] * weight * sin
            )
    gain = (1 / TAU) / at_least(agreement / total, 0.6)  # a poor fit must not overshoot
    for j in range(len(values)):
        step = zero
        for k in range(len(values)):
            step += load(scratch.inverse, (j, k)) * load(scratch.pull, (k,))
        store(values, (j, m, p), load(values, (j, m, p)) + gain * step)


@formula
def _cost(problem: _Problem, values: Array, m: int, p: int) -> Lanes:
    """Return a mode's cost, or HUGE where it is one of the modes before it."""
    cost = zero = fill(load(problem.cycles, (0, p)), 0)
    for i in range(len(problem.columns)):
        sin, _ = half_angle(_residual(problem, values, m, p, i))
        cost += load(problem.weights, (i, p)) * sin * sin
    cost *= 1 / np.pi**2
    for earlier in range(m):
        distance = zero
        for j in range(len(problem.metric)):
            apart = load(values, (j, m, p)) - load(values, (j, earlier, p))
            for k in range(len(problem.metric)):
                other = load(values, (k, m, p)) - load(values, (k, earlier, p))
                distance += problem.metric[j, k] * apart * other
        cost = where(distance < SAME_MODE**2, HUGE, cost)
    return cost


@kernel
def _fit(problem: _Problem, scratch: _Workspace, values: Array, cost: Array, spread: Array) -> None:
    unknowns = len(problem.metric)
    for p in range(0, cost.shape[1], PACK):
        _invert_normal_matrix(problem, p, 1e-4, scratch.inverse)
        for k in range(unknowns):
            store(spread, (k, p), load(scratch.inverse, (k, k)))
        log_determinant = _invert_normal_matrix(problem, p, _DAMPING_CYCLES**-2, scratch.inverse)
        store(spread, (unknowns, p), 0.5 * (len(values) * np.log(TAU) - log_determinant))
        for m in range(len(cost)):
            _start_common_phases(problem, values, m, p)
            for _ in range(_STEPS):
                _newton_step(problem, scratch, values, m, p)
            store(cost, (m, p), _cost(problem, values, m, p))
