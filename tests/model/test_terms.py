"""A term of motion is one entry, from which every mode's outputs follow."""

import numpy as np
import pytest

import insar_concerto as ic
from dated import HEIGHT, VELOCITY, WAVELENGTH, Images, chain
from insar_concerto.model.terms import QUANTITIES, Quantity
from truth import hills, screens, wrong

IMAGES, PAIRS = Images(20), chain(20)
YEARS = (IMAGES.days - IMAGES.days[0]) / 365.25
WARMTH = np.random.default_rng(4).uniform(0, 30, 20)
SHARE = hills(HEIGHT.shape, -1, 1)[::-1]
MODES = {
    "pixels": {"spatial": "none"},
    "neighbours": {"spatial": "neighbours"},
    "tied": {"spatial": "none", "reference": (9, 12, HEIGHT[9, 12])},
    "arcs": {"spatial": "arcs", "reference": (9, 12, HEIGHT[9, 12])},
}


def stack_with(history, values, mode):
    extra = -4 * np.pi / WAVELENGTH * np.multiply.outer(history, values)
    constants = screens(20, HEIGHT.shape, 0) * ("reference" in MODES[mode])
    return IMAGES.stack(PAIRS, velocity=VELOCITY / 2, extra=extra + constants, noise=0.15)


def assert_found(result, name, values):
    reliable = result.reliable.values
    assert reliable.mean() > 0.95
    assert not wrong(result, HEIGHT)[reliable].any()
    errors = (result[name].values - values)[reliable]
    errors -= np.median(errors) * ("reference" in result.velocities)
    assert errors.std() < 0.1 * values.std()
    assert 0.3 < np.sqrt(np.mean((errors / result[f"{name}_std"].values[reliable]) ** 2)) < 1.5


@pytest.mark.parametrize("mode", MODES)
def test_a_new_term_is_one_entry(mode):
    season = Quantity(
        "season", "m", "yearly swing", lambda epochs: np.sin(2 * np.pi * epochs.years)
    )
    stack = stack_with(np.sin(2 * np.pi * YEARS), 0.005 * SHARE, mode)
    QUANTITIES.append(season)
    try:
        result = ic.unwrap(stack, height_range=(0, 130), **MODES[mode]).compute()
    finally:
        QUANTITIES.remove(season)
    assert (result.season.units, result.season.long_name) == ("m", "yearly swing")
    assert_found(result.assign_attrs(velocities=str(MODES[mode])), "season", 0.005 * SHARE)


@pytest.mark.parametrize("mode", ["pixels", "tied"])
def test_temperatures_give_the_thermal_expansion(mode):
    first, second = np.transpose(PAIRS)
    stack = stack_with(WARMTH, 6e-4 * SHARE, mode).assign_coords(
        reference_temperature=("baseline", WARMTH[first]),
        secondary_temperature=("baseline", WARMTH[second]),
    )
    result = ic.unwrap(stack, height_range=(0, 130), **MODES[mode])
    assert_found(result, "thermal_expansion", 6e-4 * SHARE)
