import numpy as np
import pytest
import xarray as xr

import insar_concerto as ic
from files import HEIGHT, RANGE, TRANSFORM, opened, write_raster, write_stack


@pytest.fixture
def table(tmp_path):
    names = [f"coherence{i}.tif" for i in range(5)]
    for i, name in enumerate(names):
        write_raster(tmp_path / name, (0.6 + 0.05 * i + HEIGHT / 2000).astype(np.float32))
    return write_stack(tmp_path, coherence=names, looks=9)


def test_a_stack_is_lazy_and_selections_keep_its_coherence_in_step(table):
    stack = ic.open_stack(table)
    assert stack.dims == ("baseline", "y", "x")
    assert stack.chunks == stack.coherence.chunks is not None
    part = stack.isel(baseline=[3, 1], y=slice(4, 9))
    assert part.height_of_ambiguity.values.tolist() == [55.1, -29.3]
    np.testing.assert_allclose(part.coherence[0], 0.75 + HEIGHT[4:9] / 2000, rtol=1e-6)


@pytest.mark.parametrize("chunks", [None, {}])
def test_the_engine_gives_the_same_stack(table, chunks):
    stack = xr.open_dataarray(table, engine="concerto", chunks=chunks)
    xr.testing.assert_identical(stack[1:4, ::2, 5], ic.open_stack(table)[1:4, ::2, 5])
    results = (ic.unwrap(s, height_range=RANGE) for s in (stack, ic.open_stack(table)))
    xr.testing.assert_identical(*results)


@pytest.mark.filterwarnings("ignore:Use `@` matmul")  # rioxarray's own use of affine
def test_rioxarray_understands_the_grid(table):
    import rioxarray  # noqa: F401

    height = ic.unwrap(ic.open_stack(table), height_range=RANGE).height
    assert height.rio.crs == "EPSG:32633"
    assert height.rio.transform() == TRANSFORM


@pytest.mark.parametrize("name", ["stack.nc", "stack.zarr"])
def test_a_stack_saved_by_xarray_opens_again(table, tmp_path, name):
    stack, path = ic.open_stack(table), tmp_path / name
    if name.endswith(".nc"):
        stack.to_netcdf(path, engine="h5netcdf")
    else:
        stack.to_zarr(path, consolidated=False)
    again, first = (ic.unwrap(s, height_range=RANGE) for s in (ic.open_stack(path), stack))
    assert again.height.chunks
    xr.testing.assert_equal(again, first)
    ic.write_geotiff(again, tmp_path / "out")
    with opened(tmp_path / "out" / "height.tif") as dataset:
        assert (dataset.crs, dataset.transform) == ("EPSG:32633", TRANSFORM)


def test_bad_netcdf_file(table, tmp_path):
    path = tmp_path / "stack.nc"
    ic.open_stack(table).to_netcdf(path, engine="h5netcdf")
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(ic.InputError, match=r"stack\.nc is truncated"):
        ic.open_stack(path)


def test_bad_folder(tmp_path):
    with pytest.raises(ic.InputError, match="not recognised as a product of ISCE2"):
        ic.open_stack(tmp_path)
