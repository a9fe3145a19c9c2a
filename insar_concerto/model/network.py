"""From pairs to images. Noise and atmosphere belong to the images, so that is where we work.

A redundant network is reduced to one phase an image, as phase linking does (Monti Guarnieri and
Tebaldini 2008). A pair that shares no image with another stays a layer as it is.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from insar_concerto.estimate.joint.phasors import padded, phasor
from insar_concerto.estimate.noise.model import TAU
from insar_concerto.estimate.simd.arithmetic import angle, wrap
from insar_concerto.estimate.simd.compiler import Array, formula, kernel
from insar_concerto.estimate.simd.lanes import PACK, fill, load, store, where
from insar_concerto.estimate.simd.packing import aligned

#: Steps of least squares on the closure. A fourth changes the phases by under 0.02 rad.
_STEPS = 3
#: How far a pixel's own weights may exceed the typical ones in a step. Past 2 it would diverge.
_MOST_WEIGHT = 1.5
#: Pixels from which the pairs' own constants are found.
_SAMPLE = 512


@dataclass(frozen=True)
class Linked:
    """The layers of some pixels."""

    cycles: Array
    weights: Array
    #: (pixel,) variance of a pair's phase that belongs to no image, from the closure.
    closure: Array
    #: (pair,) cycles that were taken out of the pairs so that they close.
    constants: Array


@dataclass(frozen=True, eq=False)
class Network:
    """Which layers each pair is made of."""

    #: (pair, layer): +1 and −1 for a pair's two images, or a single +1 if it is a layer itself.
    incidence: Array
    #: As `Model.parts`.
    parts: Array
    #: (layer,) datetime64[ns] and degrees Celsius of each image. They are NaT and NaN for a pair
    #: that stands alone, and where the stack does not say.
    dates: Array
    temperatures: Array
    #: (pair,) −1 where a pair's phase is its reference's less its secondary's, and else 1.
    signs: Array | None = None

    @classmethod
    def of(cls, incidence: Array, parts: Array) -> "Network":
        """Return the network that knows nothing of its images."""
        unknown = np.full(len(parts), np.nan)
        return cls(incidence, parts, np.full(len(parts), np.datetime64("NaT", "ns")), unknown)

    @classmethod
    def unlinked(cls, count: int, common_phase: bool = False) -> "Network":
        """Return the network in which every pair is a layer."""
        return cls.of(np.eye(count), np.full(count, int(common_phase)))

    @classmethod
    def of_pairs(cls, pairs: Sequence[tuple[Hashable, Hashable]]) -> "Network":
        """Return the network of pairs whose phase is the second image's less the first's."""
        names = {name: i for i, name in enumerate(dict.fromkeys(n for pair in pairs for n in pair))}
        first, second = np.array([[names[name] for name in pair] for pair in pairs]).T
        links = coo_array((1.0 * (first != second), (first, second)), (len(names),) * 2).tocsr()
        links.eliminate_zeros()
        part = connected_components(links, directed=False)[1]
        degree = np.bincount(np.append(first, second))
        linked = (first != second) & (np.bincount(part)[part[first]] > 2)
        lone = np.flatnonzero(~linked)
        images: list[int] = []
        parts = [0] * len(lone)
        for number, label in enumerate(np.unique(part[first[linked]]), 1):
            # From the best connected image outwards, each is reached from those before it.
            root = np.argmax(degree * (part == label))
            order = breadth_first_order(links, root, directed=False, return_predecessors=False)
            images, parts = [*images, *order], [*parts, *[number] * len(order)]
        layer = np.zeros(len(names), int)
        layer[images] = len(lone) + np.arange(len(images))
        incidence = np.zeros((len(pairs), len(parts)))
        incidence[lone, np.arange(len(lone))] = 1
        incidence[linked, layer[second[linked]]], incidence[linked, layer[first[linked]]] = 1, -1
        return cls.of(incidence, np.array(parts))

    @cached_property
    def is_linked(self) -> Array:
        """(pair,) whether a pair is the difference of two layers."""
        return np.asarray((self.incidence < 0).any(axis=1))

    @cached_property
    def series_dates(self) -> Array:
        """The different dates of the layers, ascending."""
        return np.unique(self.dates[~np.isnat(self.dates)])

    def of_images(self, ends: Array, unknown: Any) -> Array:
        """Turn (2, pair) values of the references and the secondaries into one for each layer."""
        start, end = ends if self.signs is None else np.where(self.signs > 0, ends, ends[::-1])
        values, linked = np.full(len(self.parts), unknown), self.is_linked
        values[self.incidence.argmin(axis=1)[linked]] = start[linked]
        values[self.incidence.argmax(axis=1)[linked]] = end[linked]
        return values

    @property
    def loops(self) -> int:
        """The number of pairs beyond those that it takes to connect the images."""
        if not self.is_linked.any():
            return 0
        return len(self.incidence) - len(self.parts) + int(self.parts.max())

    @cached_property
    def inverse(self) -> Array:
        """(layer, pair): the least-squares value of each layer, given one for each pair."""
        return np.linalg.pinv(self.incidence)

    def link(self, cycles: Array, weights: Array) -> Linked:
        """Reduce (pair, pixel) phases and weights to the layers.

        Pairs that were each referred to a pixel of their own do not close. Their constants are
        found on the pixels of most weight, starting from the phases of the very best.
        """
        if not self.is_linked.any():
            return Linked(cycles, weights, np.zeros(cycles.shape[1]), np.zeros(len(cycles)))
        stride = max(cycles.shape[1] // (8 * _SAMPLE), 1)
        typical = weights[:, ::stride].mean(axis=1, dtype=float)
        if not self.loops:
            return self.link_with(cycles, weights, typical, np.zeros(len(cycles)))
        best = stride * np.argsort(-np.sqrt(weights[:, ::stride]).sum(axis=0))[:_SAMPLE]
        phase, weight = cycles[:, best], weights[:, best]
        starts = [np.zeros(len(cycles)), *phase[:, :: max(len(best) // 4, 1)].T]
        trials = (self.link_with(phase, weight, typical, start) for start in starts)
        trial = min(trials, key=lambda linked: np.quantile(linked.closure, 0.25))
        for _ in range(2):
            left = phase - trial.constants[:, None] - self.incidence @ trial.cycles
            mean = np.sum(weight * np.exp(1j * TAU * left), axis=1)
            trial = self.link_with(phase, weight, typical, trial.constants + np.angle(mean) / TAU)
        return self.link_with(cycles, weights, typical, trial.constants)

    def link_with(self, cycles: Array, weights: Array, typical: Array, constants: Array) -> Linked:
        """Link with each pair's typical weight and constant given, so no pixel bears on another."""
        if not self.is_linked.any():
            return self.link(cycles - constants.astype(np.float32)[:, None], weights)
        typical = np.maximum(typical, 1e-3 * typical.max() + 1e-9)
        layer, pair = np.nonzero(self.incidence.T)
        sign = self.incidence[pair, layer]
        ends = np.array([self.incidence.argmin(axis=1), self.incidence.argmax(axis=1)])
        laplacian = (self.incidence.T * typical) @ self.incidence
        links = _Links(
            starts=np.searchsorted(layer, np.arange(len(self.parts) + 1)),
            pair=np.ascontiguousarray(pair),
            sign=sign.astype(np.float32),
            other=np.where(self.is_linked[pair], ends[(sign < 0).astype(int), pair], -1),
            parts=self.parts,
            typical=typical.astype(np.float32),
            constants=constants.astype(np.float32),
            inverse=np.linalg.pinv(laplacian, 1e-9, hermitian=True).astype(np.float32),
        )
        count, data = cycles.shape[1], (padded(cycles), padded(weights))
        out = np.empty((2, len(self.parts), data[0].shape[1]), np.float32)
        closure = np.zeros(out.shape[2], np.float32)
        scratch = aligned((4, len(self.parts), PACK), np.float32)
        _link_packs(data, links, _STEPS if self.loops else 0, scratch, out, closure)
        closure /= max(self.loops, 1)
        return Linked(out[0, :, :count], out[1, :, :count], closure[:count], constants)


class _Links(NamedTuple):
    """For each layer, its entries from ``starts[layer]`` on: one for each pair that it is in."""

    starts: Array
    pair: Array
    sign: Array
    other: Array  #: the pair's other layer, or −1
    parts: Array
    typical: Array  #: (pair,) weights
    constants: Array
    inverse: Array  #: (layer, layer) of the normal matrix with the typical weights


#: Rows of the scratch space. An image that no pair has reached yet has no weight.
_PHASE, _WEIGHT, _PULL, _BEGUN = range(4)


@formula
def _spread_outwards(data: tuple[Array, Array], p: int, links: _Links, scratch: Array) -> None:
    """Give each image the circular mean of what its pairs with images already reached say."""
    zero = fill(load(data[0], (0, p)), 0)
    for layer in range(len(links.parts)):
        sines = cosines = total = present = support = zero
        for e in range(links.starts[layer], links.starts[layer + 1]):
            pair, other = links.pair[e], links.other[e]
            weight = load(data[1], (pair, p))
            phase = links.sign[e] * (load(data[0], (pair, p)) - links.constants[pair])
            total += weight
            present += where(weight > 0, zero + 1, 0)
            if other < 0:
                store(scratch, (_PHASE, layer), phase)
                store(scratch, (_WEIGHT, layer), weight)
            else:
                weight = where(load(scratch, (_WEIGHT, other)) > 0, weight, 0)
                sin, cos = phasor(phase + load(scratch, (_PHASE, other)))
                sines, cosines = sines + weight * sin, cosines + weight * cos
                support += weight
        if links.parts[layer]:
            # A pair's variance is that of two images. The first image with data is its part's root.
            begun = load(scratch, (_BEGUN, links.parts[layer]))
            reached = (support > 0) | ((total > 0) & (begun == 0))
            store(scratch, (_PHASE, layer), where(support > 0, angle(sines, cosines), 0))
            store(scratch, (_WEIGHT, layer), where(reached, 2 * total / present, 0))
            store(scratch, (_BEGUN, links.parts[layer]), where(reached, 1, begun))


@formula
def _close(
    data: tuple[Array, Array], p: int, links: _Links, scratch: Array, closure: Array
) -> None:
    """Take one step of least squares on the sines of the pairs' residuals."""
    layers = len(links.parts)
    ratio = present = squares = zero = fill(load(data[0], (0, p)), 0)
    for pair in range(len(links.typical)):
        ratio += load(data[1], (pair, p))
        present += where(load(data[1], (pair, p)) > 0, zero + links.typical[pair], 0)
    ratio = present / (ratio + 1e-20)
    for layer in range(layers):
        store(scratch, (_PULL, layer), zero)
    for layer in range(layers):
        for e in range(links.starts[layer], links.starts[layer + 1]):
            pair, other = links.pair[e], links.other[e]
            if other >= 0 and links.sign[e] > 0:
                fitted = load(scratch, (_PHASE, layer)) - load(scratch, (_PHASE, other))
                residual = wrap(load(data[0], (pair, p)) - links.constants[pair] - fitted)
                weight, most = ratio * load(data[1], (pair, p)), _MOST_WEIGHT * links.typical[pair]
                weight = where(load(scratch, (_WEIGHT, layer)) > 0, weight, 0)
                pull = where(weight < most, weight, most) * phasor(residual)[0] * (1 / TAU)
                store(scratch, (_PULL, layer), load(scratch, (_PULL, layer)) + pull)
                store(scratch, (_PULL, other), load(scratch, (_PULL, other)) - pull)
                squares += where(weight > 0, residual * residual, 0)
    for layer in range(layers):
        phase = load(scratch, (_PHASE, layer))
        for other in range(layers):
            phase += links.inverse[layer, other] * load(scratch, (_PULL, other))
        store(scratch, (_PHASE, layer), phase)
    store(closure, (p,), squares)


@kernel
def _link_packs(
    data: tuple[Array, Array], links: _Links, steps: int, scratch: Array, out: Array, closure: Array
) -> None:
    for p in range(0, len(closure), PACK):
        for layer in range(len(links.parts)):
            for row in range(len(scratch)):
                store(scratch, (row, layer), fill(load(closure, (p,)), 0))
        for _ in range(2):  # the second time reaches images behind a missing one
            _spread_outwards(data, p, links, scratch)
        for _ in range(max(steps, 1)):
            _close(data, p, links, scratch, closure)
        for layer in range(len(links.parts)):
            store(out, (0, layer, p), wrap(load(scratch, (_PHASE, layer))))
            store(out, (1, layer, p), load(scratch, (_WEIGHT, layer)))
