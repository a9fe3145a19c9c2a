"""Each date counts as far as a pixel holds signal on it, however the dates and pairs are laid."""

import numpy as np
import pytest

import insar_concerto as ic
from campaigns import (
    Passes,
    assert_heights,
    assert_series,
    assert_velocities,
    bowl,
    centred,
    rms,
    series_errors,
)
from truth import hills, town

SHAPE = (64, 80)
Y, X = np.indices(SHAPE)
BUILDINGS = town(SHAPE) - hills(SHAPE, 10, 50)
VELOCITY = bowl(SHAPE, -0.03)


def only_on(dates, count):
    return np.isin(np.arange(count), dates)[:, None, None]


@pytest.mark.parametrize("coherence", [None, False])
def test_winters_of_snow_cost_their_dates_and_not_the_pixels(coherence):
    snow = only_on([6, 7, 8, 9, 20, 21, 22, 23], 28) & (Y < 30)
    passes = Passes(BUILDINGS, VELOCITY, days=24 * np.arange(28), seen=~snow, seed=1)
    result = ic.unwrap(
        passes.multilooked(looks=12, dem=0.0), coherence=coherence, displacement=True
    )
    assert_heights(result, BUILDINGS, Y < 30, 0.9)
    assert_velocities(result, VELOCITY, Y < 30)
    assert_series(result, passes.motion, Y > 34)
    missing = np.isnan(result.displacement.values)
    assert missing[snow].mean() > 0.9
    assert missing[~snow].mean() < 0.05


@pytest.mark.parametrize("fill", [np.nan, 0.0])
def test_missing_bursts_cost_their_dates_and_not_the_pixels(fill):
    passes = Passes(BUILDINGS, VELOCITY, images=18, seed=2)
    absent = only_on([0, 3, 6, 9, 12], 18) & (Y < 22) | only_on([4, 10], 18) & (np.abs(Y - 43) < 3)
    stack, void = passes.multilooked(dem=0.0), absent[np.array(passes.chain())].any(axis=1)
    stack.values[void] = stack.coherence.values[void] = fill
    result = ic.unwrap(stack, displacement=True)
    assert_heights(result, BUILDINGS, absent.any(axis=0))
    assert_velocities(result, VELOCITY, absent.any(axis=0))
    assert_series(result, passes.motion, absent.any(axis=0), 0.8)
    series, sure = result.displacement.values, result.reliable.values
    assert np.isnan(series[absent]).all()
    assert np.isfinite(series[~absent & sure]).mean() > 0.98
    first = np.take_along_axis(series, np.isnan(series).argmin(axis=0)[None], 0)[0]
    assert np.all(first[sure] == 0)


def test_scatterers_that_stand_for_part_of_the_time_are_found():
    rng, image = np.random.default_rng(3), np.arange(36)[:, None, None]
    power = (rng.random(SHAPE) < 0.12) * 10 ** rng.uniform(0.5, 1.4, SHAPE)
    height, fate = rng.uniform(0, 60, SHAPE) * (rng.random(SHAPE) < 0.5), rng.random(SHAPE)
    gone = (fate < 0.15) & (image < 13) | (fate > 0.85) & (image >= 24)
    passes = Passes(height, VELOCITY, images=36, seen=~gone, seed=3)
    result = ic.unwrap(passes.single_look(power, dem=0.0), displacement=True)
    passing, sure = gone.any(axis=0) & (power > 6), result.reliable.values
    assert_heights(result, height, passing, 0.85)
    assert_velocities(result, VELOCITY, passing)
    assert_series(result, passes.motion, passing, 0.7)
    assert sure[power == 0].sum() <= 2
    missing = np.isnan(result.displacement.values)
    assert missing[gone & passing & sure].mean() > 0.8
    assert missing[~gone & passing & sure].mean() < 0.05


CALENDARS = {
    "a gap of years": np.r_[12 * np.arange(10), 1464 + 12 * np.arange(10)],
    "summers only": np.add.outer(365 * np.arange(4), 12 * np.arange(6)).ravel(),
}


@pytest.mark.parametrize("bridged", [True, False])
@pytest.mark.parametrize("calendar", CALENDARS)
def test_long_gaps_cost_no_height_and_show_in_the_velocitys_error(calendar, bridged):
    """Roofs move on their own, by a cycle or more during a gap."""
    velocity, roofs = VELOCITY + 0.012 * np.sign(BUILDINGS - 70) * (BUILDINGS != 0), BUILDINGS != 0
    passes = Passes(BUILDINGS, velocity, days=CALENDARS[calendar], seed=4)
    pairs = [(a, b) for a, b in passes.chain() if bridged or np.ptp(passes.days[[a, b]]) < 100]
    result = ic.unwrap(passes.multilooked(pairs=pairs, dem=0.0), displacement=True)
    assert_heights(result, BUILDINGS, roofs)
    assert_velocities(result, velocity, roofs)
    assert_series(result, passes.motion, share=0)


def sinking_with_a_step(seed):
    shape = np.s_[:48, :56]
    step = bowl(BUILDINGS[shape].shape, -0.012, 0.15)
    return Passes(
        BUILDINGS[shape], VELOCITY[shape], 20, 0.5, seed, unsteady=lambda t: step * (t > 0.3)
    )


def test_a_network_in_two_parts_gives_one_series():
    passes = sinking_with_a_step(5)
    pairs = [(a, b) for a, b in passes.chain() if (a < 12) == (b < 12)]
    result = ic.unwrap(passes.multilooked(pairs=pairs, dem=0.0), displacement=True)
    assert_heights(result, passes.height)
    # No pair measures the motion between the parts, so a velocity is the slope within them.
    line = np.c_[passes.days / 365.25, np.arange(20) < 12, np.ones(20)]
    assert_velocities(result, np.tensordot(np.linalg.pinv(line)[0], passes.motion, 1))
    np.testing.assert_array_equal(result.date, passes.dates)
    assert np.isfinite(result.displacement.values[:, result.reliable.values]).mean() > 0.99
    assert_series(result, passes.motion, share=0)


@pytest.fixture(scope="module")
def usual():
    passes = sinking_with_a_step(6)
    stack = passes.multilooked(dem=0.0)
    return passes, stack, ic.unwrap(stack, displacement=True)


def backwards(stack):
    turned = np.arange(len(stack)) % 3 > 0
    dates = np.array([stack.reference_date, stack.secondary_date])
    first, second = (("baseline", row) for row in np.where(turned, dates[::-1], dates))
    sign = np.where(turned, -1, 1)
    return stack.copy(data=stack.values * sign[:, None, None]).assign_coords(
        kz=stack.kz * sign, reference_date=first, secondary_date=second
    )


def conjugated(stack):
    return stack.copy(data=-stack.values)


CONVENTIONS = {
    "pairs that run backwards": (backwards, {}),
    "pairs in no order": (lambda s: s[np.random.default_rng(0).permutation(len(s))], {}),
    "motion_sign": (lambda s: conjugated(s).assign_coords(kz=-s.kz, motion_sign=-1), {}),
    "flip_sign": (conjugated, {"flip_sign": True}),
}


@pytest.mark.parametrize("convention", CONVENTIONS)
def test_the_same_stack_in_another_convention_gives_the_same_result(usual, convention):
    (passes, stack, expected), (rewrite, options) = usual, CONVENTIONS[convention]
    result = ic.unwrap(rewrite(stack), displacement=True, **options)
    assert_heights(result, passes.height)
    assert_series(result, passes.motion)
    both = (result.motion_reliable & expected.motion_reliable).values
    for name in "height", "velocity":
        apart = centred((result[name] - expected[name]).values, both)
        assert rms((apart / expected[f"{name}_std"].values)[both]) < 0.2
        assert rms(np.log(result[f"{name}_std"] / expected[f"{name}_std"]).values[both]) < 0.2
    assert rms(series_errors(result, expected.displacement.values).compressed()) < 2e-4
