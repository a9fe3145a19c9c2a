"""The motion date by date: what it means, and that no way of cutting up the work shows in it."""

import numpy as np
import pytest
import xarray as xr

import insar_concerto as ic
from campaigns import (
    WAVELENGTH,
    Passes,
    assert_heights,
    assert_series,
    assert_velocities,
    bowl,
    points_of,
    rms,
    series_errors,
)
from insar_concerto.stack import by_arcs
from insar_concerto.stack.arcs import tiling
from truth import flagged, hills, town

SHAPE = (64, 80)
Y, X = np.indices(SHAPE)
BUILDINGS = town(SHAPE) - hills(SHAPE, 10, 50)
UPLIFT, STEP_DATE = bowl(SHAPE, 0.015, 0.12), 9
OPTIONS = {"spatial": "arcs", "displacement": True}


def rising_ground(**scene):
    """A town that sinks slowly, and whose middle rises by 15 mm between two dates."""
    passes = Passes(BUILDINGS, bowl(SHAPE, -0.02), images=20, **scene)
    passes.unsteady = lambda years: UPLIFT * (years >= years[STEP_DATE])
    return passes


@pytest.fixture(scope="module")
def scene():
    passes = rising_ground(seed=1)
    stack = passes.multilooked(0.85, dem=0.0)
    return passes, stack, ic.unwrap(stack, **OPTIONS)


def apart(result, other):
    """Return the root mean square difference of two series, in metres."""
    return rms(series_errors(result, other.displacement.values).compressed())


def test_displacement_is_in_metres_towards_the_sensor_from_the_first_date(scene):
    passes, _, result = scene
    series = result.displacement
    assert (series.dims, series.dtype, series.units) == (("date", "y", "x"), np.float32, "m")
    np.testing.assert_array_equal(series.date, passes.dates)
    assert_series(result, passes.motion, share=0.98)
    assert np.mean(series.values[0] == 0) > 0.99
    history = np.c_[np.arange(20) >= STEP_DATE, passes.days, np.ones(20)]
    step = np.tensordot(np.linalg.pinv(history)[0], series.values, 1)
    known = np.isfinite(step)
    assert np.polyfit(UPLIFT[known], step[known], 1)[0] == pytest.approx(1, abs=0.25)


def test_atmosphere_is_taken_out_of_the_series(scene):
    passes, _, result = scene
    delay = passes.screens * WAVELENGTH / (4 * np.pi)
    delay -= delay.mean(axis=(1, 2), keepdims=True)
    errors = series_errors(result, passes.motion).compressed()
    assert rms(errors) < 0.8 * rms(delay - delay.mean(axis=0))


def test_velocity_is_the_slope_of_the_displacement(scene):
    passes, _, result = scene
    whole = result.reliable.values & np.isfinite(result.displacement.values).all(axis=0)
    slope = np.polyfit(passes.days / 365.25, result.displacement.values[:, whole], 1)[0]
    assert whole.mean() > 0.95
    np.testing.assert_allclose(slope, result.velocity.values[whole], atol=1e-5)
    assert_velocities(result, passes.slope)


def test_asking_for_the_series_changes_nothing_else(scene):
    without = ic.unwrap(scene[1], spatial="arcs")
    xr.testing.assert_allclose(without, scene[2].drop_dims("date"), atol=1e-4)


@pytest.mark.parametrize("tile", [512, 40])
def test_the_series_is_relative_to_the_reference(scene, tile, monkeypatch):
    """The reference lies on the flank of the uplift, and in the last tile."""
    monkeypatch.setattr(tiling, "LARGEST_TILE", tile)
    (passes, stack, free), (row, column) = scene, (42, 48)
    result = ic.unwrap(stack, reference=(row, column, "dem"), **OPTIONS)
    np.testing.assert_allclose(result.displacement[:, row, column], 0, atol=1e-6)
    assert apart(result, free) < 3e-4
    motion = passes.motion - passes.motion[:, row, column, None, None]
    errors = (result.displacement.values - motion + motion[0])[:, result.motion_reliable.values]
    assert np.nanmedian(np.abs(errors)) < 0.003


def test_tiles_chunks_and_the_disk_leave_no_trace_in_the_series(scene, monkeypatch, tmp_path):
    passes, stack, whole = scene
    monkeypatch.setattr(tiling, "LARGEST_TILE", 40)
    tiled = ic.unwrap(stack, **OPTIONS)
    assert_series(tiled, passes.motion, share=0.98)
    difference = (tiled.displacement - whole.displacement).values
    assert np.nanquantile(np.abs(difference), 0.99) < 1e-3
    across_the_seam = np.nanmedian(difference[:, :, 40] - difference[:, :, 39], axis=1)
    assert np.abs(across_the_seam).max() < 3e-4

    monkeypatch.setattr(by_arcs, "KEPT_BYTES", 0)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    lazy = ic.unwrap(stack.chunk(baseline=7, y=27, x=33), **OPTIONS)
    assert lazy.displacement.data.numblocks[1:] == (2, 2)
    assert list(tmp_path.glob("*/*.npy"))
    xr.testing.assert_identical(lazy.compute(), tiled)


def test_a_date_of_noise_is_set_aside_and_keeps_its_place():
    passes = rising_ground(seen=(np.arange(20) != 5)[:, None, None], seed=2)
    with pytest.warns(ic.InputWarning, match="set aside"):
        result = ic.unwrap(passes.multilooked(0.85, dem=0.0), displacement=True)
    assert result.set_aside.startswith(f"{passes.dates[5]}: ")
    np.testing.assert_array_equal(result.date, passes.dates)
    missing = np.isnan(result.displacement.values).mean(axis=(1, 2))
    assert missing[5] == 1
    assert np.delete(missing, 5).max() < 0.02
    assert_series(result, passes.motion, share=0.95)


@pytest.mark.parametrize("lack", ["signal", "data"])
def test_a_tile_with_nothing_in_it_spoils_no_other(lack, monkeypatch):
    monkeypatch.setattr(tiling, "LARGEST_TILE", 40)
    shape = (40, 120)
    land = np.indices(shape)[1] >= 66  # beyond the first tile's halo
    passes = Passes(np.zeros(shape), bowl(shape, -0.02), seed=3)
    stack = passes.multilooked(0.85 * land, dem=0.0)
    result = ic.unwrap(stack.where(land) if lack == "data" else stack, **OPTIONS)
    assert_heights(result, passes.height, land)
    assert_series(result, passes.motion, land)
    assert result.reliable.values[~land].mean() < 0.002
    assert np.isnan(result.displacement.values[:, :, :40]).all()
    assert flagged(result, "no_data")[~land].all() == (lack == "data")


def test_a_scene_of_noise_has_no_series():
    result = ic.unwrap(Passes(np.zeros((24, 24))).multilooked(0.0, dem=0.0), **OPTIONS)
    assert not result.motion_reliable.any()
    assert np.isfinite(result.displacement).mean() < 0.01


def test_points_in_several_tiles_give_the_series_of_one(monkeypatch):
    passes, rng = rising_ground(seed=4), np.random.default_rng(4)
    power = (rng.random(SHAPE) < 0.12) * 10 ** rng.uniform(0.7, 1.4, SHAPE)
    points, at = points_of(passes.single_look(power, dem=0.0), power > 0)
    best = int(power[at].argmax())
    options = OPTIONS | {"reference": (best, passes.height[at][best])}
    whole = ic.unwrap(points, **options)
    monkeypatch.setattr(tiling, "MOST_POINTS", 256)
    tiled = ic.unwrap(points.chunk(point=100), **options)
    assert tiled.displacement.dims == ("date", "point")
    tiled = tiled.compute()
    assert_series(tiled, passes.motion[:, *at], share=0.85)
    np.testing.assert_allclose(tiled.displacement[:, best], 0, atol=1e-6)
    assert apart(tiled, whole) < 5e-4


@pytest.mark.parametrize("order", [1, -1])
def test_images_on_a_time_axis_give_the_series(order):
    passes = rising_ground(seed=5)
    result = ic.unwrap(passes.on_a_time_axis(12.0)[::order], displacement=True)
    np.testing.assert_array_equal(result.date, passes.dates)
    assert_heights(result, passes.height)
    assert_velocities(result, passes.slope)
    assert_series(result, passes.motion)
