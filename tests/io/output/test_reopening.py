import json

import h5py
import numpy as np
import pytest
import xarray as xr
from rasterio.control import GroundControlPoint

import insar_concerto as ic
from files import IN_RADAR_GEOMETRY, RANGE, TRANSFORM, write_stack
from insar_concerto.saving import save
from insar_concerto.settings import Output
from results import as_points, made_up_result, with_series
from truth import AMBIGUITIES

CORNERS = [GroundControlPoint(r, c, 10 + c / 99, 50 - r / 99, 0) for r in (0, 24) for c in (0, 32)]
GRIDS = [{}, IN_RADAR_GEOMETRY, {"transform": None, "crs": "EPSG:4326", "gcps": CORNERS}]


def solved(folder, grid=None, **options):
    stack = ic.open_stack(write_stack(folder, None, grid)).assign_coords(baseline=AMBIGUITIES)
    stack = stack.where(stack.x != stack.x[5])
    return ic.unwrap(stack, height_range=RANGE, unwrapped_phase=True, **options)


def as_earlier_releases_wrote(folder):
    report = json.loads((folder / "report.json").read_text())
    del report["layout"]
    (folder / "report.json").write_text(json.dumps(report))


@pytest.mark.parametrize("grid", GRIDS, ids=["map", "radar", "control points"])
def test_a_folder_opens_as_the_dataset_that_was_written(tmp_path, grid):
    result = solved(tmp_path, grid, dem=np.zeros((24, 32))).isel(x=slice(3, 30))
    ic.write_geotiff(result, tmp_path / "out")
    again = ic.open_result(tmp_path / "out")
    assert again.height.chunks
    xr.testing.assert_identical(again, result)
    assert again.dtypes == result.dtypes
    part = {"y": slice(20, 2, -3), "x": slice(1, None, 4)}
    xr.testing.assert_equal(again.isel(part), result.isel(part))


def test_series_and_points_come_back(tmp_path):
    result = with_series(made_up_result())
    labels = ["=1+1", "007", "NA", *"abcdefg"]
    points = as_points(result, 10).assign_coords(label=("point", labels))
    for name, written in (("rasters", result), ("points", points)):
        ic.write_geotiff(written, tmp_path / name)
        again = ic.open_result(tmp_path / name)
        xr.testing.assert_equal(again.drop_vars("spatial_ref", errors="ignore"), written)
        assert again.dtypes == written.dtypes


def test_folders_of_earlier_releases_open(tmp_path):
    result = solved(tmp_path).compute()
    points = as_points(result.drop_vars("spatial_ref"), 30)
    for name, written in (("rasters", result), ("points", points)):
        ic.write_geotiff(written, tmp_path / name)
        as_earlier_releases_wrote(tmp_path / name)
        again = ic.open_result(tmp_path / name)
        assert again.attrs == written.attrs
        assert (again.height.units, again.reliable.dtype) == ("m", bool)
        for variable in written:
            np.testing.assert_allclose(again[variable], written[variable], rtol=1e-6)
    np.testing.assert_array_equal(ic.open_result(tmp_path / "rasters").baseline, AMBIGUITIES)


def test_bad_folder(tmp_path):
    ic.write_geotiff(solved(tmp_path), out := tmp_path / "out")
    with pytest.raises(FileNotFoundError, match="open_stack"):
        ic.open_result(tmp_path)
    (out / "flags.tif").write_bytes(b"II*")
    with pytest.raises(ic.InputError, match=r"flags\.tif is truncated"):
        ic.open_result(out)
    (out / "report.json").write_text("[]")
    with pytest.raises(ic.InputError, match="not a report"):
        ic.open_result(out)


def test_bad_stack_for_mintpy(cli, tmp_path):
    arguments = ("unwrap", write_stack(tmp_path), "-o", tmp_path / "out", "--mintpy")
    assert "the stack has no dates" in cli(*arguments, status=1).err
    assert "--motion none" in cli(*arguments, "--motion", "none", status=2).err


def test_mintpy_files_hold_the_motion_that_is_on_the_right_cycles(tmp_path):
    grid = ic.open_stack(write_stack(tmp_path))[0].coords
    result = with_series(made_up_result((24, 32))).assign_coords(grid)
    result = result.assign_attrs(reference=[13, 9, 0.0], window=[10, 2, 24, 32])
    save(result.chunk(y=10), Output(tmp_path / "out", mintpy=True))
    trusted = result.where(result.motion_reliable)
    with h5py.File(tmp_path / "out" / "timeseries.h5") as file:
        np.testing.assert_array_equal(file["timeseries"], trusted.displacement)
        assert file["date"][:2].tolist() == [b"20210304", b"20210316"]
        found = dict(file.attrs)
    expected = {"LENGTH": "24", "WIDTH": "32", "UNIT": "m", "REF_Y": "3", "REF_X": "7"}
    expected |= {"X_FIRST": str(TRANSFORM.c), "Y_STEP": "-30.0", "UTM_ZONE": "33N"}
    assert expected.items() <= found.items()
    with h5py.File(tmp_path / "out" / "velocity.h5") as file:
        np.testing.assert_array_equal(file["velocity"], trusted.velocity.astype("f4"))
