"""A stack's pairs as differences of its images, and the terms that explain their phases."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from insar_concerto.estimate.model import HEIGHT, Model
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.model.network import Network
from insar_concerto.model.terms import Quantity, Term, alias_of


@dataclass(frozen=True, eq=False)
class Acquisitions:
    """All that a stack's geometry and dates say, before any phase is read."""

    network: Network
    #: Height first; then velocity, if there is any motion; then the others.
    terms: tuple[Term, ...] = ()
    #: (pair,) cycles for each metre that the ground comes nearer during a pair. Without a
    #: wavelength, motion is counted in cycles and this is ±1.
    cycles_per_metre: Array | None = None
    #: Whether the wavelength is known, so that the terms of motion are in their units.
    in_metres: bool = False
    notes: tuple[str, ...] = ()

    @cached_property
    def pair_design(self) -> Array:
        """(pair, term) cycles for each unit."""
        return np.column_stack([term.column for term in self.terms])

    @cached_property
    def model(self) -> Model:
        """The model of the layers."""
        cycles = np.array([term.cycle for term in self.terms])
        rises = self.has_motion and bool(self.layer_cycles_per_metre.sum() > 0)
        return Model(self.network.inverse @ self.pair_design, self.network.parts, cycles, rises)

    @property
    def names(self) -> tuple[str, ...]:
        """The terms' names."""
        return tuple(term.name for term in self.terms)

    @property
    def has_motion(self) -> bool:
        """Whether velocity is in the model."""
        return len(self.terms) > 1

    @property
    def motion_outputs(self) -> tuple[str, ...]:
        """The names of the outputs of the terms of motion, if those are known in their units."""
        names = self.names[1:] if self.in_metres else ()
        return tuple(f"{name}{ending}" for name in names for ending in ("", "_std"))

    @cached_property
    def layer_cycles_per_metre(self) -> Array:
        """(layer,) cycles for each metre that the ground is nearer in a layer."""
        assert self.cycles_per_metre is not None
        members, signed = np.abs(self.network.incidence), self.cycles_per_metre
        if self.network.signs is not None:  # the incidence holds the signs of linked pairs
            signed = signed * np.where(self.network.is_linked, self.network.signs, 1)
        return np.asarray(signed @ members / members.sum(axis=0))

    def outputs_of(self, values: Array, deviations: Array) -> dict[str, Array]:
        """Name the rows of (term, ...) values and standard deviations as the outputs are named."""
        means = dict(zip(self.names, values, strict=False))
        return means | {f"{n}_std": row for n, row in zip(self.names, deviations, strict=False)}

    def model_of(self, wavenumbers: Array) -> Model:
        """Return the model where the pairs have other (pair,) wavenumbers of height."""
        design = np.column_stack([wavenumbers, self.pair_design[:, HEIGHT + 1 :]])
        return replace(self.model, design=self.network.inverse @ design)

    def only(self, names: Sequence[str]) -> "Acquisitions":
        """Return the same with those of its terms that are named, in their present order."""
        return replace(self, terms=tuple(term for term in self.terms if term.name in names))

    def with_term(
        self, quantity: Quantity, column: Array, given: tuple[float, float] | None = None
    ) -> "Acquisitions | None":
        """Return the same with one more term, or None if that leaves no trace in the layers.

        ``column`` is (pair,) cycles for each unit, and ``given`` a range that the user asked for.
        """
        layers, parts = self.network.inverse @ column, self.network.parts
        centred, largest = Model(layers[:, None], parts, np.ones(1)).centred, np.abs(column).max()
        if not np.abs(centred).max() > 1e-9 * largest:
            return None
        if self.terms and parts.any():  # a cycle of motion turns the last image against the first
            largest = max(largest, np.ptp(centred))
        term = Term(quantity, column, float(1 / largest), alias_of(layers, parts), given)
        return replace(self, terms=(*self.terms, term))
