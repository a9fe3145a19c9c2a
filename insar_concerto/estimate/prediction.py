"""What a set of layers can do, before any data is solved."""

from dataclasses import dataclass, replace

import numpy as np

from insar_concerto import flags as flag
from insar_concerto.estimate import ambiguities
from insar_concerto.estimate.noise.coherence import speckle_noise
from insar_concerto.estimate.noise.model import TAU, Noise, gaussian_noise, phase_std
from insar_concerto.estimate.noise.speckle import draw_speckle
from insar_concerto.estimate.plan import Plan
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.estimate.simd.packing import Pixels
from insar_concerto.estimate.solver import estimate

#: Simulated pixels, which give a rate of 1% to within 0.07%; and the fewest in a wide range.
_DRAWS, _LEAST_DRAWS = 20_000, 128
#: Candidates times layers times draws that a simulation may search.
_BUDGET = 2**29
_FURTHER_WAVENUMBERS, _THREATS = 2000, 1000


@dataclass(frozen=True)
class Conditions:
    """Each layer's noise: a deviation in radians, which may come from true coherence and looks."""

    phase_std: Array
    coherence: Array | None = None
    looks: Array | None = None

    @classmethod
    def of_speckle(cls, coherence: Array, looks: Array) -> "Conditions":
        """Describe multilooked speckle."""
        deviations = [phase_std(g, n) for g, n in zip(coherence, looks, strict=True)]
        return cls(np.array(deviations), coherence, looks)

    @property
    def gaussian(self) -> Noise:
        """Gaussian noise of the same size."""
        return gaussian_noise(self.phase_std, len(self.phase_std))


@dataclass(frozen=True)
class Prediction:
    """Shares of simulated pixels, with heights spread evenly over the range."""

    draws: int
    closed_form: float  #: on the right cycle with ``method="concerto"``
    auto: float
    reliable: float


def predict(plan: Plan, conditions: Conditions) -> Prediction:
    """Simulate pixels and solve them, with a fixed seed."""
    draws = int(
        np.clip(
            _BUDGET / plan.search_work, _LEAST_DRAWS, min(_DRAWS, 2**22 // len(plan.wavenumbers))
        )
    )
    rng, shape = np.random.default_rng(0), (len(plan.wavenumbers), draws)
    truth, coherence = rng.uniform(*plan.height_range, draws), None
    model, noise = conditions.gaussian, rng.normal(0, conditions.phase_std[:, None], shape)
    if conditions.coherence is not None and conditions.looks is not None:
        true = np.broadcast_to(conditions.coherence[:, None], shape)
        noise, coherence = draw_speckle(rng, true, conditions.looks[:, None])
        coherence = coherence if conditions.looks.min() > 1 else true
        model = speckle_noise(coherence, conditions.looks)
    phase = (TAU * plan.wavenumbers[:, None] * truth + noise + np.pi) % TAU - np.pi
    pixels, plan = Pixels(phase, coherence), plan.with_noise(model).with_offsets(None)
    closed, auto = (estimate(pixels, replace(plan, method=m)) for m in ("concerto", "auto"))
    right = [float(np.mean(np.abs(e.height - truth) < plan.cycle / 2)) for e in (closed, auto)]
    return Prediction(draws, right[0], right[1], float(np.mean(auto.flags & flag.UNRELIABLE == 0)))


def height_bound(plan: Plan) -> float:
    """Return the Cramér–Rao bound on the height's deviation, in metres: the paper's (30)."""
    weights = plan.noise.weights
    wavenumbers = ambiguities.centred(plan.wavenumbers, weights, plan.common_offset)
    return float((weights @ wavenumbers**2) ** -0.5)


def failure_bound(
    wavenumbers: Array, weights: Array, width: float, common_offset: bool = False
) -> float:
    """Bound the share of pixels at which a rival in the range fits better than the truth."""
    shifts, distances = ambiguities.all_rivals(wavenumbers, weights, width, common_offset)
    return float(_threat(shifts, distances, width).sum())


def best_further_wavenumber(
    plan: Plan, lowest: float, highest: float
) -> tuple[float, float, float]:
    """Return the wavenumber between two that lowers `failure_bound` most, and it before and after.

    The further layer is taken to have the stack's median noise.
    """
    weights, width = plan.noise.weights, plan.width
    shifts, distances = ambiguities.all_rivals(plan.wavenumbers, weights, width, plan.common_offset)
    worst = np.argsort(distances)[:_THREATS]
    shifts, distances = shifts[worst], distances[worst]
    candidates = np.linspace(lowest, highest, _FURTHER_WAVENUMBERS)[:, None]
    wavenumbers = candidates - plan.common_offset * np.average(plan.wavenumbers, weights=weights)
    residuals = wavenumbers * shifts - np.rint(wavenumbers * shifts)
    # The rival moves a little to meet the new layer, which takes some of that layer's effect.
    variance = 1 / np.median(weights) + wavenumbers**2 / (weights @ plan.wavenumbers**2)
    threats = _threat(shifts, np.sqrt(distances**2 + residuals**2 / variance), width).sum(axis=1)
    best = float(candidates[len(threats) - 1 - threats[::-1].argmin(), 0])  # the longest of equals
    more = np.append(plan.wavenumbers, best), np.append(weights, np.median(weights))
    bounds = (
        failure_bound(*layers, width, plan.common_offset)
        for layers in ((plan.wavenumbers, weights), more)
    )
    before, after = (min(bound, 1.0) for bound in bounds)
    return best, before, after


def _threat(shifts: Array, distances: Array, width: float) -> Array:
    """Weigh each rival by its chance of winning, on either side, and of lying within the range."""
    return np.asarray(
        2 * np.maximum(1 - shifts / width, 0.02) * ambiguities.chance_of_losing(distances)
    )
