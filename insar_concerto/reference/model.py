"""The signal model that all the methods share: φᵢ = wrap(2π·L / λᵢ + noise)."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from insar_concerto.errors import InputError
from insar_concerto.settings import check_positive

Array = NDArray[Any]
TAU = 2 * np.pi


def wrap(phase: Array) -> Array:
    """Wrap radians into [−π, π]."""
    return np.asarray(phase - TAU * np.rint(phase / TAU))


def shortest_first(phase: ArrayLike, wavelength: ArrayLike) -> tuple[Array, Array]:
    """Return wrapped phase with the layers last, and the wavelengths, both in ascending order."""
    phases, lengths = np.asarray(phase), np.asarray(wavelength, float)
    phases = np.angle(phases) if phases.dtype.kind == "c" else phases
    if lengths.ndim != 1 or len(lengths) < 2 or phases.shape[:1] != lengths.shape:
        raise InputError(
            "wavelength must hold one value for each of two or more layers, and phase have the "
            f"layers along its first axis; got shapes {lengths.shape} and {phases.shape}"
        )
    order = np.argsort(lengths)
    if not (np.isfinite(lengths).all() and np.all(np.diff(lengths[order], prepend=0) > 0)):
        raise InputError(f"wavelength must hold distinct, positive metres; got {lengths}")
    return wrap(np.moveaxis(phases[order], 0, -1).astype(float)), lengths[order]


def check_range(max_range: float | None, resolved: float) -> None:
    """Refuse a range wider than the method resolves."""
    if max_range is None:
        return
    if check_positive("max_range", max_range, "metres") > resolved * (1 + 1e-3):
        raise InputError(
            f"max_range is {max_range:g} m, but with these wavelengths the method resolves "
            f"{resolved:.6g} m. Narrow the range, or choose other wavelengths."
        )
