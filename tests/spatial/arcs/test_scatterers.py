"""Stable reflectors among clutter, in rasters and as points."""

import numpy as np
import pytest
import xarray as xr

import insar_concerto as ic
from campaigns import Passes, bowl, centred, rms
from insar_concerto.stack.arcs import tiling

SHAPE = (90, 110)
RNG = np.random.default_rng(7)
OVER_CLUTTER = (RNG.random(SHAPE) < 0.05) * 10 ** RNG.uniform(0.2, 1.4, SHAPE)
HEIGHT = (RNG.random(SHAPE) < 0.5) * RNG.uniform(0, 70, SHAPE)
VELOCITY = bowl(SHAPE, -0.02)


@pytest.fixture(scope="module")
def stack():
    return Passes(HEIGHT, VELOCITY, images=26, seed=3).single_look(OVER_CLUTTER, dem=0.0)


def as_points(stack):
    y, x = np.nonzero((OVER_CLUTTER > 0) | (np.random.default_rng(0).random(SHAPE) < 0.02))
    points = stack.isel(y=xr.DataArray(y, dims="point"), x=xr.DataArray(x, dims="point"))
    return points.assign_coords(x=("point", 5e5 + 3.0 * x), y=("point", 4e6 - 3.0 * y)), (y, x)


def check(result, index=np.s_[:], power=OVER_CLUTTER, found=0.95):
    sure, power = result.reliable.values, power[index]
    assert sure[power > 3].mean() > found
    assert sure[power == 0].sum() <= 1
    errors = (result.height.values - HEIGHT[index]) / result.height_std.values
    assert 0.5 < rms(errors[sure & (power > 0)]) < 1.4
    assert rms(centred(result.velocity.values - VELOCITY[index], sure)[sure]) < 0.003


def test_scatterers_are_found_by_their_amplitude(stack):
    result = ic.unwrap(stack)
    check(result)
    bright, faint = (result.height_std.values[np.abs(OVER_CLUTTER - p) < p / 4] for p in (20, 3))
    assert np.nanmedian(bright) < 0.8 * np.nanmedian(faint)


def test_scatterers_are_found_by_phase_alone(stack):
    check(ic.unwrap(stack.copy(data=np.angle(stack.values))))


def test_clutter_that_fits_a_dozen_images_by_chance_is_not_reliable():
    stacks = (Passes(HEIGHT, VELOCITY, images=12, seed=seed) for seed in (1, 2, 3))
    results = (ic.unwrap(passes.single_look(OVER_CLUTTER, dem=0.0)) for passes in stacks)
    assert sum(result.reliable.values[OVER_CLUTTER == 0].sum() for result in results) <= 3


def test_a_scene_may_mix_scatterers_and_coherent_ground():
    power = np.where(np.indices(SHAPE)[1] < 45, 10, OVER_CLUTTER)
    stack = Passes(HEIGHT, VELOCITY, images=26, seed=3).single_look(power, dem=0.0)
    result = ic.unwrap(stack)
    check(result, power=power)
    assert result.reliable.values[:, 45:][power[:, 45:] > 3].mean() > 0.9


def test_tiles_of_scatterers_are_tied(stack, monkeypatch):
    monkeypatch.setattr(tiling, "LARGEST_TILE", 48)
    result = ic.unwrap(stack)
    check(result)
    assert set(result.region.values[result.reliable.values]) == {1}


@pytest.mark.parametrize("most_points", [10_000, 256])
def test_points_take_the_same_path(stack, most_points, monkeypatch):
    monkeypatch.setattr(tiling, "MOST_POINTS", most_points)
    points, index = as_points(stack)
    result = ic.unwrap(points)
    check(result, index)
    xr.testing.assert_identical(ic.unwrap(points.chunk(point=100)).compute(), result)


def test_points_take_a_reference_and_give_a_table(stack, cli, tmp_path):
    points, index = as_points(stack)
    best = OVER_CLUTTER[index].argmax()
    points.copy(data=np.angle(points.values)).to_netcdf(tmp_path / "points.nc", engine="h5netcdf")
    place = float(points.x[best]), float(points.y[best]), 100 + HEIGHT[index][best]
    cli("unwrap", tmp_path / "points.nc", "-o", tmp_path / "out", "--reference-xy", *place)
    table = np.genfromtxt(tmp_path / "out/points.csv", delimiter=",", names=True)
    rows, columns = np.rint([(4e6 - table["y"]) / 3, (table["x"] - 5e5) / 3]).astype(int)
    sure = table["reliable"] == 1
    assert sure.sum() > 0.95 * (OVER_CLUTTER > 3).sum()
    assert rms((table["height"] - 100 - HEIGHT[rows, columns])[sure]) < 2


def test_clutter_alone_is_never_reliable():
    stack = Passes(HEIGHT[:48, :48], images=26).single_look(0.0)
    assert not ic.unwrap(stack).reliable.any()


@pytest.mark.parametrize("shape", [(1, 200), (200, 2), (1, 1)])
def test_bad_shape(shape):
    with pytest.raises(ic.InputError, match="too small for spatial='arcs'"):
        ic.unwrap(Passes(np.zeros(shape)).multilooked(), spatial="arcs")


@pytest.mark.parametrize("shape", [(3, 200), (4, 4)])
def test_a_strip_or_a_tiny_image_is_solved(shape):
    height = 30.0 * (np.indices(shape)[1] // 20 % 2)
    result = ic.unwrap(Passes(height, atmosphere=0.1).multilooked(), spatial="arcs")
    assert result.reliable.mean() > 0.9
    assert np.ptp((result.height.values - height)[result.reliable.values]) < result.cycle / 2


def test_a_saved_space_time_matrix_keeps_its_dates(stack, tmp_path):
    times = ("baseline", stack.secondary_date.values.astype("M8[ns]"))
    matrix = stack.drop_vars(["reference_date", "secondary_date"]).assign_coords(time=times)
    matrix.swap_dims(baseline="time").to_netcdf(tmp_path / "images.nc", engine="h5netcdf")
    check(ic.unwrap(ic.open_stack(tmp_path / "images.nc")).compute())
