"""The DEM takes out the atmosphere's error, and leaves what has changed since it was made."""

import numpy as np
import pytest

import insar_concerto as ic
from campaigns import Passes, assert_heights, bowl, centred, rms
from truth import hills

SHAPE = (64, 80)
Y, X = np.indices(SHAPE)
DEM = hills(SHAPE, 200, 500)
PIT = -np.clip(3 - np.hypot(Y - 30, X - 44) / 4, 0, 1)


def kept(result, change):
    """Return the share of a change that is in the heights, against the ground around."""
    found = centred(result.height.values - DEM, change == 0)
    return np.nansum(found * change) / np.sum(change**2)


def with_a_pit(images, seed):
    """The pit is as deep as the atmosphere's error in height is from its lowest to its highest."""
    passes = Passes(0 * PIT, images=images, atmosphere=1.2, kz_spread=0.03, seed=seed)
    passes.height = np.ptp(np.quantile(passes.perfect_fit()[0], [0.01, 0.99])) * PIT
    return passes, passes.multilooked(0.9, looks=12, dem=DEM)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("images", [5, 6])
def test_a_pit_no_deeper_than_the_broad_atmosphere_stays(images, seed):
    passes, stack = with_a_pit(images, seed)
    result = ic.unwrap(stack)
    assert kept(result, passes.height) == pytest.approx(1, abs=0.25)
    errors = result.height.values - DEM - passes.height
    assert rms((errors / result.height_std.values)[PIT < 0]) < 2
    assert rms(errors[PIT == 0]) < 0.5 * rms(passes.perfect_fit()[0])


def test_a_low_building_stays():
    building = 14.0 * ((np.abs(Y - 24) < 7) & (np.abs(X - 30) < 9))
    passes = Passes(building, bowl(SHAPE, -0.02), images=12, kz_spread=0.02, seed=1)
    assert rms(passes.perfect_fit()[0]) > 14 / 2
    result = ic.unwrap(passes.multilooked(0.9, looks=12, dem=DEM))
    assert kept(result, building) > 0.75
    assert_heights(result, DEM + building, building > 0)


@pytest.mark.parametrize("reference", [None, (50, 12, "dem")])
def test_height_less_the_dems_correction_is_what_the_phases_alone_say(reference):
    passes = Passes(30 * PIT, bowl(SHAPE, -0.02), kz_spread=0.05, seed=2)
    stack = passes.multilooked(dem=DEM)
    trusted, alone = (ic.unwrap(stack, reference=reference, trust_dem=t) for t in (None, False))
    sure, leak = trusted.reliable.values, passes.perfect_fit()[0]
    assert "dem_correction" not in alone
    assert sure.mean() > 0.95
    difference = (trusted.height - trusted.dem_correction - alone.height).values
    assert np.abs(difference[sure]).max() < 0.02
    assert rms(centred(trusted.dem_correction.values + leak, sure)[sure]) < 0.5 * rms(leak)
    assert 1 < trusted.smallest_broad_change / rms(leak) < 8


@pytest.mark.parametrize("window", [np.s_[18:42, 7:37], np.s_[22:38, 10:36], np.s_[18:40, 10:34]])
def test_in_a_window_that_one_roof_nearly_fills_the_level_is_right_or_in_doubt(window):
    roof = 30.0 * ((Y >= 20) & (Y < 40) & (X >= 10) & (X < 34))
    stack = Passes(roof, images=18, seed=3).multilooked(dem=DEM)
    result = ic.unwrap(stack[:, *window])
    assert_heights(result, (DEM + roof)[window], share=0.9)
    level = np.median((result.height.values - (DEM + roof)[window])[result.reliable.values])
    assert abs(level) < 3 * result.height_std.median()


def test_a_roof_in_open_ground_leaves_the_level_in_no_doubt():
    roof = 30.0 * ((np.abs(Y - 30) < 10) & (np.abs(X - 40) < 12))
    result = ic.unwrap(Passes(roof, images=18, seed=3).multilooked(dem=DEM))
    assert abs(np.nanmedian(result.height.values - DEM - roof)) < 0.5
    assert result.height_std.median() < 1
