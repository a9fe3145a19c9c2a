"""What all the tiles of arcs share: the model, the noise, and how large a step may be."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from insar_concerto.errors import InputError
from insar_concerto.estimate.model import HEIGHT, VELOCITY
from insar_concerto.estimate.noise.model import TAU, Noise, gaussian_noise
from insar_concerto.estimate.plan import NOMINAL_NOISE
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.estimate.simd.packing import Pixels
from insar_concerto.settings import Settings
from insar_concerto.stack.acquisitions import Acquisitions, describe_acquisitions, velocity_alias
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
_FIRST_VELOCITY_STEP, _LARGEST_VELOCITY_STEP = 3, 24


@dataclass(frozen=True)
class ArcPlan:
    """All that a worker needs beside its tile."""

    acquisitions: Acquisitions
    noise: Noise  #: of the pairs
    looks: float | None
    #: (unknown,) the largest step between neighbours, and how far a tile may widen that.
    reach: Array
    widest: Array
    differential: bool
    unwrapped_phase: bool
    min_probability: float

    @property
    def cycle(self) -> float:
        """The smallest height of ambiguity, in metres."""
        return float(self.acquisitions.model.cycles[HEIGHT])

    @property
    def wavenumbers(self) -> Array:
        """Each pair's typical kz / 2π."""
        return self.acquisitions.pair_design[:, HEIGHT]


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
    cycles = acquisitions.model.cycles
    reach = [_LARGEST_STEP * cycles[HEIGHT]]
    if settings.height_range is not None:
        reach = [np.ptp(settings.height_range)]
    elif not is_ranging(scene.stack):
        reach = [np.clip(_TALLEST_WALL, cycles[HEIGHT], reach[0])]
    widest = list(reach)
    if acquisitions.has_motion:
        first, most = np.array([_FIRST_VELOCITY_STEP, _LARGEST_VELOCITY_STEP]) * cycles[VELOCITY]
        if settings.velocity_range is not None:
            if not acquisitions.in_metres:
                raise InputError("velocity_range is in m/year, so the stack needs its wavelength.")
            first = most = np.ptp(settings.velocity_range)
        unique = 0.45 * velocity_alias(acquisitions.model)
        reach, widest = [*reach, min(first, unique)], [*widest, min(most, unique)]
    noise = known_noise(scene, sample) if len(sample) else None
    return ArcPlan(
        acquisitions=acquisitions,
        noise=noise or gaussian_noise(NOMINAL_NOISE, scene.layers),
        looks=None if scene.looks is None else float(np.median(scene.looks)),
        reach=np.array(reach, float),
        widest=np.array(widest, float),
        differential=scene.differential,
        unwrapped_phase=settings.unwrapped_phase,
        min_probability=settings.min_probability,
    )


def describe_arcs(scene: Scene, settings: Settings, plan: ArcPlan) -> dict[str, Any]:
    """Return what was planned, as attributes of the result."""
    notes = [*scene.notes, *plan.acquisitions.notes]
    if settings.method == "concerto":
        notes.append("Arcs always search, so method='concerto' (--method concerto) has no effect.")
    return describe_layers(scene, plan.wavenumbers, plan.cycle, plan.noise) | {
        "spatial": "arcs",
        "method": "search",
        "motion": "linear" if plan.acquisitions.has_motion else "none",
        "precision": "float32",
        "notes": "\n".join(notes),
    }


def phase_std(plan: ArcPlan, layer_variances: Array) -> Array:
    """Return each pair's noise in radians, from the variances of the layers that it is made of."""
    return np.asarray(TAU * np.sqrt(np.abs(plan.acquisitions.network.incidence) @ layer_variances))
