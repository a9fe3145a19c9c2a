"""Choose the chain of roundings that takes a pixel from the whole range down to one cycle.

A chain is a list of integer combinations of layers, each rounded given those before it. The
paper's beats are one such list; lattice reduction finds a good one for any wavenumbers.
"""

import math
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from insar_concerto.estimate import lattice
from insar_concerto.estimate.simd.compiler import Array

#: How far the logs of the beats' ratios may spread in the paper's pattern (13). It lets designed
#: frequencies be rounded.
_PATTERN_TOLERANCE = 0.03


class BeatChain(NamedTuple):
    """The constants of the paper's first two stages."""

    order: Array  #: layers from the highest frequency to the lowest
    beats: Array  #: wavenumber of the first layer less that of each later one
    steps: Array  #: wavenumber differences of adjacent layers
    gains: Array  #: W·Δf / (Δfᵀ·W·Δf), all that is left of the paper's matrix (21)
    success_rate: float

    @property
    def name(self) -> str:
        """What results call this kind of chain."""
        return "beat"


class LatticeChain(NamedTuple):
    """Integer bootstrapping on a reduced basis, then single layers from coarse to fine."""

    combined: Array  #: the layers that the combinations draw on
    combinations: Array  #: (step, combined layer) integers
    coupling: Array  #: (step, earlier step): how an earlier surprise shifts this step's guess
    gains: Array  #: metres of height per cycle of surprise, by step
    singles: Array  #: the other layers
    single_wavenumbers: Array
    single_gains: Array
    success_rate: float

    @property
    def name(self) -> str:
        """What results call this kind of chain."""
        return "lattice"


Chain = TypeVar("Chain", bound=BeatChain | LatticeChain)


def in_precision(chain: Chain, dtype: Any) -> Chain:
    """Return the chain with contiguous arrays, and its real numbers in the kernels' precision."""
    arrays: dict[str, Any] = {
        name: np.ascontiguousarray(value, dtype if value.dtype.kind == "f" else np.intp)
        for name, value in chain._asdict().items()
        if isinstance(value, np.ndarray)
    }
    return cast(Chain, chain._replace(**arrays))


def choose_chain(
    wavenumbers: Array, weights: Array, width: float, common_offset: bool
) -> BeatChain | LatticeChain:
    """Return the paper's chain for a stack in its pattern, and the best lattice chain otherwise."""
    if width <= pattern_range(wavenumbers) * (1 + 1e-3):
        return _beat_chain(wavenumbers, weights, common_offset)
    if len(wavenumbers) <= lattice.MAX_COMBINED:
        subsets = [np.arange(len(wavenumbers))]
    elif common_offset:  # only the combined layers tell the height then, so they must span the band
        subsets = lattice.subsets(weights, wavenumbers, (1, 2, 4))
    else:
        subsets = lattice.subsets(weights, np.abs(wavenumbers), (math.inf, 1, 2, 4))
    chains = [_lattice_chain(wavenumbers, weights, width, s, common_offset) for s in subsets]
    return max(chains, key=lambda chain: chain.success_rate)


def pattern_range(wavenumbers: Array) -> float:
    """Return the longest beat of wavenumbers in the paper's geometric pattern, or else 0."""
    if len(wavenumbers) < 4 or not (np.all(wavenumbers > 0) or np.all(wavenumbers < 0)):
        return 0.0
    descending = np.sort(np.abs(wavenumbers))[::-1]
    beats = descending[0] - descending[1:]
    if np.any(np.diff(descending) == 0):
        return 0.0
    log_ratios = np.diff(np.log(beats))
    return float(1 / beats[0]) if np.ptp(log_ratios) < _PATTERN_TOLERANCE else 0.0


def _beat_chain(wavenumbers: Array, weights: Array, common_offset: bool) -> BeatChain:
    order = np.argsort(-np.abs(wavenumbers))
    f, variance = wavenumbers[order], 1 / weights[order]
    beats, centred = f[0] - f[1:], f - f.mean()
    # Consecutive beats share the first layer's noise, which the paper's σ_e (10) leaves out.
    ratios = beats[1:] / beats[:-1]
    links = (ratios - 1) ** 2 * variance[0] + ratios**2 * variance[1:-1] + variance[2:]
    if not common_offset:
        links = np.append(links, f[0] ** 2 * (centred**2 @ variance) / (centred @ centred) ** 2)
    gains = np.cumsum(centred)[:-1] / (centred @ centred)
    return BeatChain(
        order, beats, -np.diff(f), gains, lattice.chance_of_rounding_right(np.sqrt(links))
    )


def _lattice_chain(
    wavenumbers: Array, weights: Array, width: float, combined: Array, common_offset: bool
) -> LatticeChain:
    columns = np.column_stack([wavenumbers[combined], np.full(len(combined), common_offset)])
    prior_std = np.array([width / math.sqrt(12), lattice.UNKNOWN_OFFSET_CYCLES])
    steps = lattice.bootstrap(columns, weights[combined], prior_std, cancel=common_offset)
    variance = float(steps.covariance[0, 0])

    singles = np.setdiff1d(np.arange(0 if common_offset else len(wavenumbers)), combined)
    singles = singles[np.argsort(np.abs(wavenumbers[singles]), kind="stable")]
    single_gains, leaps = [], []
    for wavenumber, weight in zip(wavenumbers[singles], weights[singles], strict=True):
        leaps.append(abs(wavenumber) * math.sqrt(variance))
        single_gains.append(variance * wavenumber / (wavenumber**2 * variance + 1 / weight))
        variance *= 1 - single_gains[-1] * wavenumber
    success = lattice.success_rate(steps.deviations, leaps)
    return LatticeChain(
        combined, steps.combinations, steps.coupling, steps.gains[:, 0],
        singles, wavenumbers[singles], np.array(single_gains, float), success,
    )  # fmt: skip
