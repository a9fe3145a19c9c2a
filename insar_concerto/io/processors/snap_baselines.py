"""A pair's perpendicular baseline in a SNAP product: from its list, or for TanDEM-X its orbits."""

import xml.etree.ElementTree as ET
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from insar_concerto.errors import InputError
from insar_concerto.io.processors import notes, tandem_x
from insar_concerto.io.processors.file_names import Pair
from insar_concerto.io.processors.metadata import lacks
from insar_concerto.io.processors.rows import SECONDARY_ABOVE
from insar_concerto.io.processors.snap_dimap import Dimap, dates_in
from insar_concerto.io.processors.snap_geometry import ProductGeometry
from insar_concerto.stack.geometry import LIGHT_SPEED

#: A polynomial through this many state vectors, 10 s apart, follows an orbit to millimetres.
_STATE_VECTORS = 6
_SECONDARIES = ("Slave_Metadata", "Secondary_Metadata")


@dataclass(frozen=True)
class Baseline:
    """Positive where the secondary is above the reference's line of sight, as SNAP counts it."""

    metres: float
    bistatic: bool
    remarks: tuple[str, ...]


def read_baseline(product: Dimap, pair: Pair, geometry: ProductGeometry) -> Baseline:
    """Return a pair's baseline."""
    if pair[0] == pair[1]:
        return _single_pass(product, pair, geometry)
    if (metres := _listed(product, pair)) is None:
        raise lacks(product.path, f"the baseline of {'_'.join(pair)}")
    left = notes.inferred_sign("left-looking SNAP products", SECONDARY_ABOVE)
    return Baseline(metres, bistatic=False, remarks=(left,) * _looks_left(product))


def _looks_left(product: Dimap) -> bool:
    return product.keys.text("antenna_pointing").lower() == "left"


def _listed(product: Dimap, pair: Pair) -> float | None:
    """Select by both dates: every image is listed as reference, also against itself."""
    for reference in product.root.iterfind(".//MDElem[@name='Baselines']/MDElem"):
        for secondary in reference.iterfind("MDElem"):
            if tuple(dates_in(f"{reference.get('name')} {secondary.get('name')}")) == pair:
                return product.attributes(secondary.iterfind("MDATTR")).number("Perp Baseline")
    return None


def _single_pass(product: Dimap, pair: Pair, geometry: ProductGeometry) -> Baseline:
    """Take the size from the stated height of ambiguity, and the sign from the orbits."""
    if product.date not in (None, pair[0]):
        raise InputError(
            f"{product.path} stacks the TanDEM-X pair of {pair[0]} onto that of {product.date}, "
            "and keeps the annotation of only the latter. Terrain-correct each pair onto one map "
            "grid, and give the folder of those products."
        )
    annotation = product.cossc_annotation
    bistatic = tandem_x.is_bistatic(annotation)
    remarks = (tandem_x.BISTATIC,) * bistatic
    measured = _from_orbits(product, geometry) or _listed(product, pair)
    stated = annotation and tandem_x.stated_baseline(
        annotation, LIGHT_SPEED / product.frequency, geometry.orbit, geometry.middle_incidence
    )
    if measured:
        metres = float(np.copysign(stated[0], measured)) if stated else measured
        return Baseline(round(metres, 5), bistatic, remarks)
    if not stated:
        raise lacks(product.path, "the height of ambiguity in CoSSC_Metadata, and the two orbits")
    # In SNAP's own list, a height of ambiguity has the opposite sign to its baseline.
    guess = notes.guessed_sign("TanDEM-X pairs without their orbits", SECONDARY_ABOVE)
    return Baseline(round(-stated[0], 5), bistatic, (*remarks, guess))


def _from_orbits(product: Dimap, geometry: ProductGeometry) -> float | None:
    """Return the baseline at mid-swath from the state vectors of both images, if they are there."""
    secondaries = (e for name in _SECONDARIES if (e := product.element(name)) is not None)
    ours = _state_vectors(product, product.reference)
    theirs = _state_vectors(product, next(secondaries, None))
    if not len(ours) or len(theirs) < 2:
        return None
    position, velocity = ours[len(ours) // 2].reshape(2, 3)
    forward = velocity / np.linalg.norm(velocity)
    right = np.cross(forward, position)
    right /= np.linalg.norm(right)
    up = np.cross(right, forward)

    # The secondary passes through the plane across the reference's track.
    offsets = theirs[:, :3] - position
    ahead = offsets @ forward
    if not ahead.min() <= 0 <= ahead.max():
        return None
    nearest = np.argsort(np.abs(ahead))[:_STATE_VECTORS]
    separation = np.polyfit(ahead[nearest], offsets[nearest], len(nearest) - 1)[-1]

    look = np.radians(geometry.orbit.look_angle(geometry.middle_incidence))
    towards_the_scene = -right if _looks_left(product) else right
    above_line_of_sight = np.sin(look) * up + np.cos(look) * towards_the_scene
    return float(separation @ above_line_of_sight)


def _state_vectors(product: Dimap, image: ET.Element | None) -> NDArray[np.float64]:
    """Return an image's positions and velocities, as rows of six numbers."""
    orbit = None if image is None else image.find(".//MDElem[@name='Orbit_State_Vectors']")
    vectors = [] if orbit is None else [product.attributes(e) for e in orbit.iterfind("MDElem")]
    names = [f"{axis}_{quantity}" for quantity in ("pos", "vel") for axis in "xyz"]
    return np.array([[vector.number(name) for name in names] for vector in vectors])
