"""A stack's layers as its table states them: which images, which baseline, which span of time."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from insar_concerto.estimate.noise.model import TAU
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.stack.dates import Dates
from insar_concerto.stack.geometry import typical_wavelengths
from insar_concerto.stack.scene import Scene
from insar_concerto.stack.screening.findings import FEW, Culprit, Flaw

Index = int | np.integer[Any]
#: Wavelengths that differ by more than about this share belong to different images of one date.
_SAME_BAND = 0.02


@dataclass(frozen=True, eq=False)
class Pairs:
    """The layers that join two dates. Each one's phase is image ``plus`` less image ``minus``."""

    #: (pair,) places in the stack.
    layers: Array
    minus: Array
    plus: Array
    #: (pair,) −1 where ``minus`` is the stated secondary image.
    order: Array
    #: (pair,) rad/m.
    kz: Array
    #: (pair,) radians for each metre away from the sensor; None without wavelengths.
    kr: Array | None
    #: (image,) as text. The reference of a space-time matrix is an image without a name.
    names: Array
    #: (image,) None if the dates are only names.
    years: Array | None

    @classmethod
    def of(cls, scene: Scene, dates: Dates, wavenumbers: Array) -> "Pairs":
        """Return the pairs of a dated scene whose layers have these typical wavenumbers."""
        count = scene.layers
        ends = dates.secondary if dates.reference is None else [dates.reference, dates.secondary]
        moments, image = np.unique(np.ravel(ends), return_inverse=True)
        names, years = _as_names(moments), None
        if not dates.doubt:
            years = (moments - moments[0]) / np.timedelta64(1, "D") / 365.25
        if dates.reference is None:
            image, names = np.append(np.full(count, len(names)), image), np.append(names, "")
            years = None if years is None else np.append(years, years.mean())
        wavelengths = typical_wavelengths(scene.stack, scene.dim)
        band = np.zeros(count)
        if wavelengths is not None:
            band = np.rint(np.log(wavelengths / wavelengths.min()) / _SAME_BAND)
        keys, node = np.unique(image + len(names) * np.tile(band, 2), return_inverse=True)
        date, (first, second) = keys.astype(int) % len(names), node.reshape(2, -1)
        signs = scene.per_layer("motion_sign")
        order = np.ones(count, int) if signs is None else np.where(signs == -1, -1, 1)
        minus, plus = np.where(order > 0, [first, second], [second, first])
        kz = TAU * np.where(np.isfinite(wavenumbers), wavenumbers, np.nan)
        return cls(
            np.arange(count), minus, plus, order, kz,
            None if wavelengths is None else 2 * TAU / wavelengths,
            names[date], None if years is None else years[date],
        )[first != second]  # fmt: skip

    def __len__(self) -> int:
        return len(self.layers)

    def __getitem__(self, which: Any) -> "Pairs":
        """Return some of the pairs. The images keep their numbers."""
        own = {n: getattr(self, n)[which] for n in ("layers", "minus", "plus", "order", "kz")}
        return replace(self, **own, kr=None if self.kr is None else self.kr[which])

    def without(self, culprits: list[Culprit]) -> "Pairs":
        """Return the pairs that are not set aside."""
        return self[~np.isin(self.layers, [i for culprit in culprits for i in culprit.layers])]

    @cached_property
    def incidence(self) -> Any:
        """Sparse (pair, image): +1 and −1 for each pair's two images."""
        rows, signs = np.tile(np.arange(len(self)), 2), np.repeat([1.0, -1.0], len(self))
        places = rows, np.append(self.plus, self.minus)
        return csr_array((signs, places), (len(self), len(self.names)))

    @cached_property
    def degrees(self) -> Array:
        """(image,) the number of pairs that each image is in."""
        return np.bincount(np.append(self.minus, self.plus), minlength=len(self.names))

    @property
    def images(self) -> int:
        """The number of images that are in any pair."""
        return int(np.count_nonzero(self.degrees))

    @cached_property
    def hub(self) -> int | None:
        """The single reference: an image that all pairs, or all but a few, have in common."""
        image = int(self.degrees.argmax())
        return image if self.degrees[image] >= (1 - FEW) * len(self) and len(self) > 2 else None

    @property
    def spans(self) -> Array | None:
        """(pair,) years from ``minus`` to ``plus``."""
        return None if self.years is None else self.years[self.plus] - self.years[self.minus]

    def sides_of(self, image: Index) -> Array:
        """Return (pair,) +1 or −1 where an image is in a pair, and 0 elsewhere."""
        return np.asarray(1 * (self.plus == image) - (self.minus == image))

    @property
    def sides_of_hub(self) -> Array | None:
        """`sides_of` the single reference, whose own phase those pairs share; None without one."""
        return None if self.hub is None else self.sides_of(self.hub)

    def name_of(self, pair: Index) -> str:
        """Return a pair's dates in their stated order."""
        ends = self.names[[self.minus[pair], self.plus[pair]]][:: self.order[pair]]
        return "_".join(filter(None, ends))

    def pair_culprit(self, pair: Index, cause: Flaw) -> Culprit:
        """Accuse a pair."""
        return Culprit(self.name_of(pair), (int(self.layers[pair]),), cause)

    def date_culprit(self, image: Index, cause: Flaw) -> Culprit:
        """Accuse a date, and with it every pair that it is in."""
        layers = self.layers[self.sides_of(image) != 0]
        return Culprit(str(self.names[image]), tuple(layers.tolist()), cause)


def _as_names(moments: Array) -> Array:
    """Return days, with the time only where a day has several images."""
    if moments.dtype.kind != "M":
        return moments.astype(str)
    days = np.datetime_as_string(moments, "D")
    return days if len(set(days)) == len(days) else np.datetime_as_string(moments, "s")
