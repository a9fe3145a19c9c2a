"""The *increments* of a tile: each image's phase less that of the image before it.

Baselines are nearly random in time, so increments hold as much of the height as images do. They
hold little of any smooth motion, and a step, a slip or a winter spoils one increment and not all
that follow. The price is the noise of two images in each, which weak scatterers cannot pay.
"""

from dataclasses import dataclass, replace

import numpy as np

from insar_concerto.estimate.model import VELOCITY, Model
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.spatial.arcs.tile import Tile

#: An increment of more than this many usual intervals, such as a gap of years, is left out: it
#: holds too much motion. Dates that are missed at random leave gaps of up to six intervals.
_LONGEST = 8.0


def previous_layers(model: Model) -> Array:
    """Return (layer,) the image before each in its part; −1 for a first image or a lone pair."""
    order = in_order_of_time(model)
    follows = (np.diff(model.parts[order], prepend=-1) == 0) & (model.parts[order] > 0)
    previous = np.empty(model.layers, int)
    previous[order] = np.where(follows, np.roll(order, 1), -1)
    return previous


def in_order_of_time(model: Model) -> Array:
    """Return the layers' numbers, part by part and within each by date."""
    column = model.design[:, VELOCITY]
    return np.lexsort((column if model.rises_with_time else -column, model.parts))


@dataclass(frozen=True)
class Increments:
    """Which two layers each increment is made of. A lone pair is an increment as it is."""

    later: Array
    earlier: Array  #: −1 for a lone pair
    images: Model

    @classmethod
    def of(cls, model: Model) -> "Increments":
        """Return the increments of a model with motion, in order of time."""
        order, times = in_order_of_time(model), model.design[:, VELOCITY]
        later = order[(previous_layers(model)[order] >= 0) | (model.parts[order] == 0)]
        earlier = previous_layers(model)[later]
        spans = np.abs(times[later] - np.where(earlier >= 0, times[earlier], 0))
        short = spans <= _LONGEST * np.median(spans)
        return cls(later[short], earlier[short], model)

    def differences(self, values: Array) -> Array:
        """Turn (layer, ...) values into (increment, ...) ones."""
        out, paired = values[self.later], self.earlier >= 0
        for row in np.flatnonzero(paired):
            out[row] -= values[self.earlier[row]]
        return np.asarray(out)

    def sums(self, increments: Array) -> Array:
        """Turn (increment, ...) values into (layer, ...) ones that start at zero in each part."""
        out = np.zeros((self.images.layers, *increments.shape[1:]), increments.dtype)
        out[self.later], previous = increments, previous_layers(self.images)
        for layer in in_order_of_time(self.images):
            if previous[layer] >= 0:
                out[layer] += out[previous[layer]]
        return out

    def as_images(self, residuals: Array, present: Array) -> tuple[Array, Array]:
        """Return (layer, pixel) noise as large as one image's, and which dates are not ruled out.

        A date is ruled out if it has increments on both sides, and neither is ``present``.
        """
        noise = np.zeros((self.images.layers, residuals.shape[1]), np.float32)
        paired = self.earlier >= 0
        noise[self.later] = residuals * np.where(paired, 0.5**0.5, 1).astype(np.float32)[:, None]
        before, after = np.ones((2, *noise.shape), bool)
        before[self.later], after[self.earlier[paired]] = present, present[paired]
        return noise, before | after

    @property
    def model(self) -> Model:
        """The model of the increments, which have no common phase.

        They tell a velocity √n times less well than n images do, so its cycle is that much longer.
        """
        cycles = self.images.cycles.copy()
        cycles[VELOCITY] *= np.sqrt(len(self.later))
        return Model(self.differences(self.images.design), np.zeros(len(self.later), int), cycles)

    def weights(self, weights: Array, links: Array | None) -> Array:
        """Return (increment, pixel) weights, from those of the layers and of their `Tile.links`."""
        out = weights[self.later]
        for row in np.flatnonzero(self.earlier >= 0):
            other = weights[self.earlier[row]]
            out[row] *= other / (out[row] + other + np.float32(1e-20))
            if links is not None:
                np.minimum(out[row], links[self.later[row]], out=out[row])
        return np.asarray(out)

    def of_tile(self, tile: Tile) -> Tile:
        """Return the tile whose layers are the increments."""
        model, reach = self.model, tile.reach.copy()
        reach[VELOCITY] = np.clip(model.cycles[VELOCITY], reach[VELOCITY], tile.widest[VELOCITY])
        cycles, weights = self.differences(tile.cycles), self.weights(tile.weights, tile.links)
        return replace(tile, cycles=cycles, weights=weights, model=model, reach=reach, links=None)
