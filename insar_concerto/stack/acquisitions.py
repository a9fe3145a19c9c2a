"""What a stack's dates say: which images its pairs share, and how motion shows in them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from insar_concerto.errors import InputError
from insar_concerto.estimate.model import VELOCITY, Model
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.model.network import Network
from insar_concerto.settings import Settings
from insar_concerto.stack.dates import times_of, years_of
from insar_concerto.stack.geometry import typical_wavelengths
from insar_concerto.stack.scene import Scene

#: Degrees of freedom that a fit with velocity must leave for ``motion="auto"`` to try it. With
#: fewer, nothing would be left to tell the atmosphere by.
_LEAST_FREEDOM = 2
#: Pairs are differences of images if their wavenumbers close to this share of the largest.
#: Processors state baselines to about a metre, and at different places in the frame.
_CLOSURE = 0.05
#: How many times velocity may raise the deviation of height before the user is told.
_ENTANGLED = 2.0


@dataclass(frozen=True, eq=False)
class Acquisitions:
    """A stack's pairs as differences of its images, and the model of those."""

    network: Network
    model: Model
    #: (pair, unknown) in cycles for each unit.
    pair_design: Array
    #: Whether velocity, if it is in the model, is in metres a year. Otherwise it is in cycles.
    in_metres: bool
    notes: tuple[str, ...] = ()

    @property
    def has_motion(self) -> bool:
        """Whether velocity is in the model."""
        return self.model.unknowns > 1

    @property
    def velocity_outputs(self) -> tuple[str, ...]:
        """The names of the velocity's outputs, if it is known in metres a year."""
        return ("velocity", "velocity_std") if self.has_motion and self.in_metres else ()

    def model_of(self, wavenumbers: Array) -> Model:
        """Return the model where the pairs have other wavenumbers of height."""
        design = np.column_stack([wavenumbers, self.pair_design[:, 1:]])
        return Model(self.network.inverse @ design, self.model.parts, self.model.cycles)


def describe_acquisitions(scene: Scene, settings: Settings, wavenumbers: Array) -> Acquisitions:
    """Link the pairs by their dates, and put velocity in the model where that is possible."""
    first, second = scene.per_layer("reference_date"), scene.per_layer("secondary_date")
    signs, flip = scene.per_layer("motion_sign"), -1 if settings.flip_sign else 1
    signs = np.ones(scene.layers) if signs is None else signs
    if not np.isin(signs, (-1, 1)).all():
        raise InputError(f"motion_sign must be 1 or -1 for each layer; got {signs}")
    network, spans, notes = Network.unlinked(scene.layers), None, []
    if first is not None and second is not None:
        ends = np.where(signs > 0, [first, second], [second, first]).T.tolist()
        network, years = Network.of_pairs(ends), years_of(np.append(first, second))
        spans = None if years is None else years[scene.layers :] - years[: scene.layers]
        if spans is None and settings.motion != "none":
            notes.append(
                f"Motion is not estimated, since dates such as {str(first[0])!r} cannot be read "
                "without doubt. Write them as 2024-03-31."
            )
    elif (times := times_of(scene)) is not None:
        # A space-time matrix: images, or pairs with one reference, whose date does not matter.
        network, spans = Network.unlinked(scene.layers, common_phase=True), years_of(times)

    if settings.common_offset:  # which would not close in a network
        network = Network.unlinked(scene.layers, common_phase=True)

    wavelengths = typical_wavelengths(scene.stack, scene.dim)
    design = wavenumbers[:, None]
    if spans is not None and settings.motion != "none":
        per_year = -2 / wavelengths if wavelengths is not None else -1.0
        design = np.column_stack([wavenumbers, flip * signs * per_year * spans])
    if not _closes(network, design):
        network = Network.unlinked(scene.layers)
        notes.append("The baselines of pairs that share dates do not add up, so each stands alone.")
    found = _with_design(network, design, wavelengths is not None)
    least = 1 if settings.wants_motion else _LEAST_FREEDOM
    if found is None or not found.has_motion or found.model.freedom < least:
        if settings.wants_motion:
            raise InputError(_why_no_motion(spans, network))
        found = _with_design(network, design[:, :1], False)
    if found is None or found.model.freedom < 1:  # as with two copies of one pair
        found = _with_design(Network.unlinked(scene.layers), design[:, :1], False)
    assert found is not None
    return Acquisitions(
        found.network, found.model, found.pair_design, found.in_metres, (*notes, *_notes(found))
    )


def velocity_alias(model: Model) -> float:
    """Return the least change of velocity after which the phases can repeat."""
    column = np.append(model.design[:, VELOCITY], [0.0] * int(not model.parts.all()))
    steps = np.diff(np.sort(column))
    return float(1 / steps[steps > 1e-3 * steps.max()].min())


def inflation_by_sharing(scene: Scene, acquisitions: Acquisitions) -> Array:
    """Return (unknown,) how many times layers with an image in common raise a fit's variance.

    That is 1 for linked pairs, whose layers are the images. It is over the variance that
    independent layers with the same residuals would give.
    """
    first, second = scene.per_layer("reference_date"), scene.per_layer("secondary_date")
    model, signs = acquisitions.model, scene.per_layer("motion_sign")
    if first is None or second is None or acquisitions.network.is_linked.any():
        return np.ones(model.unknowns)
    dates = np.unique(np.append(first, second))
    members = 1.0 * np.equal.outer(second, dates) - np.equal.outer(first, dates)
    members *= 1 if signs is None else signs[:, None]
    covariance = members @ members.T + 2 * np.diag(first == second)
    gains, unseen = (
        model.gains[: model.unknowns],
        np.eye(model.layers) - model.columns @ model.gains,
    )
    white = np.sum(gains**2, axis=1) * np.trace(unseen @ covariance) / model.freedom
    ratio = np.diag(gains @ covariance @ gains.T) / (white + 1e-30)
    return np.asarray(np.clip(ratio, 1, model.layers))


def _closes(network: Network, design: Array) -> bool:
    misclosure = design - network.incidence @ (network.inverse @ design)
    return bool(np.all(np.abs(misclosure) <= _CLOSURE * np.abs(design).max(axis=0) + 1e-30))


def _with_design(network: Network, design: Array, in_metres: bool) -> Acquisitions | None:
    """Return None if an unknown leaves no trace in the layers."""
    layers = network.inverse @ design
    centred = Model(layers, network.parts, np.ones(design.shape[1])).centred
    if not np.all(np.abs(centred).max(axis=0) > 1e-9 * np.abs(design).max(axis=0)):
        return None
    # A cycle of velocity turns the last image against the first.
    spans = np.maximum(np.abs(design).max(axis=0), np.ptp(centred, axis=0) * network.parts.any())
    cycles = np.append(1 / np.abs(design[:, 0]).max(), 1 / spans[1:])
    return Acquisitions(network, Model(layers, network.parts, cycles), design, in_metres)


def _why_no_motion(spans: Any, network: Network) -> str:
    if spans is None:
        cause = "the stack has no dates. Give reference_date and secondary_date, such as 2024-03-31"
    elif not np.any(spans):
        cause = "both images of every pair have one date"
    else:
        cause = f"{len(network.parts)} images are too few to tell it from height and check the fit"
    return (
        f"Velocity cannot be estimated: {cause}. Otherwise leave out motion='linear' "
        "(--motion linear) and velocity_range (--velocity-range)."
    )


def _notes(found: Acquisitions) -> list[str]:
    notes = []
    if found.has_motion and found.model.inflation > _ENTANGLED:
        notes.append(
            "The baselines follow the dates so closely that height and velocity can hardly be told "
            f"apart: height_std is {found.model.inflation:.3g} times what it would be for still "
            "ground. Add images, or use motion='none' (--motion none) if the ground is still."
        )
    if found.has_motion and not found.in_metres:
        notes.append("Motion is kept out of the heights. To get it as a velocity, give wavelength.")
    return notes
