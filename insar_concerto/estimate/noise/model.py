"""Phase noise, and what a residual costs under it.

A residual r, in cycles, costs

    w·r²                           where the noise is given as a deviation (Gaussian), and
    ν·ln(1 + w·(sin πr / π)²/ν)    where it comes from coherence, or shows heavy tails.

The second is a periodic Student's t. It follows the heavy tails of speckle, which decide how
often a wrong cycle fits well. `coherence` finds ν and w.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from insar_concerto.estimate.simd.compiler import Array

TAU = 2 * np.pi
#: Coherence tables are indexed by √(1 − coherence), which resolves the steep end.
COHERENCE_STEPS = 1024
#: Moment tables are indexed by ln w.
LOG_WEIGHT_LOW, LOG_WEIGHT_STEP, LOG_WEIGHT_STEPS = -6.0, 0.0625, 320
#: Rows of a moment table: the variance, the mean cost, and the area under exp(−cost / 2).
VARIANCE, MEAN_COST, AREA = range(3)
#: Kernels take the moments as polynomials in y = √(w₀ / (w + w₀)), with so many terms. This w₀,
#: about where a density turns from flat to peaked, fits within 2% from five looks up.
#: At one look the variance is up to 10% off, at weights that no coherence reaches.
FLAT_WEIGHT, MOMENT_TERMS = 40.0, 7
#: (sin πr / π)² is taken as r²·(1 − c·r² + c·r⁴). This c keeps it within 2% and flat at r = ½.
CHORD = 3.2
#: Prior odds that no height in the range explains a pixel, unless a sample shows more.
OUTLIER_ODDS = 1e-4
#: The same for a pixel that is as incoherent as the scene's water or forest; see `barren`. Faint
#: land is among those, and higher odds understate its probability.
BARREN_ODDS = 1.0

LOG_WEIGHTS = LOG_WEIGHT_LOW + LOG_WEIGHT_STEP * np.arange(LOG_WEIGHT_STEPS)
_EDGES = 0.5 * np.linspace(0, 1, 193) ** 2.5  # crowded near zero, to resolve narrow peaks
#: The grid on which densities are integrated: residuals from 0 to ½, and their shares of a cycle.
RESIDUALS, WIDTHS = (_EDGES[1:] + _EDGES[:-1]) / 2, 2 * np.diff(_EDGES)


@dataclass(frozen=True, eq=False)
class Noise:
    """What a plan knows of the noise."""

    #: Typical weight of each layer, in 1/cycles².
    weights: Array
    #: ν of the module's formula; 0 for Gaussian noise.
    tail: float = 0.0
    #: Weight by layer and coherence step, if there is coherence; last, the weight without it.
    by_coherence: Array | None = None
    #: A root R of the correlation C = R·Rᵀ between the layers; None if they are independent.
    correlation: Array | None = None
    #: How many times that correlation overstates the evidence against a typical rival.
    redundancy: float = 1.0
    #: How many times the weights understate the variance of the height.
    variance_factor: float = 1.0
    outlier_odds: float = OUTLIER_ODDS
    #: In cycles². Pixels whose coherence gives a higher mean variance have `BARREN_ODDS` instead.
    barren_variance: float = np.inf

    @property
    def from_coherence(self) -> bool:
        """Whether each sample is weighted by its coherence."""
        return self.by_coherence is not None

    @property
    def phase_std(self) -> Array:
        """Typical deviation of each layer, in radians."""
        return np.asarray(TAU / np.sqrt(self.weights))


def gaussian_noise(phase_std: ArrayLike, layers: int) -> Noise:
    """Describe Gaussian noise of one deviation, or one a layer, in radians."""
    return Noise(np.broadcast_to((TAU / np.asarray(phase_std, float)) ** 2, layers).copy())


def phase_density(phase: ArrayLike, coherence: ArrayLike, looks: float) -> Array:
    """Return the density of multilooked phase, per radian (Lee et al. 1994).

    The hypergeometric term is written as an incomplete beta function, which does not overflow.
    """
    from scipy.special import betainc, gammaln

    floor = np.log1p(-np.square(coherence)) * looks
    beta = np.asarray(coherence) * np.cos(phase)
    peak = gammaln(looks + 0.5) - gammaln(looks) + floor - (looks + 0.5) * np.log1p(-(beta**2))
    side = 1 + np.sign(beta) * betainc(0.5, looks + 0.5, beta**2)
    return np.asarray(np.exp(floor) / TAU + np.exp(peak) * beta * side / (2 * np.sqrt(np.pi)))


def phase_std(coherence: float, looks: float) -> float:
    """Return the exact deviation of multilooked phase at a true coherence, in radians."""
    mass = phase_density(TAU * RESIDUALS, min(coherence, 1 - 1e-6), looks) * WIDTHS
    return float(TAU * np.sqrt(mass @ RESIDUALS**2 / mass.sum()))


def residual_cost(residual: Array, weight: Array, tail: float) -> Array:
    """Return the cost of wrapped residuals in cycles, as the kernels compute it."""
    square = residual**2
    if not tail:
        return np.asarray(weight * square)
    return np.asarray(tail * np.log1p(weight * square * (1 + CHORD * square * (square - 1)) / tail))


def without_common_offset(residuals: Array, weights: Array | float = 1.0) -> Array:
    """Take each column's circular mean out of (layer, ...) cycles. NaN marks a gap."""
    mean = np.angle(np.nansum(weights * np.exp(1j * TAU * residuals), axis=0)) / TAU
    return np.asarray(residuals - mean)


@lru_cache(maxsize=32)
def moment_table(tail: float) -> Array:
    """Tabulate, by ln w, what the model expects of a sample."""
    cost = residual_cost(RESIDUALS, np.exp(LOG_WEIGHTS)[:, None], tail)
    mass = np.exp(-np.minimum(cost, 200) / 2) * WIDTHS
    area = mass.sum(axis=1)
    return np.array([mass @ RESIDUALS**2 / area, (mass * cost).sum(axis=1) / area, area])


@lru_cache(maxsize=32)
def moment_polynomials(tail: float) -> Array:
    """Fit variance·(w + w₀), mean cost·(w + w₀)/w and area/y in y, highest power first.

    All three level off for small and for large w. A table would cost the kernels five times more.
    """
    weights, table = np.exp(LOG_WEIGHTS), moment_table(tail)
    total = weights + FLAT_WEIGHT
    y = np.sqrt(FLAT_WEIGHT / total)
    rows = table * np.array([total, total / weights, 1 / y])
    return np.array([np.polyfit(y, row, MOMENT_TERMS - 1, w=1 / row) for row in rows])
