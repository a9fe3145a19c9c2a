"""What all the tiles of arcs share: the model, the noise, and how large a step may be."""

import itertools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from insar_concerto.errors import InputError
from insar_concerto.estimate.model import HEIGHT
from insar_concerto.estimate.noise.model import TAU, Noise, gaussian_noise
from insar_concerto.estimate.plan import NOMINAL_NOISE
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.estimate.simd.packing import Pixels
from insar_concerto.model.acquisitions import Acquisitions
from insar_concerto.settings import Settings
from insar_concerto.spatial.arcs import leak
from insar_concerto.spatial.arcs.tile import MANY_DATES
from insar_concerto.stack.acquisitions import describe_acquisitions
from insar_concerto.stack.arcs.tiling import LEAST_SIDE, is_too_small
from insar_concerto.stack.geometry import is_ranging
from insar_concerto.stack.outputs import describe_layers
from insar_concerto.stack.planning.layers import known_noise, typical_wavenumbers
from insar_concerto.stack.scene import Scene

#: Cycles that a step in height between neighbours may have, unless a range says otherwise.
_LARGEST_STEP = 16
#: Metres that such a step has at most on land. The tallest building has 828.
_TALLEST_WALL = 900.0
#: Cycles of velocity that a step may have at first, and once the data has asked for more.
_MOTION_STEP = (3, 24)
#: Arcs search height and velocity. Each further term would cost ten times as much, and is sought
#: only at the pixels that these two leave unexplained.
_SEARCHED_TERMS = 2
#: What the other pixels tell of one pixel's noise, in degrees of freedom. Fitted to weak scatterers
#: in few dates by `benchmarks.random_scenes`.
_FREEDOM_OF_SCENE = 10


class Rows(NamedTuple):
    """The rows of a pixel's *values*, which are all that has a level in each region."""

    unknowns: slice
    witnesses: slice  #: of the leak
    pairs: slice  #: each pair's unwrapped model, if the unwrapped phase is wanted
    series: slice  #: each image's unwrapped residual, if the displacement is wanted


@dataclass(frozen=True)
class ArcPlan:
    """All that a worker needs beside its tile."""

    acquisitions: Acquisitions
    noise: Noise  #: of the pairs
    looks: float | None
    #: (searched unknown,) the largest step between neighbours, and how far a tile may widen that.
    reach: Array
    widest: Array
    differential: bool
    unwrapped_phase: bool
    displacement: bool
    method: str
    min_probability: float

    @property
    def cycle(self) -> float:
        """The smallest height of ambiguity, in metres."""
        return float(self.acquisitions.model.cycles[HEIGHT])

    @property
    def wavenumbers(self) -> Array:
        """Each pair's typical kz / 2π."""
        return self.acquisitions.pair_design[:, HEIGHT]

    @property
    def has_many_dates(self) -> bool:
        """As `Tile.has_many_dates`."""
        return self.acquisitions.has_motion and self.acquisitions.model.freedom >= MANY_DATES

    @property
    def noise_freedom(self) -> float:
        """The degrees of freedom behind a pixel's noise: its residuals', and its coherence's."""
        from_coherence = 2 * len(self.wavenumbers) * (self.looks or 1) * self.noise.from_coherence
        return self.acquisitions.model.freedom + from_coherence + _FREEDOM_OF_SCENE

    @property
    def widest_gap(self) -> float:
        """The cycles that a unit of velocity turns between the middles of successive parts."""
        acquisitions, network = self.acquisitions, self.acquisitions.network
        if not acquisitions.has_motion or network.parts.max() < 2 or not network.series_dates.size:
            return 0.0
        years = (network.dates - network.series_dates[0]) / np.timedelta64(1, "D") / 365.25
        middles = np.sort(
            [years[network.parts == part + 1].mean() for part in range(network.parts.max())]
        )
        return float(np.diff(middles).max() * np.abs(acquisitions.layer_cycles_per_metre).mean())

    @property
    def rows(self) -> "Rows":
        """Where each kind of value is."""
        model = self.acquisitions.model
        sizes = [model.unknowns, len(leak.witnesses(model))]
        sizes += [len(self.wavenumbers) * self.unwrapped_phase, model.layers * self.displacement]
        return Rows(*(slice(*ends) for ends in itertools.pairwise(np.cumsum([0, *sizes]).tolist())))


def plan_arcs(scene: Scene, settings: Settings, sample: Pixels) -> ArcPlan:
    """Plan from the geometry and a sample's coherence. Each tile measures the rest for itself."""
    if scene.points is None:
        scene.require_one_image("spatial='arcs'")
    if is_too_small(scene):
        raise InputError(
            f"The stack {dict(scene.stack.sizes)} is too small for spatial='arcs', which needs at "
            f"least {LEAST_SIDE} rows and {LEAST_SIDE} columns, or {LEAST_SIDE**2} points. Use "
            "spatial='none' (--spatial none)."
        )
    wavenumbers = typical_wavenumbers(scene, sample)[0]
    acquisitions = describe_acquisitions(scene, settings, wavenumbers)
    reach, widest = _steps(acquisitions, is_ranging(scene.stack))
    noise = known_noise(scene, sample) if len(sample) else None
    return ArcPlan(
        acquisitions=acquisitions,
        noise=noise or gaussian_noise(NOMINAL_NOISE, scene.layers),
        looks=None if scene.looks is None else float(np.median(scene.looks)),
        reach=reach,
        widest=widest,
        differential=scene.differential,
        unwrapped_phase=settings.unwrapped_phase,
        displacement=settings.displacement and acquisitions.has_motion,
        method=settings.method,
        min_probability=settings.min_probability,
    )


def _steps(acquisitions: Acquisitions, is_ranging: bool) -> tuple[Array, Array]:
    """Return `ArcPlan.reach` and `ArcPlan.widest`. A given range's width bounds a step."""
    height, *motion = acquisitions.terms[:_SEARCHED_TERMS]
    most = _LARGEST_STEP * height.cycle
    most = most if is_ranging else float(np.clip(_TALLEST_WALL, height.cycle, most))
    steps = [np.full(2, np.ptp(height.given) if height.given else most)]
    for term in motion:
        own = (
            np.full(2, np.ptp(term.given)) if term.given else np.multiply(_MOTION_STEP, term.cycle)
        )
        steps.append(np.minimum(own, term.unique))
    reach, widest = np.array(steps, float).T
    return reach, widest


def describe_arcs(scene: Scene, settings: Settings, plan: ArcPlan) -> dict[str, Any]:
    """Return what was planned, as attributes of the result."""
    notes = [*scene.notes, *plan.acquisitions.notes]
    return describe_layers(scene, plan.wavenumbers, plan.cycle, plan.noise) | {
        "spatial": "arcs",
        "motion": "linear" if plan.acquisitions.has_motion else "none",
        "precision": "float32",
        "notes": "\n".join(notes),
    }


def phase_std(plan: ArcPlan, layer_variances: Array) -> Array:
    """Return each pair's noise in radians, from the variances of the layers that it is made of."""
    return np.asarray(TAU * np.sqrt(np.abs(plan.acquisitions.network.incidence) @ layer_variances))
