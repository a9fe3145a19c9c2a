"""Point stacks, and points.csv."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from rasterio.transform import Affine
from rasterio.warp import transform

import insar_concerto as ic
from files import RANGE, TRANSFORM, read_raster, write_raster, write_stack
from insar_concerto.settings import Settings
from insar_concerto.stack.scene import prepare
from truth import anywhere, gaussian_stack, hills

HEIGHT = anywhere(20, 280, 50)
LON, LAT = anywhere(4.0, 4.1, 50, seed=2), anywhere(52.0, 52.1, 50, seed=3)


def points(lon=LON, lat=LAT):
    stack = gaussian_stack(HEIGHT, noise=0.1).rename(pixel="space", baseline="time").T
    return stack.assign_coords(lon=("space", lon), lat=("space", lat))


@given(st.floats(-180, 360), st.floats(-89, 89))
def test_positions_keep_distances_anywhere_on_earth(lon, lat):
    local = f"+proj=aeqd +lon_0={lon:f} +lat_0={lat:f} +R=6371000"
    y, x = anywhere(-2e4, 2e4, (2, 50))
    stack = points(*transform(local, "+proj=longlat +R=6371000", x, y))
    found = prepare(stack, Settings(spatial="arcs"), None, None).positions
    np.testing.assert_allclose(
        np.hypot(*np.diff(found)), np.hypot(np.diff(y), np.diff(x)), rtol=1e-4
    )


def test_a_reference_is_a_number_or_the_nearest_point():
    scene = prepare(points(), Settings(reference=(7, 12.0)), None, None)
    assert np.corrcoef(scene.positions[0], LAT)[0, 1] > 0.999
    assert scene.reference_point({"x": LON[9] + 360, "y": LAT[9] + 1e-5, "height": 3}) == (9, 3)
    assert scene.reference_point((7, 12.0)) == (7, 12.0)
    with pytest.raises(ic.InputError, match="far from every point"):
        scene.reference_point({"x": LAT[9], "y": LON[9], "height": 3})
    with pytest.raises(ic.InputError, match="a number from 0 to 49"):
        scene.reference_point((50, 12.0))


@pytest.mark.parametrize("name", ["stack.nc", "stack.zarr"])
def test_a_saved_point_stack_gives_a_list_of_points(cli, tmp_path, name):
    labels = ["=1+1", *(f"P {i}, north" for i in range(1, 50))]
    saved = (
        points().assign_coords(label=("space", np.array(labels, object))).to_dataset(name="phase")
    )
    saved = saved.reset_coords(["lon", "lat", "kz"]).assign(amplitude=abs(saved.phase.variable))
    if name.endswith(".nc"):
        saved.to_netcdf(tmp_path / name, engine="h5netcdf")
    else:
        saved.to_zarr(tmp_path / name, consolidated=False)
    options = ("--height-range", *RANGE, "--spatial", "none", "--bounds", 4, 52, 4.06, 52.1)
    outcome = cli("unwrap", tmp_path / name, "-o", tmp_path / "out", *options, "--unwrapped-phase")
    chosen, table = np.flatnonzero(LON <= 4.06), pd.read_csv(tmp_path / "out" / "points.csv")
    assert f"5 layers of {len(chosen)} points" in outcome.out
    assert table.space.tolist() == chosen.tolist()
    assert table.label.tolist() == ["'=1+1", *(labels[i] for i in chosen[1:])]
    np.testing.assert_allclose(table[["lon", "lat"]].T, [LON[chosen], LAT[chosen]], rtol=1e-14)
    np.testing.assert_allclose(table.height, HEIGHT[chosen], atol=1.5)
    np.testing.assert_allclose(
        table.unwrapped_phase_2, HEIGHT[chosen] * float(saved.kz[1]), atol=0.5
    )
    report = json.loads((tmp_path / "out" / "report.json").read_text())
    assert report["shares"]["reliable"] == table.reliable.mean()
    assert sorted(report["outputs"]) == sorted(path.name for path in (tmp_path / "out").iterdir())
    assert (tmp_path / "out" / "quicklook.png").read_bytes().startswith(b"\x89PNG")
    assert CRS.from_wkt((tmp_path / "out" / "points.prj").read_text()) == "EPSG:4326"


def test_a_space_time_matrix_is_solved_by_arcs_from_its_complex_variable(cli, tmp_path):
    height, (lon, lat) = anywhere(0, 20, 400), anywhere(0, 0.01, (2, 400), seed=4)
    phase = gaussian_stack(height, noise=0.1, extra=np.arange(5.0)[:, None]).T
    phase = phase.rename(pixel="space", baseline="time")
    variables = {"amplitude": phase * 0 + 1, "complex": np.exp(1j * phase)}
    saved = xr.Dataset(variables, {"lon": ("space", lon), "lat": ("space", lat)})
    saved.to_zarr(tmp_path / "stack.zarr", consolidated=False)
    tied = ("--reference-xy", lon[5], lat[5], height[5], "--height-range", -30, 30)
    cli("unwrap", tmp_path / "stack.zarr", "-o", tmp_path / "out", *tied)
    table = pd.read_csv(tmp_path / "out" / "points.csv")
    assert table.reliable.mean() > 0.9
    assert abs(table.height - height)[table.reliable == 1].max() < 3


def test_longitudes_place_points_whose_map_has_no_crs(tmp_path):
    stack = points().assign_coords(x=("space", 7e4 * LON), y=("space", 1e5 * LAT))
    ic.write_geotiff(ic.unwrap(stack, height_range=RANGE), tmp_path)
    assert (tmp_path / "points.csv").read_text().startswith("lon,lat,space,x,y,height,")
    assert CRS.from_wkt((tmp_path / "points.prj").read_text()) == "EPSG:4326"


def test_a_dem_and_a_mask_are_sampled_at_the_points(tmp_path):
    grid = {"crs": "EPSG:4326", "transform": Affine(0.01, 0, 363.9, 0, -0.01, 52.2)}
    slope = np.tile(1000 * (3.905 + np.arange(30) / 100 - 4), (30, 1))
    options = {"dem": write_raster(tmp_path / "dem.tif", slope, **grid), "differential": True}
    mask = write_raster(tmp_path / "mask.tif", (slope < 50).astype("u1"), **grid)
    result = ic.unwrap(points(), height_range=RANGE, spatial="none", mask=mask, **options)
    expected = np.where(LON < 4.05, HEIGHT + 1000 * (LON - 4), np.nan)
    np.testing.assert_allclose(result.height, expected, atol=1.5)


def test_rasters_come_with_their_reliable_pixels_whatever_the_chunks(cli, tmp_path):
    height = hills((270, 40))
    table = write_stack(tmp_path, gaussian_stack(height, noise=0.45).values)
    options = (
        "--height-range",
        *RANGE,
        "--spatial",
        "none",
        "--window",
        3,
        2,
        999,
        999,
        "--points",
    )
    cli("unwrap", table, "-o", tmp_path / "a", *options)
    cli("unwrap", table, "-o", tmp_path / "b", *options, "--chunks", 33, "--outputs", "height")
    assert (tmp_path / "a" / "points.csv").read_bytes() == (
        tmp_path / "b" / "points.csv"
    ).read_bytes()
    assert [path.name for path in (tmp_path / "b").glob("*.tif")] == ["height.tif"]

    listed, reliable = (
        pd.read_csv(tmp_path / "a" / "points.csv"),
        read_raster(tmp_path / "a" / "reliable.tif") == 1,
    )
    assert 0.1 < reliable.mean() < 0.99
    np.testing.assert_array_equal(listed[["row", "column"]].values - (3, 2), np.argwhere(reliable))
    np.testing.assert_array_equal(listed.x, TRANSFORM.c + 30 * listed.column + 15)
    np.testing.assert_array_equal(listed.y, TRANSFORM.f - 30 * listed.row - 15)
    for path in (tmp_path / "a").glob("*.tif"):
        np.testing.assert_array_equal(listed[path.stem].astype("f4"), read_raster(path)[reliable])
    types = (tmp_path / "a" / "points.csvt").read_text().strip().split(",")
    assert dict(zip(listed, types, strict=True))["height"] == "Real"
    assert types[:2] == ["CoordX", "CoordY"]


def test_control_points_place_the_listed_pixels(cli, tmp_path):
    def place(row, column):
        return 10 + column / 100 + row / 900, 50 - row / 300

    corners = [GroundControlPoint(r, c, *place(r, c), 0) for r in (0, 24) for c in (0, 32)]
    table = write_stack(tmp_path, None, {"transform": None, "crs": "EPSG:4326", "gcps": corners})
    cli("unwrap", table, "-o", tmp_path / "out", "--height-range", *RANGE, "--points")
    listed = pd.read_csv(tmp_path / "out" / "points.csv")
    assert len(listed) > 700
    expected = place(listed.row + 0.5, listed.column + 0.5)
    np.testing.assert_allclose(listed[["lon", "lat"]].T, expected, atol=1e-9)


def test_bad_points():
    with pytest.raises(ic.InputError, match="the first being number 4"):
        _ = prepare(
            points(np.where(np.arange(50) == 4, np.nan, LON)), Settings(), None, None
        ).positions
    with pytest.raises(ic.InputError, match="or points with x and y"):
        ic.unwrap(points().drop_vars("lon"), spatial="arcs")
    with pytest.raises(ic.InputError, match="only a point stack takes"):
        ic.unwrap(xr.concat([points()] * 2, "y"), reference=(3, 10.0))
