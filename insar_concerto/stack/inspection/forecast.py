"""What `unwrap` will give on a whole stack, from trials on its parts.

A part shows the noise, the walls and the share of good pixels. It shows too little of the
atmosphere, which grows with distance, so that is extrapolated between two power laws.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from insar_concerto import flags as flag
from insar_concerto.estimate.model import HEIGHT, VELOCITY, Model
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.model.acquisitions import Acquisitions
from insar_concerto.model.terms import QUANTITIES
from insar_concerto.spatial.arcs import leak
from insar_concerto.stack.inspection.steadiness import departure_from_line
from insar_concerto.stack.inspection.trial import SolvedPart

#: The standard deviation of turbulent delay grows as distance to these powers: the first over
#: distances beyond the troposphere's depth, and the second within it (Kolmogorov's 2/3 and 5/3).
_SLOWEST, _FASTEST = 1 / 3, 5 / 6
#: Motion counts as unsteady if it is ever this many cycles off its line: half a cycle, beyond which
#: a steady velocity alone would put that date on a wrong cycle.
_UNSTEADY_CYCLES = 0.5
#: A masked pixel is counted under the first of these that it has.
_CAUSES = ("no_data", "dem_void", "low_coherence", "poor_fit", "ambiguous", "disconnected")


@dataclass(frozen=True)
class Outcome:
    """The share of all pixels that is reliable, and the median deviations of those."""

    reliable: float
    height_std: float
    #: NaN without a velocity.
    velocity_std: float
    #: The root mean square of what the atmosphere leaves in the heights.
    atmosphere: float


@dataclass(frozen=True)
class MotionForecast:
    """How well the motion can be followed, and how much of it is not steady."""

    #: The share of the reliable pixels that is ``motion_reliable``.
    reliable: float
    #: The share of those that departs from its line by more than ``threshold`` metres.
    unsteady: float
    threshold: float


@dataclass(frozen=True)
class Forecast:
    """If the whole stack was solved, the three outcomes are the same."""

    #: Those of the result with the most reliable pixels, which say how it was solved.
    attributes: dict[str, Any]
    measured: Outcome
    best: Outcome
    worst: Outcome
    #: The share of all pixels that the trials lose to each cause, by the name of its flag.
    losses: dict[str, float]
    parts: int
    pixels: int
    #: The names of the terms that the result has, height first.
    estimated: list[str]
    motion: MotionForecast | None

    @property
    def with_data(self) -> float:
        """The share of all pixels that has data."""
        return 1 - self.losses["no_data"]


def forecast(trials: Sequence[SolvedPart], acquisitions: Acquisitions) -> Forecast:
    """Pool the trials, each by the share of the scene that it stands for."""
    model = acquisitions.model
    leading = max(trials, key=lambda trial: trial.weight * float(trial.result.reliable.mean()))
    losses = dict.fromkeys(_CAUSES, 0.0) | {"no_data": 1 - sum(trial.weight for trial in trials)}
    for trial in trials:
        bits = trial.result["flags"].values[~trial.result.reliable.values]
        for name in _CAUSES:
            raised = bits & flag.MEANINGS[name] > 0
            losses[name] += trial.weight * float(raised.sum()) / trial.result.reliable.size
            bits = bits[~raised]
    measured, best, worst = (_outcome(trials, model, power) for power in (0, _SLOWEST, _FASTEST))
    pixels = sum(trial.result.reliable.size for trial in trials)
    estimated = [quantity.name for quantity in QUANTITIES if quantity.name in leading.result]
    return Forecast(
        leading.result.attrs, measured, best, worst, losses, len(trials), pixels, estimated,
        _motion(trials, acquisitions),
    )  # fmt: skip


def _motion(trials: Sequence[SolvedPart], acquisitions: Acquisitions) -> MotionForecast | None:
    """Pool the parts that have a series."""
    parts = [t for t in trials if {"displacement", "motion_reliable"} <= set(t.result)]
    if not parts or acquisitions.cycles_per_metre is None:
        return None
    threshold = _UNSTEADY_CYCLES / float(np.abs(acquisitions.cycles_per_metre).max())
    reliable = followed = unsteady = 0.0
    for part in parts:
        result, trusted = part.result, part.result["motion_reliable"].values
        series = result["displacement"].transpose("date", *result["reliable"].dims).values
        departure = departure_from_line(series[:, trusted], result["date"].values)
        reliable += part.weight * float(result["reliable"].mean())
        followed += part.weight * trusted.mean()
        unsteady += part.weight * np.sum(departure > threshold) / trusted.size
    if not reliable:
        return None
    return MotionForecast(followed / reliable, unsteady / (followed or 1), threshold)


def _outcome(trials: Sequence[SolvedPart], model: Model, power: float) -> Outcome:
    """Return what the scene gives if its atmosphere grows as distance to this power."""
    pooled = np.concatenate([_widened(t, model, t.widening**power) for t in trials], axis=1)
    weights, kept, *deviations = pooled
    # Where the atmosphere would mask all, the deviations still tell why.
    height, velocity, atmosphere = (_median(values, weights) for values in deviations)
    return Outcome(float(weights @ kept), height, velocity, atmosphere)


def _widened(trial: SolvedPart, model: Model, growth: float) -> Array:
    """Return rows over the reliable pixels: weight, whether still reliable, and deviations."""
    result, reliable = trial.result, trial.result.reliable.values
    height, probability = result.height_std.values[reliable], result.probability.values[reliable]
    velocity = result.velocity_std.values[reliable] if "velocity_std" in result else height * np.nan
    seen, left = (result.attrs.get(f"atmosphere_{n}", 0.0) for n in ("before_dem", "height_std"))
    further = seen**2 * (growth**2 - 1)
    # What is broader than a part, a DEM takes out of the heights, and with it a share of the
    # atmosphere's error in velocity.
    rate = min(VELOCITY, model.unknowns - 1)
    ratios = model.covariance[rate, rate], model.covariance[HEIGHT, rate] ** 2
    in_height = 0.0 if result.attrs.get("trust_dem") else further
    unit = model.covariance[HEIGHT, HEIGHT]
    in_velocity = further * ratios[0] / unit - (further - in_height) * ratios[1] / unit**2
    wider = np.sqrt(height**2 + in_height)
    kept = np.ones(len(height), bool)
    if in_height:
        # The atmosphere's size is known from as many residual fields as the fit leaves free.
        freedom, half = len(leak.witnesses(model)), result.attrs["cycle"] / 2
        before, after = (1 - leak.chance_beyond(half / std, freedom) for std in (height, wider))
        kept = probability * after >= result.attrs["min_probability"] * before
    rows = (
        trial.weight / reliable.size, kept, wider,
        np.sqrt(velocity**2 + max(in_velocity, 0)), np.sqrt(left**2 + in_height),
    )  # fmt: skip
    return np.array(np.broadcast_arrays(*rows), float)


def _median(values: Array, weights: Array) -> float:
    order = np.argsort(values)[: np.isfinite(values).sum()]
    if not order.size:
        return np.nan
    total = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(total, total[-1] / 2)]])
