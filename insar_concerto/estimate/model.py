"""The linear model of a pixel's phases: a column of the design matrix for each unknown.

    phase = design · unknowns + the common phase of the layer's part + noise

Phase is in cycles. The first unknown is height, in metres. The others are the terms of motion in
`model.terms`, velocity first. Nothing here or in `joint` depends on how many there are.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from insar_concerto.estimate.simd.compiler import Array

HEIGHT, VELOCITY = 0, 1


@dataclass(frozen=True, eq=False)
class Model:
    """How the layers' phases depend on the unknowns."""

    #: (layer, unknown), in cycles for each unit of the unknown.
    design: Array
    #: (layer,) and ascending. Layers with the same number above zero share one unknown phase,
    #: as the images of a connected network do. Those numbered zero have none.
    parts: Array
    #: (unknown,) the change in each unknown that turns the most sensitive layer by one cycle.
    cycles: Array
    #: Whether the velocity's column rises with time. In the usual sign convention it falls.
    rises_with_time: bool = False

    @property
    def layers(self) -> int:
        """The number of layers."""
        return len(self.design)

    @property
    def unknowns(self) -> int:
        """The number of unknowns, without the common phases."""
        return int(self.design.shape[1])

    def only(self, unknowns: Sequence[int]) -> "Model":
        """Return the model of some of the unknowns."""
        chosen = list(unknowns)
        return replace(self, design=self.design[:, chosen], cycles=self.cycles[chosen])

    @cached_property
    def columns(self) -> Array:
        """The design matrix, followed by a column of ones for each part's common phase."""
        members = self.parts[:, None] == np.arange(1, self.parts.max() + 1)
        return np.column_stack([self.design, members]).astype(float)

    @property
    def freedom(self) -> int:
        """The degrees of freedom that a fit leaves."""
        return self.layers - int(self.columns.shape[1])

    @cached_property
    def centred(self) -> Array:
        """The design less each part's mean: what the common phases cannot take up."""
        common = self.columns[:, self.unknowns :]
        return np.asarray(self.design - common @ (common.T @ self.design / common.sum(0)[:, None]))

    @cached_property
    def gains(self) -> Array:
        """(column, layer): least squares on unwrapped phase, with all layers weighted alike.

        That is the right weighting for atmosphere, which is much the same in every image.
        """
        lengths = np.linalg.norm(self.columns, axis=0)
        return np.asarray(np.linalg.pinv(self.columns / lengths, 1e-6) / lengths[:, None])

    @cached_property
    def covariance(self) -> Array:
        """(unknown, unknown): the covariance of a fit to layers of unit variance.

        It is very large, but finite, for unknowns that the layers cannot tell apart.
        """
        normal = self.centred.T @ self.centred
        return np.linalg.inv(normal + 1e-9 * np.diag(np.diag(normal)))

    @property
    def inflation(self) -> float:
        """How many times the other unknowns raise the standard deviation of height."""
        alone = 1 / np.sum(self.centred[:, HEIGHT] ** 2)
        return float(np.sqrt(self.covariance[HEIGHT, HEIGHT] / alone))
