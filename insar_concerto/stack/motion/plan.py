"""The plan for a height and a velocity at each pixel, and the way from pairs to its solver."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from insar_concerto.estimate.joint.solver import JointPlan, Observed
from insar_concerto.estimate.model import HEIGHT, Model
from insar_concerto.estimate.noise.model import Noise
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.estimate.simd.packing import Pixels
from insar_concerto.model.acquisitions import Acquisitions
from insar_concerto.model.observe import observe, phase_at, residual_wavenumbers

#: Cycles, root mean square, that a mismatch of kz may add in one interval of heights, and below
#: which it is ignored in the whole range. The first costs the periodogram 5% of its peak.
_MOST_MISMATCH, _NO_MISMATCH = 0.05, 1e-3
_MOST_INTERVALS = 64


@dataclass(frozen=True, eq=False)
class MotionPlan:
    """All that a worker needs beside its block. Nothing in it depends on the chunks."""

    acquisitions: Acquisitions
    noise: Noise  #: of the pairs
    #: (unknown, 2) the lowest and highest values.
    ranges: Array
    #: (layer,) what a sample showed the weights to be worth.
    layer_factors: Array
    #: (unknown,) how many times shared noise raises the variances.
    variance_factors: Array
    #: (pair,) cycles at zero height and velocity; None for calibrated phase.
    constants: Array | None = None
    method: str = "search"
    #: The most that the scene scales the wavenumbers, and the most mismatch that is left, in
    #: cycles a metre.
    stretch: float = 1.0
    mismatch: float = 0.0
    #: As `Evidence.shares`, once they have been learnt.
    shares: Array | None = None
    #: The mean weights that divide the pixels into classes, and each class's log odds of signal.
    class_edges: tuple[float, ...] = ()
    log_signal_odds: tuple[float, ...] = (0.0,)

    @property
    def model(self) -> Model:
        """The model of the layers."""
        return self.acquisitions.model

    @property
    def cycle(self) -> float:
        """The smallest height of ambiguity, in metres."""
        return float(self.model.cycles[HEIGHT])

    @property
    def wavenumbers(self) -> Array:
        """Each pair's typical kz / 2π."""
        return self.acquisitions.pair_design[:, HEIGHT]

    @cached_property
    def centre(self) -> Array:
        """(unknown,) the middle of the ranges."""
        return np.asarray(self.ranges.mean(axis=1))

    @cached_property
    def joint(self) -> JointPlan:
        """The solver's plan."""
        network, reach = self.acquisitions.network, np.ptp(self.ranges, axis=1) / 2
        weights, members = self.noise.weights, np.abs(network.incidence)
        # A pair's variance is that of two images.
        weights = (weights * (1 + network.is_linked)) @ members / members.sum(axis=0)
        cycles = self.mismatch * reach[HEIGHT]
        intervals = int(np.clip(np.ceil(cycles / _MOST_MISMATCH), 1, _MOST_INTERVALS))
        return JointPlan(
            self.model, weights * self.layer_factors, reach, self.method, self.stretch, intervals,
            float(self.variance_factors[HEIGHT]), self.shares,
        )  # fmt: skip

    @property
    def search_work(self) -> int:
        """Candidates times layers in the search of one pixel."""
        return len(self.joint.grid.values) * self.joint.intervals * self.model.layers

    def with_constants(self, constants: Array | None) -> "MotionPlan":
        """Return the plan with these constants. Its solver stays."""
        plan = replace(self, constants=constants)
        vars(plan)["joint"] = self.joint
        return plan

    def phase_at(self, pixels: Pixels, values: Array) -> Array:
        """Return the pairs' cycles at these values, with the constants; see `observe.phase_at`."""
        return phase_at(pixels, self.acquisitions, values, self.constants)

    def observe(self, pixels: Pixels) -> tuple[Observed, Array]:
        """Reduce the pairs to layers about the ranges' middle; say too which pixels lack a pair."""
        with np.errstate(invalid="ignore"):
            expected = self.phase_at(pixels, self.centre[:, None])
        seen, mismatch = observe(pixels, self.acquisitions, self.noise, expected), None
        if self.mismatch * np.ptp(self.ranges[HEIGHT]) / 2 >= _NO_MISMATCH:
            inverse = self.acquisitions.network.inverse.astype(np.float32)
            of_pairs = residual_wavenumbers(pixels, self.wavenumbers, seen.scale)
            mismatch = np.einsum("lq,qp->lp", inverse, of_pairs)
        weights = seen.linked.weights * self.layer_factors.astype(np.float32)[:, None]
        return Observed(seen.linked.cycles, weights, seen.scale, mismatch), seen.incomplete

    def unscaled(self, values: Array, scale: Array) -> Array:
        """Turn the solver's (column, pixel) values into heights and velocities themselves."""
        values = values.astype(float)
        values[HEIGHT] /= scale
        values[: self.model.unknowns] += self.centre[:, None]
        return values

    def log_prior_of_signal(self, weights: Array) -> Array:
        """Return the log odds of signal that pixels have before their phases are looked at."""
        classes = np.searchsorted(self.class_edges, weights.mean(axis=0))
        return np.asarray(np.array(self.log_signal_odds, np.float32)[classes])
