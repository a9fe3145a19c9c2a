import json

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import insar_concerto as ic
from files import RANGE, opened, write_stack
from insar_concerto.io.geocoding import holding, mapping
from insar_concerto.io.geocoding.places import Places
from insar_concerto.saving import save
from insar_concerto.settings import Output
from radar import INCIDENCE, in_crs, metres_apart, radar_result
from results import with_series
from truth import gaussian_stack


def shown(mapped):
    """Return the centres of the cells that have data, and the number of each one's pixel."""
    rows, columns = np.nonzero(mapped.region.values)
    centres = np.array([mapped.x.values[columns], mapped.y.values[rows]])
    return centres, mapped.region.values[rows, columns] - 1


@settings(max_examples=12)
@given(st.floats(0, 360), st.sampled_from([4.3, -71.0, 179.998]), st.floats(-86, 86))
def test_a_roof_is_mapped_at_its_own_place_anywhere_on_earth(look, lon, lat):
    result, truth = radar_result(look=look, middle=(lon, lat))
    assert metres_apart(np.array(Places.of(result).of_reflectors()), truth).max() < 1
    assert metres_apart(np.array([result.lon, result.lat]), truth).max() > 140
    mapped = ic.geocode(result)
    centres, pixels = shown(mapped)
    expected = in_crs(truth, mapped.spatial_ref.crs_wkt).reshape(2, -1)[:, pixels]
    assert np.hypot(*(centres - expected)).max() < 12  # three quarters of a pixel's diagonal
    assert 0.85 < len(pixels) / result.height.size < 1.15
    np.testing.assert_array_equal(
        mapped.height.values[mapped.region.values > 0], result.height.values.ravel()[pixels]
    )


@pytest.mark.parametrize("how", ["no DEM", "topography", "relative", "mirrored", "points"])
def test_the_shift_is_found_whatever_the_stack_carried(how):
    result, truth = radar_result()
    if how == "no DEM":
        result = result.assign(height=result.height - result.dem).drop_vars("dem")
    elif how in ("topography", "relative"):
        result = result.rename(dem="sign_check_dem").assign_attrs(differential=0)
        if how == "relative":
            level = float(result.sign_check_dem.mean())
            result = result.assign(height=result.height - level).assign_attrs(heights="relative")
    elif how == "mirrored":
        result = result.assign_coords(incidence_angle=("x", INCIDENCE + np.arange(120) / 1e4))
        result, truth = result.isel(x=slice(None, None, -1)), truth[..., ::-1]
    else:
        result = result.stack(space=("y", "x")).reset_index("space")
        result, truth = result.rename(y="azimuth", x="range"), truth.reshape(2, -1)
    assert metres_apart(np.array(Places.of(result).of_reflectors()), truth).max() < 1.5


def test_without_an_incidence_angle_nothing_is_moved_and_that_is_said():
    result = radar_result()[0].drop_vars("incidence_angle")
    with pytest.warns(ic.InputWarning, match="incidence_angle"):
        np.testing.assert_array_equal(Places.of(result).of_reflectors(), [result.lon, result.lat])


@pytest.mark.parametrize("resolution", [None, 2])
def test_slopes_leave_no_holes_but_gaps_and_masks_stay(resolution):
    result, _ = radar_result(tower=0, relief=55)
    result["height"] += np.random.default_rng(0).normal(0, 0.2, result.height.shape).astype("f4")
    gap, masked = np.s_[22:32, 30:70], np.s_[5:15, 70:100]
    result.height[gap], result.reliable[gap], result["flags"][gap] = np.nan, False, 1
    result.height[masked], result.reliable[masked], result["flags"][masked] = 9000, False, 4
    mapped = ic.geocode(result, resolution=resolution)
    covered = mapped.region.values > 0
    assert (ndimage.binary_fill_holes(covered) != covered).mean() < 0.001
    assert (mapped.reliable.dtype, mapped["flags"].dtype) == (bool, np.uint8)
    np.testing.assert_array_equal(mapped.reliable, mapped["flags"] == 0)
    np.testing.assert_array_equal(mapped.height.isnull(), mapped["flags"] == 1)
    assert mapped.height.where(mapped.reliable).max() < 110
    for bit, size in ((1, 400), (4, 300)):
        share = ((mapped["flags"] == bit) & covered).sum() / covered.sum()
        assert 0.4 < share / (size / result.height.size) < 1.6


def test_a_reliable_scatterer_wins_its_cell_among_clutter():
    result, _ = radar_result(tower=0)
    result["reliable"] = (result.region % 977 == 0) & result.reliable
    mapped = ic.geocode(result, resolution=50)
    assert set(mapped.region.values[mapped.reliable.values]) == {977, 1954, 2931, 3908}


def test_a_lazy_result_is_computed_once_and_mapped_alike_from_disk(monkeypatch, tmp_path):
    result, _ = radar_result()
    dates = xr.DataArray([0.0, 1.0], {"date": np.array(["2021-01-01", "2021-02-01"], "M8[ns]")})
    result["displacement"] = dates * result.height
    whole, calls = ic.geocode(result), []
    monkeypatch.setattr(holding, "BLOCK", (16, 50))
    monkeypatch.setattr(holding, "KEPT_BYTES", 0)
    monkeypatch.setattr(mapping, "TILE", 40)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    lazy = result.chunk(y=7, x=33)
    counted = lazy.height.data.map_blocks(
        lambda b: calls.append(0) or b, meta=np.empty((0, 0), "f4")
    )
    mapped = ic.geocode(lazy.assign(height=lazy.height.copy(data=counted)))
    assert mapped.height.chunks
    assert list(tmp_path.glob("*/*.npy"))
    xr.testing.assert_identical(mapped.compute(), whole)
    assert len(calls) == counted.npartitions
    np.testing.assert_array_equal(whole.displacement[1], whole.height)
    with dask.config.set(scheduler="sync"):
        mapped.to_zarr(tmp_path / "map.zarr", consolidated=False)


def test_points_and_maps_go_into_a_chosen_crs():
    result, _ = radar_result(tower=0)
    points = result.stack(space=("y", "x")).reset_index("space", drop=True).isel(space=np.s_[::7])
    mapped = ic.geocode(points, crs=28992, resolution=5)
    centres, pixels = shown(mapped)
    truth = in_crs([result.lon.values.ravel(), result.lat.values.ravel()], "EPSG:28992")
    assert sorted(pixels) == list(range(0, result.height.size, 7))
    assert np.abs(centres - truth[:, pixels]).max() <= 2.501
    assert 0.1 < ic.geocode(points).reliable.mean() < 0.9

    on_map = ic.geocode(result)
    xr.testing.assert_identical(ic.geocode(on_map), on_map)
    centres, pixels = shown(ic.geocode(on_map, crs="EPSG:4326"))
    truth = np.array([result.lon.values.ravel(), result.lat.values.ravel()])[:, pixels]
    assert metres_apart(centres, truth).max() < 17


def test_the_command_line_lists_maps_and_reopens_a_stack_in_radar_geometry(cli, tmp_path):
    made, truth = radar_result()
    stack = gaussian_stack((made.height - made.dem).values, noise=0.02).assign_coords(made.coords)
    stack.assign_coords(differential=True).to_netcdf(path := tmp_path / "stack.nc")
    options = ("--height-range", -20, 130, "--spatial", "none", "--points")
    tied = ("--reference-xy", *truth[:, 30, 60], float(made.dem[30, 60]))
    cli("unwrap", path, "-o", tmp_path / "radar", *options, *tied)
    cli("unwrap", path, "-o", tmp_path / "map", *options, *tied, "--geocode")
    listed = pd.read_csv(tmp_path / "map" / "points.csv")
    assert listed.equals(pd.read_csv(tmp_path / "radar" / "points.csv"))
    assert len(listed) > 0.99 * made.height.size
    own = truth[:, listed.row, listed.column]
    assert metres_apart(listed[["lon", "lat"]].values.T, own).max() < 2
    with opened(tmp_path / "map" / "height.tif") as dataset:
        assert dataset.crs == "EPSG:32631"
        (ground,) = dataset.sample([in_crs(truth[:, 30, 90], dataset.crs)])
    assert ground == pytest.approx(float(made.height[30, 90]), abs=3)
    later = ic.geocode(ic.open_result(tmp_path / "radar"))
    xr.testing.assert_equal(later, ic.open_result(tmp_path / "map"))
    report = json.loads((tmp_path / "map" / "report.json").read_text())
    assert report["shares"]["no_data"] == 0
    assert sorted(report["outputs"]) == sorted(p.name for p in (tmp_path / "map").iterdir())
    swapped = ("--reference-xy", *truth[::-1, 30, 60], 0)
    assert "x is the longitude" in cli("unwrap", path, "-o", tmp_path / "o", *swapped, status=1).err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"crs": "Mars"}, "crs must be that of a map"),
        ({"resolution": 0}, "resolution must be a positive"),
        ({"resolution": 1e-4}, "too many cells"),
    ],
)
def test_bad_map(options, message):
    with pytest.raises(ic.InputError, match=message):
        ic.geocode(radar_result()[0], **options)


def test_bad_result_of_several_images():
    with pytest.raises(ic.InputError, match="one image at a time"):
        ic.geocode(radar_result()[0].expand_dims(frame=2))


def test_points_with_a_series_are_listed_where_they_stand_and_mapped(tmp_path):
    result, truth = radar_result()
    result = with_series(result.assign(velocity=0 * result.height, height_std=result.height))
    points = (
        result.assign(velocity_std=result.velocity).stack(space=("y", "x")).reset_index("space")
    )
    points = points.rename(y="azimuth", x="range").isel(space=np.s_[::5])
    save(points, Output(tmp_path / "list"))
    save(points, Output(tmp_path / "map", geocode=True, mintpy=True))
    for folder in ("list", "map"):
        listed = pd.read_csv(tmp_path / folder / "points.csv")
        assert metres_apart(listed[["lon", "lat"]].values.T, truth.reshape(2, -1)[:, ::5]).max() < 1
    mapped = ic.open_result(tmp_path / "map")
    assert mapped.displacement.dims == ("date", "y", "x")
    xr.testing.assert_equal(ic.geocode(ic.open_result(tmp_path / "list")), mapped)


def test_bad_stack_without_places_is_refused_before_it_is_solved(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("insar_concerto.runs.run", None)
    table = write_stack(tmp_path, None, {"crs": None, "transform": None})
    options = ("-o", tmp_path / "out", "--height-range", *RANGE, "--geocode")
    assert "columns lon and lat" in cli("unwrap", table, *options, status=1).err
