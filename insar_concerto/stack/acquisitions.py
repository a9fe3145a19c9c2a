"""From a scene's dates to its network of images, and to the terms that it can tell apart."""

from dataclasses import replace

import numpy as np

from insar_concerto.errors import InputError
from insar_concerto.estimate.simd.compiler import Array
from insar_concerto.model.acquisitions import Acquisitions
from insar_concerto.model.network import Network
from insar_concerto.model.terms import QUANTITIES, Epochs, Quantity
from insar_concerto.settings import Settings
from insar_concerto.stack.dates import Dates, dates_of
from insar_concerto.stack.decoding import TEMPERATURES
from insar_concerto.stack.geometry import typical_wavelengths
from insar_concerto.stack.scene import Scene
from insar_concerto.stack.temperatures import temperatures_of

#: Degrees of freedom that a fit must leave to have a term that was not asked for. With fewer,
#: nothing would be left to tell the atmosphere by.
_LEAST_FREEDOM = 2
#: Pairs are differences of images if their columns close to this share of the largest.
#: Processors state baselines to about a metre, and at different places in the frame.
_CLOSURE = 0.05
#: How many times motion may raise the deviation of height before the user is told.
_ENTANGLED = 2.0


def describe_acquisitions(scene: Scene, settings: Settings, wavenumbers: Array) -> Acquisitions:
    """Link the pairs by their dates, and put in the model each term that the stack can tell.

    ``wavenumbers`` is (pair,) the typical kz / 2π, in cycles a metre. Motion that was asked for
    and cannot be had is refused.
    """
    dates, signs, notes = dates_of(scene), _motion_signs(scene), []
    epochs = _epochs(scene, dates)
    if dates is not None and dates.doubt and settings.motion != "none":
        notes.append(f"Motion is not estimated, since {dates.doubt}")

    wavelengths = typical_wavelengths(scene.stack, scene.dim)
    per_metre = signs * (-1.0 if wavelengths is None else -2 / wavelengths)
    per_metre = -per_metre if settings.flip_sign else per_metre
    columns = _motion_columns(epochs if settings.motion != "none" else None, per_metre)

    network = _network(scene, settings, dates, epochs, signs)
    if not all(_closes(network, column) for column in [wavenumbers, *columns.values()][:2]):
        network = Network.unlinked(scene.layers)
        notes.append("The baselines of pairs that share dates do not add up, so each stands alone.")
    empty = Acquisitions(network, (), per_metre, wavelengths is not None, tuple(notes))
    found = empty.with_term(QUANTITIES[0], wavenumbers, settings.height_range)
    if found is not None:
        found = _with_motion(found, columns, settings)
    if settings.wants_motion:
        _require_motion(found, network, dates, settings)
    if found is None or found.model.freedom < 1:  # as with two copies of one pair
        alone = replace(empty, network=Network.unlinked(scene.layers))
        found = alone.with_term(QUANTITIES[0], wavenumbers, settings.height_range)
    assert found is not None
    return replace(found, notes=(*found.notes, *_notes(found, columns)))


def inflation_by_sharing(scene: Scene, acquisitions: Acquisitions) -> Array:
    """Return (unknown,) how many times layers with an image in common raise a fit's variance.

    That is 1 for linked pairs, whose layers are the images. It is over the variance that
    independent layers with the same residuals would give.
    """
    model, signs, dates = acquisitions.model, scene.per_layer("motion_sign"), dates_of(scene)
    if dates is None or dates.reference is None or acquisitions.network.is_linked.any():
        return np.ones(model.unknowns)
    first, second, images = dates.reference, dates.secondary, dates.images
    members = 1.0 * np.equal.outer(second, images) - np.equal.outer(first, images)
    members *= 1 if signs is None else signs[:, None]
    covariance = members @ members.T + 2 * np.diag(first == second)
    gains, unseen = (
        model.gains[: model.unknowns],
        np.eye(model.layers) - model.columns @ model.gains,
    )
    white = np.sum(gains**2, axis=1) * np.trace(unseen @ covariance) / model.freedom
    ratio = np.diag(gains @ covariance @ gains.T) / (white + 1e-30)
    return np.asarray(np.clip(ratio, 1, model.layers))


def _motion_signs(scene: Scene) -> Array:
    signs = scene.per_layer("motion_sign")
    if signs is not None and not np.isin(signs, (-1, 1)).all():
        raise InputError(f"motion_sign must be 1 or -1 for each layer; got {signs}")
    return np.ones(scene.layers) if signs is None else signs


def _epochs(scene: Scene, dates: Dates | None) -> Epochs | None:
    """Return (2, pair) epochs of the references and the secondaries, if the dates can be read.

    The reference of a space-time matrix does not matter, and is taken to be its earliest image.
    """
    if dates is None or dates.doubt:
        return None
    first, second, own = (temperatures_of(scene, name) for name in TEMPERATURES)
    if dates.reference is None:
        earliest = np.full(scene.layers, dates.secondary.argmin())
        moments = np.array([dates.secondary[earliest], dates.secondary])
        first, second = None if own is None else own[earliest], own
    else:
        moments = np.array([dates.reference, dates.secondary])
    years = Dates(None, moments).spans
    assert years is not None
    return Epochs(years, None if first is None or second is None else np.array([first, second]))


def _motion_columns(epochs: Epochs | None, per_metre: Array) -> dict[Quantity, Array]:
    """Return (pair,) cycles for each unit of every term of motion whose history is known."""
    histories = {q: q.history(epochs) for q in QUANTITIES if q.history and epochs is not None}
    return {q: per_metre * (ends[1] - ends[0]) for q, ends in histories.items() if ends is not None}


def _network(
    scene: Scene, settings: Settings, dates: Dates | None, epochs: Epochs | None, signs: Array
) -> Network:
    if dates is None or (settings.common_offset and dates.reference is not None):
        # A phase that all pairs of a pixel share would not close in a network.
        return Network.unlinked(scene.layers, common_phase=settings.common_offset)
    temperatures = None if epochs is None else epochs.temperatures
    if dates.reference is None:
        network = Network.unlinked(scene.layers, common_phase=True)
        if epochs is not None:
            network = replace(network, dates=dates.secondary.astype("M8[ns]"))
        return network if temperatures is None else replace(network, temperatures=temperatures[1])
    ends = np.array([dates.reference, dates.secondary])
    network = replace(
        Network.of_pairs(np.where(signs > 0, ends, ends[::-1]).T.tolist()), signs=signs
    )
    if epochs is not None:
        network = replace(network, dates=network.of_images(ends, np.datetime64("NaT", "ns")))
    if temperatures is not None:
        network = replace(network, temperatures=network.of_images(temperatures, np.nan))
    return network


def _closes(network: Network, column: Array) -> bool:
    misclosure = column - network.incidence @ (network.inverse @ column)
    return bool(np.all(np.abs(misclosure) <= _CLOSURE * np.abs(column).max() + 1e-30))


def _with_motion(
    found: Acquisitions, columns: dict[Quantity, Array], settings: Settings
) -> Acquisitions:
    """Add each term that leaves enough to check the fit by. None comes without velocity."""
    for quantity, column in columns.items():
        wider = found.with_term(quantity, column, getattr(settings, f"{quantity.name}_range", None))
        least = 1 if settings.wants_motion and not found.has_motion else _LEAST_FREEDOM
        if wider is not None and wider.model.freedom >= least and _closes(found.network, column):
            found = wider
        if not found.has_motion:
            break
    return found


def _require_motion(
    found: Acquisitions | None, network: Network, dates: Dates | None, settings: Settings
) -> None:
    """Refuse a stack that cannot give the motion that was asked for."""
    if found is None or not found.has_motion:
        if dates is not None and dates.doubt:
            cause = dates.doubt.rstrip(".")
        elif dates is None:
            cause = (
                "the stack has no dates. Give reference_date and secondary_date, such as 2024-03-31"
            )
        elif len(dates.images) < 2 or np.array_equal(dates.secondary, np.asarray(dates.reference)):
            cause = "both images of every pair have one date"
        else:
            cause = (
                f"{len(network.parts)} images are too few to tell it from height and check the fit"
            )
        raise InputError(
            f"Velocity cannot be estimated: {cause}. Otherwise leave out motion='linear' "
            "(--motion linear), velocity_range (--velocity-range) and displacement "
            "(--displacement)."
        )
    series = settings.displacement and not settings.series_only_with_motion
    if not found.in_metres and (settings.velocity_range or series):
        what = "displacement is in metres" if series else "velocity_range is in m/year"
        raise InputError(f"{what}, so the stack needs its wavelength.")
    if series and not found.network.series_dates.size:
        raise InputError(
            "displacement needs pairs that share images and whose baselines add up, and no "
            "common_offset. Each pair of this stack stands alone. Leave out displacement "
            "(--displacement) to get the velocity."
        )


def _notes(found: Acquisitions, columns: dict[Quantity, Array]) -> list[str]:
    if not found.has_motion:
        return []
    notes = [
        f"{quantity.name} is not estimated: the images are too few, or what was given for it is "
        "the same on every date or differs between the pairs of one date."
        for quantity in columns
        if quantity.name not in found.names
    ]
    if found.model.inflation > _ENTANGLED:
        notes.append(
            "The baselines follow the dates so closely that height and velocity can hardly be told "
            f"apart: height_std is {found.model.inflation:.3g} times what it would be for still "
            "ground. Add images, or use motion='none' (--motion none) if the ground is still."
        )
    if not found.in_metres:
        notes.append("Motion is kept out of the heights. To get it as a velocity, give wavelength.")
    return notes
