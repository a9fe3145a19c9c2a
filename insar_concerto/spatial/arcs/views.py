"""A tile as images and as increments, and the choice of the one in which it is solved."""

from dataclasses import dataclass

import numpy as np

from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.spatial.arcs.increments import Increments, in_order_of_time
from insar_concerto.spatial.arcs.nodes import choose_edges, tells_steps_as_well
from insar_concerto.spatial.arcs.tile import Tile


@dataclass(frozen=True)
class Views:
    """A tile as images and, if it has dates, as increments; and in which of them it is solved."""

    images: Tile
    increments: Increments | None
    solved: Tile  #: with its noise as measured
    is_increments: bool

    @property
    def order(self) -> Array:
        """The solved layers by date."""
        model = self.solved.model
        return np.arange(model.layers) if self.is_increments else in_order_of_time(model)

    def image_weights(self, pixels: Array) -> Array:
        """Return (layer, pixel) weights of the images, at the noise that was measured."""
        measured, weights = self.solved.weights[:, pixels], self.images.weights[:, pixels]
        if self.increments is None or not self.is_increments:
            return np.asarray(measured)
        stated = self.increments.weights(weights, None).sum()
        return np.asarray(weights * np.float32(measured.sum() / (stated + 1e-20)))


def choose_view(images: Tile) -> tuple[Views, Array | None]:
    """Take the increments if they will do, since they allow any motion. Also return the edges."""
    increments, tile = None, images
    if images.model.unknowns > 1:
        increments = Increments.of(images.model)
        other = increments.of_tile(images)
        tile = other if tells_steps_as_well(other, images) else images
    solved, edges = choose_edges(tile)
    return Views(images, increments, solved, tile is not images), edges
