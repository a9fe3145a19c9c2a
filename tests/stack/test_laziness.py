import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import insar_concerto as ic
from truth import KZ, TAU, as_stack, gaussian_stack, hills, speckle_stack

HEIGHT = hills((70, 90))
STACKS = {
    "coherence": speckle_stack(HEIGHT, np.where(HEIGHT < 60, 0, 0.7), 5),
    "estimated": gaussian_stack(HEIGHT, noise=0.3).where(HEIGHT < 270),
}


def unwrap(stack, **options):
    return ic.unwrap(stack, height_range=(0, 300), **options)


@pytest.mark.parametrize("noise", STACKS)
@given(st.integers(1, 5), st.integers(20, 70), st.integers(30, 90), st.permutations("byx"))
def test_chunks_and_order_of_dimensions_change_nothing(noise, layers, rows, columns, order):
    dims = ["baseline" if d == "b" else d for d in order]
    result = unwrap(STACKS[noise].transpose(*dims).chunk(baseline=layers, y=rows, x=columns))
    assert result.height.dims == tuple(d for d in order if d != "b")
    result, expected = result.transpose("y", "x").compute(), unwrap(STACKS[noise])
    xr.testing.assert_identical(result, expected)


@pytest.mark.parametrize("scheduler", ["synchronous", "threads"])
def test_the_scheduler_changes_nothing(scheduler):
    stack = STACKS["coherence"]
    with dask.config.set(scheduler=scheduler):
        xr.testing.assert_identical(unwrap(stack.chunk(y=30)).compute(), unwrap(stack))


def test_numpy_in_gives_numpy_out_and_leaves_the_input_alone():
    stack = STACKS["coherence"].copy(deep=True)
    result = stack.concerto.unwrap(height_range=(0, 300))
    assert {name: v.data.dtype.name for name, v in result.items()} == {
        "height": "float32", "height_std": "float32", "probability": "float32",
        "reliable": "bool", "flags": "uint8",
    }  # fmt: skip
    assert all(isinstance(v.data, np.ndarray) for v in result.values())
    xr.testing.assert_identical(stack, STACKS["coherence"])


def test_dask_in_stays_lazy_and_the_graph_runs_once(tmp_path):
    reads = []

    def read(block):
        reads.append(block.shape)
        return block

    data = da.from_array(STACKS["estimated"].values, (5, 35, 30))
    data = data.map_blocks(read, meta=np.empty((0, 0, 0), "f4"))
    result = unwrap(as_stack(data, KZ), phase_noise=0.3, unwrapped_phase=True)
    assert not reads
    ic.write_geotiff(result, tmp_path)
    assert len(reads) == 6


def test_further_dimensions_are_solved_image_by_image():
    stack = gaussian_stack(np.array([HEIGHT, HEIGHT[::-1]]), noise=0.3)
    options = {"phase_noise": 0.3, "spatial": "neighbours"}
    for both in (unwrap(stack, **options), unwrap(stack.chunk(time=1, y=30), **options)):
        xr.testing.assert_allclose(both.isel(time=1), unwrap(stack.isel(time=1), **options))


def test_another_dimension_may_hold_the_layers():
    stack = STACKS["estimated"]
    xr.testing.assert_equal(unwrap(stack.rename(baseline="pair"), dim="pair"), unwrap(stack))


def test_unwrapped_phase_is_the_input_plus_whole_cycles():
    stack = gaussian_stack(HEIGHT, noise=0.2).chunk(x=40)
    unwrapped = unwrap(stack, unwrapped_phase=True).unwrapped_phase.values
    added = (unwrapped - stack.values) / TAU
    np.testing.assert_allclose(added, np.rint(added), atol=1e-5)
    assert np.abs(unwrapped - np.multiply.outer(KZ, HEIGHT)).max() < 1.2


def test_a_result_can_be_saved_as_netcdf(tmp_path):
    result = unwrap(STACKS["coherence"])
    result.to_netcdf(tmp_path / "result.nc", engine="h5netcdf")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "result.nc"), result)
