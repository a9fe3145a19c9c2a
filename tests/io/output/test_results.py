import json

import dask
import numpy as np
import pytest
from rasterio.control import GroundControlPoint
from rasterio.transform import Affine

import insar_concerto as ic
from files import IN_RADAR_GEOMETRY, RANGE, TRANSFORM, opened, read_raster, write_stack
from insar_concerto.io.output import geotiff
from truth import gaussian_stack, hills

HEIGHT = hills((300, 530))


def result_of(folder, options=None, **more):
    layers = gaussian_stack(HEIGHT, noise=0.4).values
    layers[:, 5, 6] = np.nan
    stack = ic.open_stack(write_stack(folder, layers, options), chunks=200)
    return ic.unwrap(stack, height_range=RANGE, phase_noise=0.4, **more)


@pytest.mark.parametrize("lazy", [True, False])
def test_files_hold_the_result_with_its_grid_nodata_and_units(tmp_path, lazy):
    result = result_of(tmp_path, unwrapped_phase=True)
    computed = result.compute()
    (result if lazy else computed).concerto.write_geotiff(tmp_path / "out")
    for name, variable in computed.items():
        with opened(tmp_path / "out" / f"{name}.tif") as dataset:
            assert (dataset.crs, dataset.transform) == ("EPSG:32633", TRANSFORM)
            assert dataset.profile["tiled"]
            assert dataset.profile["compress"] == "deflate"
            assert dataset.descriptions[0].startswith(variable.long_name)
            assert dataset.units[0] == variable.attrs.get("units")
            values = dataset.read(masked=True).squeeze()
        np.testing.assert_array_equal(values.filled(0), variable.fillna(0))
        assert np.ma.getmaskarray(values)[..., 5, 6].all() == (name != "flags")
    assert read_raster(tmp_path / "out" / "reliable.tif")[5, 6] == 255

    report = json.loads((tmp_path / "out" / "report.json").read_text())
    assert report["version"] == ic.__version__
    assert report["settings"]["height_range"] == [0, 300]
    assert report["shares"]["reliable"] == pytest.approx(float(computed.reliable.mean()))
    assert report["shares"]["no_data"] == 1 / HEIGHT.size
    assert sorted(report["outputs"]) == sorted(p.name for p in (tmp_path / "out").iterdir())
    assert (tmp_path / "out" / "quicklook.png").read_bytes().startswith(b"\x89PNG")


POINTS = [
    GroundControlPoint(r, c, 10 + c / 100, 50 - r / 100, 0) for r in (0, 300) for c in (0, 530)
]
ROTATED = Affine(20, 5, 600_000, 5, -20, 4_200_000)


@pytest.mark.parametrize(
    "grid",
    [
        IN_RADAR_GEOMETRY,
        {"transform": None, "crs": "EPSG:4326", "gcps": POINTS},
        {"transform": ROTATED},
        {},
    ],
    ids=["radar", "control points", "rotated", "north up"],
)
def test_a_selection_keeps_its_place(tmp_path, grid):
    ic.write_geotiff(
        result_of(tmp_path, grid).isel(y=slice(10, 50), x=slice(20, 90)), tmp_path / "o"
    )
    with opened(tmp_path / "o" / "height.tif") as ours, opened(tmp_path / "ifg0.tif") as source:
        assert ours.crs == source.crs
        assert ours.xy(0, 0) == pytest.approx(source.xy(10, 20) if source.crs else (0.5, 0.5))
        assert ours.gcps[1] == source.gcps[1]
        moved = [(p.row + 10, p.col + 20, p.x) for p in ours.gcps[0]]
        assert moved == [(p.row, p.col, p.x) for p in source.gcps[0]]


@pytest.mark.parametrize("cloud_optimized", [False, True])
@pytest.mark.parametrize("compression", ["zstd", "lzw", "none"])
def test_outputs_and_encoding_can_be_chosen(tmp_path, compression, cloud_optimized):
    result, out = result_of(tmp_path), tmp_path / "out"
    ic.write_geotiff(
        result, out, outputs=["height"], compression=compression, cloud_optimized=cloud_optimized
    )
    assert [path.name for path in out.glob("*.tif")] == ["height.tif"]
    with opened(out / "height.tif") as dataset:
        assert dataset.profile.get("compress", "none") == compression
        assert (dataset.tags(ns="IMAGE_STRUCTURE").get("LAYOUT") == "COG") == cloud_optimized
        assert bool(dataset.overviews(1)) == cloud_optimized
        np.testing.assert_array_equal(dataset.read(1), result.height)


def test_chunks_that_split_tiles_do_not_bloat_the_file(tmp_path):
    result = result_of(tmp_path).compute()
    ic.write_geotiff(result, tmp_path / "whole")
    ic.write_geotiff(result.chunk(y=37, x=101), tmp_path / "cut")
    whole, cut = ((tmp_path / name / "height.tif").stat().st_size for name in ("whole", "cut"))
    assert cut == whole


def test_a_pool_of_processes_writes_the_same(tmp_path):
    result = result_of(tmp_path)
    with dask.config.set(scheduler="processes", num_workers=1):
        ic.write_geotiff(result, tmp_path / "out")
    np.testing.assert_array_equal(read_raster(tmp_path / "out" / "height.tif"), result.height)


def test_a_large_file_is_a_bigtiff(tmp_path, monkeypatch):
    monkeypatch.setattr(geotiff, "_BIGTIFF_BYTES", 5 * HEIGHT.size)  # passed only with padding
    ic.write_geotiff(result_of(tmp_path), tmp_path / "out")
    starts = [(tmp_path / "out" / f"{name}.tif").read_bytes()[:3] for name in ("height", "flags")]
    assert starts == [b"II+", b"II*"]


def test_an_error_of_gdal_itself_is_told_as_one_of_the_disk(tmp_path, monkeypatch):
    """It has a class that rasterio keeps private."""
    copy, nowhere = geotiff.rasterio.shutil.copy, tmp_path / "missing" / "a.tif"
    monkeypatch.setattr(geotiff.rasterio.shutil, "copy", lambda a, _, **o: copy(a, nowhere, **o))
    with pytest.raises(OSError, match=r"height\.tif could not be written"):
        ic.write_geotiff(result_of(tmp_path), tmp_path / "out", cloud_optimized=True)


def test_bad_output(tmp_path):
    result = result_of(tmp_path)
    with pytest.raises(ic.InputError, match="each of outputs must be one of height"):
        ic.write_geotiff(result, tmp_path / "out", outputs=["hight"])
    with pytest.raises(ic.InputError, match="needs rows and columns"):
        ic.write_geotiff(result.isel(y=0), tmp_path / "out")
    assert not (tmp_path / "out").exists()
