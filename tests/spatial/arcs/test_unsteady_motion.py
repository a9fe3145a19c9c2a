"""Ground that does not move steadily keeps its heights, and is followed from date to date."""

import numpy as np
import pytest

import insar_concerto as ic
from campaigns import (
    WAVELENGTH,
    Passes,
    assert_heights,
    assert_series,
    assert_velocities,
    bowl,
    centred,
    points_of,
    rms,
    slips,
)
from insar_concerto.stack.arcs import tiling
from truth import TAU, hills, town

SHAPE, CYCLE = (64, 80), WAVELENGTH / 2
Y, X = np.indices(SHAPE)
BUILDINGS = town(SHAPE) - hills(SHAPE, 10, 50)
RNG = np.random.default_rng(11)
OVER_CLUTTER = (RNG.random(SHAPE) < 0.12) * 10 ** RNG.uniform(0.4, 1.4, SHAPE)
REFLECTORS = (RNG.random(SHAPE) < 0.5) * RNG.uniform(0, 70, SHAPE)
BRIGHT = OVER_CLUTTER > 5
TROUGH = bowl(SHAPE, 1, 0.15)
SLIDE = np.hypot(Y - 36, (X - 44) / 1.4) < 13

#: Metres towards the sensor, and the ground that they move.
HISTORIES = {
    "step": (lambda t: -1.5 * CYCLE * TROUGH * (t > 0.55), TROUGH > 0.3),
    "acceleration": (lambda t: -3 * CYCLE * TROUGH * (t / t[-1]) ** 3, TROUGH > 0.3),
    "seasons": (lambda t: CYCLE * TROUGH * np.sin(TAU * t), TROUGH > 0.3),
    "slide": (lambda t: -0.035 * SLIDE * np.maximum(t - 0.6, 0), SLIDE),
}


def observed(kind, **scene):
    """Return the passes, their stack, its pixels' places in the scene, and those with signal."""
    passes = Passes(BUILDINGS if kind == "dense" else REFLECTORS, images=24, **scene)
    if kind == "dense":
        return passes, passes.multilooked(dem=0.0), np.s_[:, :], np.ones(SHAPE, bool)
    stack = passes.single_look(OVER_CLUTTER, dem=0.0)
    if kind == "scatterers":
        return passes, stack, np.s_[:, :], BRIGHT
    return passes, *points_of(stack, OVER_CLUTTER > 0), BRIGHT


@pytest.mark.parametrize("kind", ["dense", "scatterers", "points"])
@pytest.mark.parametrize("name", HISTORIES)
def test_heights_do_not_depend_on_steady_motion(name, kind):
    history, moves = HISTORIES[name]
    passes, stack, at, good = observed(kind, velocity=bowl(SHAPE, -0.01), unsteady=history, seed=1)
    result, focus = ic.unwrap(stack, displacement=True), (moves & good)[at]
    assert_heights(result, passes.height[at], focus, 0.9)
    assert_velocities(result, passes.slope[at], focus)
    assert_series(result, passes.motion[:, *at], focus, 0.8)


def test_a_step_stays_out_of_the_heights_with_no_dem_to_take_it_out():
    history, moves = HISTORIES["step"]
    passes, stack, *_ = observed("dense", unsteady=history, atmosphere=0.3, seed=2)
    result = ic.unwrap(stack, trust_dem=False)
    columns = np.c_[passes.kz, passes.days, np.ones(passes.images)]
    in_a_plain_fit = np.tensordot(np.linalg.pinv(columns)[0], TAU / CYCLE * passes.motion, 1)
    errors = centred(result.height.values - BUILDINGS - passes.perfect_fit()[0], TROUGH < 0.1)
    assert rms(errors[moves]) < 0.4 * rms(in_a_plain_fit[moves])


@pytest.mark.parametrize("kind", ["dense", "scatterers", "points"])
def test_burst_seams_in_some_dates_leave_the_heights_right(kind):
    jumps = np.zeros(24)
    jumps[[2, 7, 11, 16]] = 3, -2, 1.5, -2.5
    passes, stack, at, good = observed(kind, extra=np.multiply.outer(jumps, Y % 22 / 22), seed=2)
    result = ic.unwrap(stack)
    assert_heights(result, passes.height[at], good[at], 0.9)
    assert_velocities(result, passes.slope[at])


@pytest.mark.parametrize("seed", [1, 2, 6])
def test_ground_beyond_a_seam_that_the_dates_cannot_cross_is_levelled_by_the_dem(seed):
    rng, jumps = np.random.default_rng(seed), np.zeros(14)
    jumps[2::3] = rng.choice([-1, 1], 4) * rng.uniform(2, 3, 4)
    passes = Passes(BUILDINGS, images=14, extra=np.multiply.outer(jumps, Y % 22 / 22), seed=seed)
    assert_heights(ic.unwrap(passes.multilooked(dem=0.0)), passes.height, share=0.9)


@pytest.mark.parametrize(("offset", "tile"), [(3.0, 512)])
def test_the_far_side_of_a_fault_is_right_or_not_motion_reliable(offset, tile, monkeypatch):
    """The offset, in cycles, dies away along the fault, which cuts the whole scene."""
    monkeypatch.setattr(tiling, "LARGEST_TILE", tile)
    far = X + 0.3 * Y > 62
    slip = offset * CYCLE * far * (1 - 0.3 * Y / SHAPE[0])
    passes, stack, *_ = observed("dense", unsteady=lambda t: slip * (t > 0.6), seed=3)
    result = ic.unwrap(stack, displacement=True, unwrapped_phase=True)
    assert_heights(result, passes.height, far)
    assert_velocities(result, passes.slope, far)
    assert_series(result, passes.motion, ~far, 0.7)
    exact = np.array([passes.phase[b] - passes.phase[a] for a, b in passes.chain()])
    assert slips(result, stack, exact, "motion_reliable") < 0.005


def test_a_fault_that_ends_within_the_scene_is_followed_around_its_tip():
    slip = 2.5 * CYCLE * np.arctan2(X - 40.5, Y - 36) / TAU * np.clip((36 - Y) / 30, 0, 1)
    passes, stack, *_ = observed("dense", unsteady=lambda t: slip * (t > 0.6), seed=4)
    result = ic.unwrap(stack, displacement=True)
    assert_heights(result, passes.height)
    assert_velocities(result, passes.slope)
    for side in X < 30, X > 50:
        assert_series(result, passes.motion, side, 0.7)


@pytest.fixture(scope="module")
def towers():
    """Reflectors on walls of up to 180 m, which grow by ten millionths a kelvin."""
    rng = np.random.default_rng(5)
    power = (rng.random(SHAPE) < 0.2) * 10 ** rng.uniform(0.5, 1.4, SHAPE)
    height = 1.5 * np.maximum(BUILDINGS, 0) * np.minimum(rng.uniform(0, 2, SHAPE), 1)
    passes, expansion = Passes(height, bowl(SHAPE, -0.01), images=30, seed=5), 8e-6 * height
    temperature = 14 - 10 * np.cos(TAU * passes.days / 365.25) + rng.normal(0, 3, 30)
    passes.unsteady = lambda _: np.multiply.outer(temperature - 14, expansion)
    assert np.ptp(temperature) * expansion.max() > 1.5 * CYCLE
    return passes, passes.single_look(power, dem=0.0), temperature, expansion, power > 5


def test_heat_is_learnt_with_no_option(towers):
    passes, stack, _, _, bright = towers
    result, high = ic.unwrap(stack, displacement=True), bright & (passes.height > 60)
    assert "thermal_expansion" not in result
    assert_heights(result, passes.height, high, 0.85)
    assert_velocities(result, passes.slope, high)
    assert_series(result, passes.motion, high, 0.7)


@pytest.mark.parametrize("zero", [0, 273.15])
def test_temperatures_give_the_thermal_expansion(towers, zero):
    passes, stack, temperature, expansion, bright = towers
    first, second = (("baseline", zero + t) for t in temperature[np.transpose(passes.star())])
    stack = stack.assign_coords(reference_temperature=first, secondary_temperature=second)
    result, high = ic.unwrap(stack, displacement=True), bright & (passes.height > 60)
    assert_heights(result, passes.height, high, 0.9)
    assert_velocities(result, passes.velocity, high)
    assert_series(result, passes.motion, high, 0.8)
    sure, found = result.reliable.values, result.thermal_expansion.values
    assert np.polyfit(expansion[sure], found[sure], 1)[0] == pytest.approx(1, abs=0.1)
    scores = centred(found - expansion, sure) / result.thermal_expansion_std.values
    assert 0.4 < rms(scores[sure]) < 1.6
