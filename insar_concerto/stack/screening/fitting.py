"""Fit a step in height and in velocity to each arc, in a way that a few bad pairs do not upset."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from insar_concerto.estimate.noise.model import TAU
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.stack.screening.arcs import as_phasors, spread
from insar_concerto.stack.screening.pairs import Pairs

#: RMS radians between neighbouring candidates of the periodogram. The worst lies 0.45 from a peak.
STEP = 0.9
#: Candidates on each side of zero. Arcs with larger steps fit badly, and are not used.
REACH = {"height": 16, "velocity": 5}
#: The most pairs that the periodogram sums.
_SEARCHED_PAIRS = 96
#: A pair's weight falls where its baseline or span exceeds this many times the usual one.
_LEVERAGE = 3.0
#: An arc fits well if it has this share of the coherence of the best quarter; or the second
#: figure, which is all that can be asked of few images.
_OF_THE_BEST, _SURE = 0.8, 0.92
#: Metres. C band is assumed where the wavelength is unknown; it only scales the velocity.
_WAVELENGTH = 0.056


@dataclass(frozen=True, eq=False)
class ArcFit:
    """Arcs under a linear model of their phase."""

    #: (pair, unknown) radians for each unit, and (unknown, arc) the values.
    design: Array
    values: Array
    #: (pair, arc) phasors; zero where there is no data.
    residuals: Array

    @cached_property
    def coherence(self) -> Array:
        """(arc,) the mean cosine of the residuals."""
        known = np.count_nonzero(self.residuals, axis=0)
        return np.asarray(self.residuals.real.sum(axis=0) / np.maximum(known, 1))


def radians_a_metre(pairs: Pairs) -> Array:
    """Return (pair,) 4π/λ."""
    return np.full(len(pairs), 2 * TAU / _WAVELENGTH) if pairs.kr is None else pairs.kr


def columns_of(pairs: Pairs) -> dict[str, Array]:
    """Return each pair's radians for a metre of height and, if dated, for a metre a year."""
    spans = pairs.spans
    return {"height": pairs.kz} | (
        {} if spans is None else {"velocity": -radians_a_metre(pairs) * spans}
    )


def design_of(pairs: Pairs, hub: int | None) -> Array:
    """Return (pair, unknown) the columns of `fit_pairs`, given the fit's single reference."""
    shared = [] if hub is None else [pairs.sides_of(hub)]
    return np.column_stack([*columns_of(pairs).values(), *shared])


def usual_size(column: Array) -> float:
    """Return the RMS of a column, but for values far beyond the rest."""
    sizes = np.sort(np.abs(column))
    capped = np.minimum(sizes, _LEVERAGE * sizes[len(sizes) * 2 // 3] or np.inf)
    return float(np.sqrt(np.mean(capped**2))) or 1.0


def fit_arcs(phasors: Array, columns: dict[str, Array], shared: Array | None) -> ArcFit:
    """Take the peak of a coarse periodogram, and refine it.

    ``shared`` is +1 or −1 for the pairs that hold a single reference, whose own phase is then the
    last unknown.
    """
    design = np.column_stack(list(columns.values()))
    centred, turned = design, phasors
    if shared is not None:
        centred = design * shared[:, None]
        centred = centred - np.median(centred, axis=0)
        turned = np.where(shared[:, None] < 0, phasors.conj(), phasors) * (shared != 0)[:, None]
    sizes = np.array([usual_size(column) for column in centred.T])
    axes = [np.arange(-REACH[name], REACH[name] + 1) for name in columns]
    grid = np.reshape(np.meshgrid(*axes), (len(axes), -1)) * (STEP / sizes[:, None])
    searched = spread(len(design), _SEARCHED_PAIRS)
    steering = as_phasors(-centred[searched] @ grid)
    if shared is None:  # the real part is enough, at half the cost
        parts = np.vstack([turned[searched].real, turned[searched].imag])
        power = parts.T @ np.vstack([steering.real, -steering.imag])
    else:
        power = np.abs(turned[searched].T @ steering)
    values = grid[:, power.argmax(axis=1)]
    if shared is not None:
        own = np.sum(turned * as_phasors(-(design * shared[:, None]) @ values), axis=0)
        design, values = np.column_stack([design, shared]), np.vstack([values, np.angle(own)])
    weights = 1 / np.maximum(np.abs(centred / sizes).max(axis=1) / _LEVERAGE, 1) ** 4
    return refine(phasors, design, values, weights)


def refine(phasors: Array, design: Array, values: Array, weights: Array) -> ArcFit:
    """Take two steps of weighted least squares on the sines of the residuals."""
    gains = np.linalg.pinv(design.T * weights @ design, hermitian=True) @ (design.T * weights)
    for _ in range(2):
        values = values + gains @ (phasors * as_phasors(-design @ values)).imag
    return ArcFit(design, values, phasors * as_phasors(-design @ values))


def fit_pairs(pairs: Pairs, phasors: Array) -> ArcFit:
    """Fit (pair, arc) phasors as the pairs' baselines and dates state."""
    return fit_arcs(phasors, columns_of(pairs), pairs.sides_of_hub)


def fits_well(coherence: Array, images: int) -> Array:
    """Say which arcs fit nearly as well as the best, and better than 19 in 20 arcs of noise do.

    The others may be on a wrong peak.
    """
    cells = np.prod([reach + 1 for reach in REACH.values()])
    by_chance = np.sqrt(np.log(20 * cells) / images)
    least = max(by_chance, _OF_THE_BEST * np.quantile(coherence, 0.75))
    return np.asarray(coherence > min(least, _SURE))
