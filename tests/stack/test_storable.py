"""Stacks and results in the hands of xarray, Zarr, rioxarray and multiprocessing."""

import multiprocessing
import os

import numpy as np
import pytest
import xarray as xr

import insar_concerto as ic
from files import HEIGHT, RANGE, TRANSFORM, opened, read_raster, write_stack
from truth import gaussian_stack, hills


@pytest.mark.parametrize("spatial", ["none", "neighbours", "arcs"])
def test_a_lazy_result_goes_to_zarr(tmp_path, spatial):
    stack = ic.open_stack(write_stack(tmp_path), chunks=15)[:, 3:]  # uneven at both ends
    result = ic.unwrap(stack, height_range=RANGE, spatial=spatial, unwrapped_phase=True)
    result.to_zarr(tmp_path / "result.zarr", consolidated=False)
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "result.zarr", consolidated=False), result)


def test_a_stack_goes_from_one_zarr_store_to_another(tmp_path):
    stack = ic.open_stack(write_stack(tmp_path, coherence=0.9, looks=5), chunks=15)
    stack.to_zarr(tmp_path / "a.zarr", consolidated=False)
    ic.open_stack(tmp_path / "a.zarr", chunks=7).to_zarr(tmp_path / "b.zarr", consolidated=False)
    xr.testing.assert_equal(ic.open_stack(tmp_path / "b.zarr"), stack)


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_a_result_survives_netcdf_and_plain_reopening(tmp_path, engine):
    result = ic.unwrap(ic.open_stack(write_stack(tmp_path)), height_range=RANGE).compute()
    result["flags"][0, 0] = 128 + 4
    result.to_netcdf(tmp_path / "result.nc", engine=engine)
    again = xr.load_dataset(tmp_path / "result.nc")
    xr.testing.assert_equal(again, result)
    assert again.reliable.dtype == bool
    ic.write_geotiff(again.reset_coords("spatial_ref"), tmp_path / "out")
    with opened(tmp_path / "out" / "height.tif") as dataset:
        assert (dataset.crs, dataset.transform) == ("EPSG:32633", TRANSFORM)


@pytest.mark.filterwarnings("ignore:Use `@` matmul")  # rioxarray's own use of affine
def test_rioxarray_reprojects_a_result_with_its_mask(tmp_path):
    import rioxarray  # noqa: F401

    result = ic.unwrap(ic.open_stack(write_stack(tmp_path)), height_range=RANGE, mask=HEIGHT < 200)
    warped = result.rio.reproject("EPSG:32634")
    assert warped.reliable.dtype == bool
    assert 0.3 < warped.reliable.mean() < 0.9
    np.testing.assert_array_equal(warped.reliable, warped.height.notnull())


@pytest.mark.filterwarnings("ignore:Use `@` matmul")
@pytest.mark.parametrize("lazy", [True, False])
def test_what_rioxarray_cuts_away_or_adds_is_not_reliable(tmp_path, lazy):
    import rioxarray  # noqa: F401

    result = ic.unwrap(ic.open_stack(write_stack(tmp_path)), height_range=RANGE, spatial="arcs")
    result = result.assign(motion_reliable=result.reliable)
    result = result if lazy else result.compute()
    west, south, east, north = result.rio.bounds()
    corners = [(west, south), (east, south), (east, north), (west, south)]
    for part in (
        result.rio.clip([{"type": "Polygon", "coordinates": [corners]}]),
        result.rio.pad_box(west - 200, south - 90, east + 60, north + 300),
    ):
        outside = part.height.isnull().values
        assert 0.3 < outside.mean() < 0.7
        for name, value in {"reliable": 0, "motion_reliable": 0, "flags": 1, "region": 0}.items():
            assert part[name].dtype == result[name].dtype
            assert (part[name].values[outside] == value).all()
        assert part.reliable.values[~outside].mean() > 0.9
        part.rio.to_raster(tmp_path / "all.tif")
        part.reliable.rio.to_raster(tmp_path / "mask.tif")
        np.testing.assert_array_equal(read_raster(tmp_path / "mask.tif"), part.reliable)


@pytest.mark.filterwarnings("ignore:Use `@` matmul")
def test_rioxarray_treats_other_arrays_as_it_did(tmp_path):
    import rioxarray  # noqa: F401

    water = (ic.open_stack(write_stack(tmp_path))[0] > 0).rename("water").compute()
    box = np.add(water.rio.bounds(), (-60, -60, 60, 60))
    unwrapped = type(water.rio).pad_xy.__wrapped__
    xr.testing.assert_identical(water.rio.pad_xy(*box), unwrapped(water.rio, *box))
    with pytest.raises(TypeError, match="bool"):
        water.rio.to_raster(tmp_path / "water.tif")


def solve(table, folder):
    result = ic.unwrap(ic.open_stack(table, chunks=256), height_range=RANGE, phase_noise=0.1)
    ic.write_geotiff(result, folder)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
def test_a_forked_process_works_after_its_parent_has(tmp_path):
    height = hills((300, 300))
    table = write_stack(tmp_path, gaussian_stack(height).values)
    solve(table, tmp_path / "parent")
    with multiprocessing.get_context("fork").Pool(1) as pool:
        pool.apply_async(solve, (table, tmp_path / "child")).get(60)
    np.testing.assert_allclose(read_raster(tmp_path / "child" / "height.tif"), height, atol=0.01)
