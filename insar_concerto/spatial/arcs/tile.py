"""What arcs are given: the pixels of one tile, and what is expected of the steps between them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from insar_concerto.estimate.joint.prior import Prior
from insar_concerto.estimate.joint.solver import JointPlan
from insar_concerto.estimate.model import Model
from insar_concerto.estimate.simd.compiler import Array

#: The scale of a usual step between neighbours, in cycles, and the share of steps that are walls.
#: Tuned on simulated towns and mountains with 2 to 12 layers.
_USUAL_STEP, _WALL_SHARE = 0.35, 0.03
#: The quality at which a pixel counts even among noise.
_STANDS_OUT = 1.5
#: Layers whose mean coherence is known well enough without the pixels around.
_SURE_ALONE = 8
#: Degrees of freedom from which a second explanation of the phases is worth trying.
MANY_DATES = 8
#: Degrees of freedom from which one arc tells its step well.
MANY_LAYERS = 12


@dataclass(frozen=True)
class Tile:
    """Pixels or points. Arrays with layers are (layer, pixel) and float32, as in `joint`."""

    cycles: Array
    weights: Array
    model: Model
    #: (unknown,) the largest step between neighbours.
    reach: Array
    #: (unknown,) how far the data may widen that.
    widest: Array
    #: (2, pixel) rows and columns; for points, in units of their usual spacing.
    positions: Array
    #: Rows and columns, if the pixels form an image.
    shape: tuple[int, int] | None = None
    #: (pixel,) from coherence or amplitude: above 1 for likely signal; the higher the better.
    quality: Array | None = None
    #: Whether pixels of a quality below 1 are known to be noise. Amplitude cannot tell that.
    quality_is_sure: bool = False
    #: How many times correlation between the layers overstates what they prove.
    redundancy: float = 1.0
    #: (layer, pixel) the weight of the best pair that ties an image to the dates before it. None
    #: if the images' own weights say as much.
    links: Array | None = None
    #: (pixel,) orders the pixels of poor quality, from those that are surest to be clutter.
    merit: Array | None = None
    method: str = "auto"
    #: (layer, term) known columns that arcs do not search, such as the temperature's.
    terms: Array | None = None
    #: Whether the arcs join chosen pixels or points, and not each pixel to the adjacent ones.
    is_scattered: bool = False

    def __len__(self) -> int:
        return int(self.cycles.shape[1])

    @cached_property
    def has_data(self) -> Array:
        """(pixel,) whether a pixel has any layer."""
        return np.asarray(self.weights.any(axis=0))

    @cached_property
    def is_incoherent(self) -> Array:
        """(pixel,) whether coherence shows a pixel of an image to be noise.

        Its phases cannot tell that if they were filtered, since filtered noise is smooth.
        """
        if self.quality is None or not self.quality_is_sure or self.shape is None:
            return np.zeros(len(self), bool)
        image, known = self.quality.reshape(self.shape), self.has_data.reshape(self.shape)
        if self.model.layers >= _SURE_ALONE:
            return np.asarray(self.quality < 1)
        total, count = (ndimage.uniform_filter(a * 1.0, 3) for a in (image * known, known))
        return np.asarray((total < count) & (image < _STANDS_OUT)).ravel()

    @cached_property
    def closed_form(self) -> JointPlan:
        """The plan of the lattice chain, for steps and pixels within the reach."""
        sample = self.weights[:, :: len(self) // 1024 + 1]
        typical = np.array([np.median(w[w > 0]) if w.any() else 0 for w in sample], float)
        typical = np.maximum(typical, 1e-3 * typical.max() + 1e-9)
        return JointPlan(self.model, typical, self.reach, self.method, redundancy=self.redundancy)

    @property
    def has_many_dates(self) -> bool:
        """Whether the dates can tell other motion from a steady one, and from noise."""
        return self.model.unknowns > 1 and self.model.freedom / self.redundancy >= MANY_DATES

    def step_prior(self, most_cycles: float = np.inf) -> Prior:
        """Return the prior of a step between neighbours, cut off at some number of cycles."""
        cycles = self.model.cycles
        reach = np.minimum(self.reach, most_cycles * cycles)
        return Prior.peaked(reach, _USUAL_STEP * cycles, _WALL_SHARE)
