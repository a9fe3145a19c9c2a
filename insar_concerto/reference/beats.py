"""The methods that work on the paper's pattern. Symbols are those of Wei and Qi."""

import numpy as np
from numpy.typing import ArrayLike

from insar_concerto.reference.model import TAU, Array, check_range, shortest_first, wrap
from insar_concerto.settings import check_positive


def concerto(phase: ArrayLike, wavelength: ArrayLike, max_range: float | None = None) -> Array:
    """Estimate distances by the paper's three stages.

    Examples
    --------
    >>> wavelength = np.array([1.1, 1.1001, 1.1075, 1.9])
    >>> round(float(concerto(2 * np.pi * 1234.5 / wavelength, wavelength)), 6)
    1234.5
    """
    return concerto_stages(phase, wavelength, max_range)[2]


def concerto_stages(
    phase: ArrayLike, wavelength: ArrayLike, max_range: float | None = None
) -> tuple[Array, Array, Array]:
    """Return the distances after each stage: beat chain, residual fit and least squares."""
    phases, lengths = shortest_first(phase, wavelength)
    coarse = _beat_chain(phases, lengths, max_range)
    refined = coarse + _residual_fit(phases, lengths, coarse)
    return coarse, refined, _least_squares(phases, lengths, refined)


def beat_wavelength(
    phase: ArrayLike, wavelength: ArrayLike, max_range: float | None = None
) -> Array:
    """Run the beat chain, then one more step to the shortest wavelength: L = (m₀ + φ₀/2π)·λ₀."""
    phases, lengths = shortest_first(phase, wavelength)
    fraction = phases[..., 0] / TAU
    whole = np.rint(_beat_chain(phases, lengths, max_range) / lengths[0] - fraction)
    return np.asarray((whole + fraction) * lengths[0])


def excess_fractions(
    phase: ArrayLike, wavelength: ArrayLike, max_range: float | None = None
) -> Array:
    """Try every L = (m₀ + φ₀/2π)·λ₀; keep the one whose other orders are nearest whole numbers."""
    phases, lengths = shortest_first(phase, wavelength)
    width = _beats(lengths)[0] if max_range is None else check_positive("max_range", max_range)
    fractions, reach = phases / TAU, int(width / 2 / lengths[0]) + 1
    best, least = np.full(phases.shape[:-1], np.nan), np.full(phases.shape[:-1], np.inf)
    for whole in range(-reach, reach + 1):
        distance = (whole + fractions[..., 0]) * lengths[0]
        orders = distance[..., None] / lengths - fractions
        misfit = np.sum((orders - np.rint(orders)) ** 2, axis=-1)
        better = (misfit < least) & (np.abs(distance) <= (width + lengths[0]) / 2)
        best, least = np.where(better, distance, best), np.where(better, misfit, least)
    return best


def _beats(lengths: Array) -> Array:
    """Return Λᵢ = λᵢλ₀ / (λᵢ − λ₀), longest first."""
    return np.asarray(lengths[1:] * lengths[0] / (lengths[1:] - lengths[0]))


def _beat_chain(phases: Array, lengths: Array, max_range: float | None) -> Array:
    """Stage 1. M₁ = 0; Mᵢ₊₁ = round[(Mᵢ + Φᵢ/2π)·Λᵢ/Λᵢ₊₁ − Φᵢ₊₁/2π]; Lc = (M + Φ/2π)·Λ."""
    beats, fractions = _beats(lengths), wrap(phases[..., :1] - phases[..., 1:]) / TAU
    check_range(max_range, beats[0])
    whole = np.zeros(phases.shape[:-1])
    for i in range(len(beats) - 1):
        whole = np.rint(
            (whole + fractions[..., i]) * beats[i] / beats[i + 1] - fractions[..., i + 1]
        )
    return np.asarray((whole + fractions[..., -1]) * beats[-1])


def _residual_fit(phases: Array, lengths: Array, coarse: Array) -> Array:
    """Stage 2. Lr = (c/2π)·ΔfᵀWΔΦ / ΔfᵀWΔf, with Wⱼₖ = (N·min(j, k) − jk) / N."""
    compensated = wrap(phases - TAU * coarse[..., None] / lengths)
    differences = wrap(compensated[..., :-1] - compensated[..., 1:])
    steps, count = -np.diff(1 / lengths), len(lengths)  # Δf / c
    j, k = np.ogrid[1:count, 1:count]
    matrix = (count * np.minimum(j, k) - j * k) / count
    return np.asarray(differences @ (matrix @ steps) / (TAU * steps @ matrix @ steps))


def _least_squares(phases: Array, lengths: Array, refined: Array) -> Array:
    """Stage 3. mᵢ = round[Lm/λᵢ − φᵢ/2π]; L = Σ (mᵢ + φᵢ/2π)/λᵢ / Σ λᵢ⁻²."""
    whole = np.rint(refined[..., None] / lengths - phases / TAU)
    return np.asarray((whole + phases / TAU) @ (1 / lengths) / np.sum(lengths**-2))
