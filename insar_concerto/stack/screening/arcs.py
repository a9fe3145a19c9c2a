"""Choose from a sample the pixels that hold signal, and short arcs between them.

On a short arc the atmosphere and each layer's constant cancel. Only the phase is used, so the
choice works alike for multilooked pixels, scatterers and points, with or without coherence.
"""

from dataclasses import dataclass

import numpy as np

from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.stack.scene import Scene, wrapped_phase
from insar_concerto.stack.survey import Survey

#: Pixels that are compared with each other, and the most layers that they are compared in.
_GROUP, _COMPARED_LAYERS = 64, 32
#: Arcs join each node to those this many places on. In a dense image that is 1 to 12 pixels.
_LAGS = (1, 4, 16, 64)
#: Arcs between neighbours, which show noise; arcs whose ends differ most, as across walls; and
#: arcs of any length, which show slopes of velocity. A mean cosine is then known to about 0.05.
_PLAIN_ARCS, _UNLIKE_ARCS, _ANY_ARCS = 160, 192, 128


@dataclass(frozen=True, eq=False)
class Arcs:
    """Arcs in their order on the ground, so that a run of them lies in one part of the scene."""

    #: (layer, arc) unit phasors; zero where there is no data.
    phasors: Array
    #: (arc,) whether it joins neighbouring nodes, and was chosen without regard to its phase.
    is_plain: Array

    def __len__(self) -> int:
        return len(self.is_plain)


def choose_arcs(survey: Survey, layers: Array) -> Arcs:
    """Return arcs of every layer, between pixels that hold signal in those given."""
    values, window = _along_the_ground(survey)
    compared = as_phasors(values[layers[spread(len(layers), _COMPARED_LAYERS)]])
    nodes = np.flatnonzero(_holds_signal(compared))
    starts = np.concatenate([nodes[:-lag] for lag in _LAGS])
    ends = np.concatenate([nodes[lag:] for lag in _LAGS])
    is_short, at_nodes = window[starts] == window[ends], compared[:, nodes]
    likeness = np.concatenate(
        [np.abs(np.sum(at_nodes[:, lag:] * at_nodes[:, :-lag].conj(), axis=0)) for lag in _LAGS]
    )
    neighbours = np.flatnonzero(is_short[: max(len(nodes) - 1, 0)])
    plain = neighbours[spread(len(neighbours), _PLAIN_ARCS)]
    short = np.flatnonzero(is_short)
    unlike = short[np.argsort(likeness[short], kind="stable")[:_UNLIKE_ARCS]]
    longer = short[len(neighbours) :]
    chosen = np.unique(np.concatenate([plain, unlike, longer[spread(len(longer), _ANY_ARCS)]]))
    chosen = chosen[np.argsort(starts[chosen], kind="stable")]
    phasors = as_phasors(values[:, ends[chosen]]) * as_phasors(values[:, starts[chosen]]).conj()
    return Arcs(phasors, np.isin(chosen, plain))


def spread(count: int, most: int) -> Array:
    """Return up to ``most`` evenly spread numbers below ``count``."""
    return np.arange(min(count, most)) * count // max(min(count, most), 1)


def as_phasors(values: Array) -> Array:
    """Return unit phasors of radians or complex values, and zero where there is no data."""
    phase = np.asarray(wrapped_phase(values), np.float32)
    known = np.isfinite(phase)
    phase = np.where(known, phase, np.float32(0))
    phasors = np.empty(phase.shape, np.complex64)
    phasors.real, phasors.imag = np.cos(phase) * known, np.sin(phase)
    return phasors


def _holds_signal(phasors: Array) -> Array:
    """Say which pixels resemble another of their group, more nearly as the best do than as noise.

    Between pixels of noise, the squared likeness in n layers is exponential with mean 1/n.
    """
    layers, count = phasors.shape
    padded = np.pad(phasors, ((0, 0), (0, -count % _GROUP)))
    groups = np.ascontiguousarray(padded.T).reshape(-1, _GROUP, layers)
    likeness = np.abs(groups @ groups.conj().transpose(0, 2, 1))
    likeness[:, np.arange(_GROUP), np.arange(_GROUP)] = 0
    known = np.count_nonzero(phasors, axis=0)
    best = likeness.max(axis=2).ravel()[:count] / np.maximum(known, layers / 2)
    by_chance, top = np.sqrt(np.log(_GROUP) / layers), np.sort(best)[-max(count // 200, 1)]
    return np.asarray((best >= (min(by_chance, top) + top) / 2) & (best > 0))


def _along_the_ground(survey: Survey) -> tuple[Array, Array]:
    """Return (layer, pixel) values in which nearby pixels follow each other, and their windows."""
    scene, windows, _ = survey
    by_name = (0, *(1 + np.argsort([str(d) for d in scene.pixel_dims])))
    cuts = [fields["phase"].transpose(by_name) for fields in windows]
    orders = {shape: _z_order(shape, scene) for shape in {cut.shape[1:] for cut in cuts}}
    runs = [cut.reshape(len(cut), -1)[:, orders[cut.shape[1:]]] for cut in cuts]
    return np.hstack(runs), np.repeat(np.arange(len(runs)), [run.shape[1] for run in runs])


def _z_order(shape: tuple[int, ...], scene: Scene) -> Array:
    """Return a window's pixels along Morton's curve. A sample of points is in order already."""
    if not scene.is_image:
        return np.arange(np.prod(shape, dtype=int))
    places = np.indices(shape).reshape(len(shape), -1)
    bits = [place >> bit & 1 for bit in range(max(shape).bit_length()) for place in places]
    return np.asarray(np.lexsort(bits))
