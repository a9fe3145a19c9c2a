"""Lay pixels out for the kernels: (pack, layer, pixel), in cycles about the range's middle.

An array that is the same for every pixel has a single pack, which all packs share.
"""

import ctypes
import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from insar_concerto.estimate.ambiguities import centred
from insar_concerto.estimate.noise.model import COHERENCE_STEPS, TAU, moment_polynomials
from insar_concerto.estimate.plan import Plan
from insar_concerto.estimate.simd import sums
from insar_concerto.estimate.simd.arithmetic import clip, wrap
from insar_concerto.estimate.simd.compiler import Array, formula, kernel
from insar_concerto.estimate.simd.lanes import (
    PACK,
    Lanes,
    anywhere,
    load,
    lookup,
    prefetch,
    sqrt,
    store,
    where,
)
from insar_concerto.estimate.simd.records import Samples

#: A wavenumber this many times the plan's largest is a fault in a geometry raster, not a baseline:
#: across the widest airborne swath, kz changes by a factor of four or so.
ABSURD_WAVENUMBER = 8


@dataclass(frozen=True)
class Pixels:
    """Observations as (layer, pixel) arrays. A NaN phase or wavenumber marks a gap."""

    phase: Array  #: radians
    coherence: Array | None = None
    wavenumbers: Array | None = None  #: where they differ from the plan's
    #: (pixel,) heights that the range is relative to, and whose phase is still in the data.
    origin: Array | None = None

    @property
    def are_alike(self) -> bool:
        """Whether all share the plan's geometry, noise and range."""
        return self.coherence is None and self.wavenumbers is None and self.origin is None

    def __len__(self) -> int:
        return int(self.phase.shape[1])

    def __getitem__(self, index: slice | Array) -> "Pixels":
        def cut(values: Any) -> Any:
            if values is None or isinstance(index, slice) or not values.flags.c_contiguous:
                return None if values is None else values[..., index]
            return values.take(np.flatnonzero(index) if index.dtype == bool else index, axis=-1)

        return Pixels(cut(self.phase), cut(self.coherence), cut(self.wavenumbers), cut(self.origin))

    def thinned(self, most: int) -> "Pixels":
        """Return at most so many of the pixels, evenly spaced."""
        return self[:: max(-(-len(self) // most), 1)]


@dataclass(frozen=True)
class Packs:
    """``count`` pixels, ready for the kernels."""

    samples: Samples
    count: int

    def take(self, index: Array) -> "Packs":
        """Gather some pixels into packs of their own."""
        total = len(self.samples.cycles)
        arrays = (a if len(a) < total else _taken(a, index) for a in self.samples)
        return Packs(Samples(*arrays), len(index))

    def cycles_from(self, metres: float) -> Array:
        """Return the phases as seen from another height."""
        cycles = self.samples.cycles
        cycles = cycles - self.samples.wavenumbers * cycles.dtype.type(metres)
        return np.asarray(cycles - np.rint(cycles))

    def per_pixel(self, array: Array, row: int) -> Array:
        """Return a row of one of the samples' arrays, with a value for each pixel."""
        values = np.broadcast_to(array[:, row], (len(self.samples.cycles), PACK))
        return values.ravel()[: self.count]

    def sum(self, row: int) -> Array:
        """Return one of the `sums`, with a value for each pixel."""
        return self.per_pixel(self.samples.sums, row)


def aligned(shape: tuple[int, ...], dtype: Any) -> Array:
    """Allocate an array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + 64, np.uint8)
    return np.ndarray(
        shape, dtype, raw.data, -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % 64
    )


def lay_out(pixels: Pixels, plan: Plan) -> Packs:
    """Convert observations, taking out the offsets and the phase of the range's middle."""
    cycles, complete = _cycles(pixels, plan)
    if complete and pixels.are_alike:
        return Packs(shared_samples(plan)._replace(cycles=cycles), len(pixels))
    own = plan.wavenumbers[:, None] if pixels.wavenumbers is None else pixels.wavenumbers
    wavenumbers = to_packs(own, plan.dtype)
    if pixels.wavenumbers is not None or pixels.origin is not None:
        origin = np.zeros(len(pixels)) if pixels.origin is None else pixels.origin
        absurd = ABSURD_WAVENUMBER * plan.stretch * np.abs(plan.wavenumbers).max()
        _remove_height(cycles, wavenumbers, to_packs(origin[None], plan.dtype), plan.centre, absurd)
    if pixels.coherence is None or plan.noise.by_coherence is None:
        weights = aligned(cycles.shape, plan.dtype)
        weights[:] = plan.noise.weights[:, None]
    else:
        weights = to_packs(pixels.coherence, plan.dtype)
        _to_weights(weights, plan.noise.by_coherence)
    _drop_missing(cycles, weights)
    return Packs(_with_sums(cycles, wavenumbers, weights, plan), len(pixels))


def _with_sums(cycles: Array, wavenumbers: Array, weights: Array, plan: Plan) -> Samples:
    """Work out the sums and the geometry that go with these wavenumbers and weights."""
    noise, geometry = plan.noise, _geometry(wavenumbers, plan)
    if plan.common_offset:
        # About their weighted mean, the wavenumbers tell of height alone and not of the offset.
        total = np.maximum(weights.sum(axis=1, keepdims=True), 1e-20)
        wavenumbers = wavenumbers - (weights * wavenumbers).sum(axis=1, keepdims=True) / total
        wavenumbers *= (weights > 0).sum(axis=1, keepdims=True) > 1
    totals = aligned((max(len(wavenumbers), len(weights)), sums.SUM_ROWS, PACK), plan.dtype)
    moments = moment_polynomials(noise.tail).astype(plan.dtype)
    sums.sum_noise(wavenumbers, weights, noise.weights, noise.tail, moments, totals)
    if plan.common_offset:
        totals[:, sums.EXPECTED_COST] -= 1
        totals[:, sums.LOG_EVIDENCE] += np.log(TAU * totals[:, sums.INVERSE_WEIGHT]) / 2
    return Samples(cycles, wavenumbers, weights, totals, geometry)


def _geometry(wavenumbers: Array, plan: Plan) -> Array:
    weights = plan.noise.weights
    if plan.common_offset:
        middle = np.average(wavenumbers, axis=1, weights=weights)
        wavenumbers = wavenumbers - middle[:, None].astype(plan.dtype)
    geometry = aligned((len(wavenumbers), sums.GEOMETRY_ROWS, PACK), plan.dtype)
    typical = centred(plan.wavenumbers, weights, plan.common_offset)
    sums.compare_geometry(
        wavenumbers, typical, weights, plan.common_offset, plan.stretch, plan.cycle, geometry
    )
    return geometry


def to_packs(values: Array, dtype: Any) -> Array:
    """Rearrange (row, pixel) as (pack, row, pixel), padded with the last pixel."""
    return _packed(values, dtype, 0.0, np.zeros(len(values)))[0]


def from_packs(packs: Array, count: int) -> Array:
    """Undo `to_packs`."""
    return packs.swapaxes(0, 1).reshape(packs.shape[1], len(packs) * PACK)[:, :count]


def _cycles(pixels: Pixels, plan: Plan) -> tuple[Array, bool]:
    """Return phase in cycles, and whether all is there."""
    height = plan.centre if pixels.wavenumbers is None and pixels.origin is None else 0.0
    return _packed(pixels.phase, plan.dtype, 1 / TAU, phase_shift(plan, height))


def phase_shift(plan: Plan, height: float) -> Array:
    """Return each layer's phase at a height, with its offset, in wrapped cycles."""
    shift = plan.wavenumbers * height + (0 if plan.offsets is None else plan.offsets)
    return np.asarray(shift - np.rint(shift))


def _packed(values: Array, dtype: Any, scale: float, shift: Array) -> tuple[Array, bool]:
    if values.dtype != dtype or values.strides[1] != values.itemsize:
        values = np.ascontiguousarray(values, dtype)
    whole, rest = divmod(values.shape[1], PACK)
    packs = aligned((whole + bool(rest), len(values), PACK), dtype)
    complete = copy_packs(values, scale, shift, packs[:whole])
    if rest:
        last = values[:, whole * PACK + np.minimum(np.arange(PACK), rest - 1)]
        complete &= copy_packs(np.ascontiguousarray(last), scale, shift, packs[whole:])
    return packs, complete


@lru_cache(maxsize=8)
def shared_samples(plan: Plan) -> Samples:
    """Return the one pack of wavenumbers, weights and sums that complete pixels share."""
    wavenumbers, weights = (
        to_packs(values[:, None], plan.dtype) for values in (plan.wavenumbers, plan.noise.weights)
    )
    return _with_sums(np.zeros_like(wavenumbers), wavenumbers, weights, plan)


def _taken(packs: Array, index: Array) -> Array:
    out = aligned((-(-len(index) // PACK), packs.shape[1], PACK), packs.dtype)
    _gather(packs.reshape(-1), packs.shape[1], index, out.reshape(-1))
    return out


@kernel
def copy_packs(values: Array, scale: float, shift: Array, packs: Array) -> bool:
    """Copy, and with a scale also shift and wrap; return whether every result is a number."""
    complete = True
    for i in range(len(values)):
        for t in range(len(packs)):
            prefetch(values, (i, (t + 32) * PACK))  # halves the wait for memory
            value = load(values, (i, t * PACK))
            if scale:
                value = wrap(value * scale - shift[i])
            store(packs, (t, i), value)
            complete &= not anywhere(~(value == value))
    return complete


@kernel
def _remove_height(
    cycles: Array, wavenumbers: Array, origin: Array, centre: float, absurd: float
) -> None:
    """Take out the phase of origin + centre. A sample without a sane wavenumber becomes missing."""
    for t in range(len(cycles)):
        height, at = load(origin, (t, 0)) + centre, min(t, len(wavenumbers) - 1)
        for i in range(cycles.shape[1]):
            f = load(wavenumbers, (at, i))
            rest = wrap(load(cycles, (t, i)) - wrap(f * height))
            store(cycles, (t, i), where(abs(f) <= absurd, rest, np.nan))
            store(wavenumbers, (at, i), where(abs(f) <= absurd, f, 0))


@formula
def weight_at(coherence: Lanes, table: Array, layer: int) -> Lanes:
    """Look a layer's weight up in `Noise.by_coherence`."""
    step = sqrt(clip(1 - coherence, 0.0, 1.0)) * (COHERENCE_STEPS - 1) + 0.5
    known = abs(coherence) < 2  # the table's last entry serves NaN and fill values
    return lookup(table, layer, where(known, step, COHERENCE_STEPS))


@kernel
def _to_weights(coherence: Array, table: Array) -> None:
    """Replace coherence by weight."""
    for t in range(len(coherence)):
        for i in range(coherence.shape[1]):
            store(coherence, (t, i), weight_at(load(coherence, (t, i)), table, i))


@kernel
def _drop_missing(cycles: Array, weights: Array) -> None:
    for t in range(len(cycles)):
        for i in range(cycles.shape[1]):
            value = load(cycles, (t, i))
            store(weights, (t, i), where(abs(value) <= 1, load(weights, (t, i)), 0))
            store(cycles, (t, i), where(abs(value) <= 1, value, 0))


@kernel
def _gather(packs: Array, rows: int, index: Array, out: Array) -> None:
    """Work on flat arrays with unsigned indices, which need no test for counting from the end."""
    lanes, size = np.uint64(PACK), np.uint64(rows * PACK)
    for k in range(len(out) // rows):
        source, target = np.uint64(index[min(k, len(index) - 1)]), np.uint64(k)
        source = source // lanes * size + source % lanes
        target = target // lanes * size + target % lanes
        for _ in range(rows):
            out[target] = packs[source]
            source, target = source + lanes, target + lanes
