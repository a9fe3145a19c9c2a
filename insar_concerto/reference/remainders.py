"""The methods that rest on the Chinese remainder theorem (CRT)."""

import itertools
import math
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from insar_concerto.errors import InputError
from insar_concerto.reference.model import TAU, Array, check_range, shortest_first

#: Past this, a double no longer holds every whole number.
_LARGEST_PRODUCT = 2**53


def robust_crt(phase: ArrayLike, wavelength: ArrayLike, max_range: float | None = None) -> Array:
    """Estimate distances by the closed-form robust CRT of Wang and Xia (2010).

    The wavelengths must be Γᵢ·M with the Γᵢ whole and pairwise coprime. The range is M·∏Γᵢ, and
    the cycles are exact while every remainder errs by less than M/4.

    Examples
    --------
    >>> wavelength = np.array([1.1, 1.3, 1.7, 1.9])
    >>> round(float(robust_crt(2 * np.pi * -1234.5 / wavelength, wavelength)), 6)
    -1234.5
    """
    phases, lengths = shortest_first(phase, wavelength)
    distance, resolved = _solve(phases, lengths)
    check_range(max_range, resolved)
    return distance


def dual_frequency_crt(
    phase: ArrayLike, wavelength: ArrayLike, max_range: float | None = None
) -> Array:
    """Estimate distances by a reconstruction of Wang, Yin and Chen (2011), from its abstract.

    The robust CRT solves each pair of adjacent wavelengths. Pairs that lie more than five robust
    deviations from the median are dropped, and the rest averaged. The range is the shortest pair's.
    """
    phases, lengths = shortest_first(phase, wavelength)
    pairs = [_solve(phases[..., i : i + 2], lengths[i : i + 2]) for i in range(len(lengths) - 1)]
    check_range(max_range, min(resolved for _, resolved in pairs))
    distances = np.array([distance for distance, _ in pairs])
    deviations = np.abs(distances - np.median(distances, axis=0))
    dropped = deviations > np.maximum(5 * 1.4826 * np.median(deviations, axis=0), lengths[0] / 2)
    return np.asarray(np.mean(distances, axis=0, where=~dropped))


def _solve(phases: Array, lengths: Array) -> tuple[Array, float]:
    """Return distances about zero, and the range M·∏Γᵢ."""
    factors, unit = _factors(lengths)
    remainders = (phases / TAU % 1) * lengths
    # Differences of remainders are multiples of M, so rounding takes their noise away.
    steps = np.rint(np.nan_to_num(remainders - remainders[..., :1]) / unit).astype(np.int64)
    # Then n₀·Γ₀ ≡ stepᵢ (mod Γᵢ) for the cycles n₀ of the first wavelength: solve one at a time.
    cycles, modulus = np.zeros(phases.shape[:-1], np.int64), 1
    for i, factor in enumerate(factors[1:], 1):
        wanted = steps[..., i] * pow(factors[0], -1, factor) % factor
        cycles = cycles + modulus * ((wanted - cycles) % factor * pow(modulus, -1, factor) % factor)
        modulus *= factor
    cycles = cycles - modulus * (cycles + phases[..., 0] / TAU % 1 > modulus / 2)
    each = (cycles[..., None] * factors[0] - steps) * unit + remainders
    return np.asarray(each.mean(axis=-1)), unit * math.prod(factors)


def _factors(lengths: Array) -> tuple[list[int], float]:
    """Write the wavelengths as Γᵢ·M."""
    ratios = [Fraction(length / lengths[0]).limit_denominator(10**5) for length in lengths]
    first = math.lcm(*(ratio.denominator for ratio in ratios))
    factors = [int(ratio * first) for ratio in ratios]
    if (
        math.prod(factors) > _LARGEST_PRODUCT
        or not np.allclose(np.array(ratios, float) * lengths[0], lengths, rtol=1e-12, atol=0)
        or any(math.gcd(a, b) > 1 for a, b in itertools.combinations(factors, 2))
    ):
        raise InputError(
            "The CRT needs wavelengths that are pairwise coprime multiples of one length, such as "
            f"1.1, 1.3 and 1.7 m, and whose multiples have a product below 2**53; got {lengths}"
        )
    return factors, float(lengths[0] / first)
