"""Gaps and scales that a stack's values do not show by themselves."""

import numpy as np
import pytest
import xarray as xr

import insar_concerto as ic
from files import HEIGHT, RANGE, opened, write_stack
from insar_concerto.stack.decoding import metres_in
from truth import gaussian_stack

STACK = gaussian_stack(HEIGHT, noise=0.1)
OPTIONS = {"height_range": (-20, 300), "phase_noise": 0.1}


@pytest.mark.parametrize("route", ["memory", "dask", "table"])
def test_a_block_of_zeros_is_a_gap_and_one_pixel_of_them_is_not(tmp_path, route):
    stack, gap = STACK.copy(), np.zeros(HEIGHT.shape, bool)
    gap[:, 25:] = gap[7:9, 8] = True  # the second lies across the edge of a chunk
    stack.values[:, gap] = stack.values[:, 15, 15] = 0
    stack.values[0, :5, 25:] = np.nan
    if route != "memory":
        table = write_stack(tmp_path, stack.values)
        stack = stack.chunk(y=12, x=9) if route == "dask" else ic.open_stack(table, chunks=8)
    height = ic.unwrap(stack, **OPTIONS).height.values
    np.testing.assert_array_equal(np.isnan(height), gap)
    assert height[15, 15] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("lazy", [False, True])
def test_level_ground_in_a_scene_without_noise_is_no_gap(lazy):
    height = np.maximum(HEIGHT - 150, 0)
    stack = gaussian_stack(height).chunk(y=9) if lazy else gaussian_stack(height)
    np.testing.assert_allclose(ic.unwrap(stack, **OPTIONS).height, height, atol=0.01)


@pytest.mark.parametrize("lazy", [False, True])
def test_attributes_that_were_not_decoded_count(lazy):
    stored = np.rint((STACK + 4) * 5000).astype(np.uint16)
    stored[:, 3, 4] = 65535
    stored.attrs = {"_FillValue": 65535, "scale_factor": 1 / 5000, "add_offset": -4}
    coherence = xr.DataArray(np.rint(60 + HEIGHT / 10).astype(np.uint8), dims=("y", "x"))
    options = {"height_range": RANGE, "looks": 9}
    found = ic.unwrap(
        stored.chunk(x=9) if lazy else stored,
        coherence=coherence.assign_attrs(scale_factor=0.01),
        **options,
    )
    expected = ic.unwrap(STACK.where(stored != 65535), coherence=coherence / 100, **options)
    for name in ("height", "height_std"):
        np.testing.assert_allclose(found[name], expected[name], atol=0.01)


@pytest.mark.parametrize("kind", ["rounded tag", "alpha band"])
def test_gaps_are_what_gdal_says(tmp_path, kind):
    layers = STACK.values.copy()
    if kind == "rounded tag":
        layers[:, 3, 4] = np.finfo(np.float32).min
        table = write_stack(tmp_path, layers, {"nodata": -3.402823e38})
    else:
        alpha = np.full_like(layers, 255)
        alpha[:, 3, 4] = 0
        table = write_stack(tmp_path, np.stack([layers, alpha], axis=1), {"alpha": "yes"})
        with opened(tmp_path / "ifg0.tif") as dataset:
            assert dataset.colorinterp[1].name == "alpha"
    assert np.argwhere(ic.open_stack(table).isnull().all("baseline").values).tolist() == [[3, 4]]


@pytest.mark.parametrize(
    ("unit", "metres"),
    [
        *((unit, 1) for unit in ("", "m", "Meters", "metre", "m above sea level", "elevation")),
        *((unit, 0.3048) for unit in ("ft", "Feet", "international foot")),
        *((unit, 1200 / 3937) for unit in ("US survey foot", "us-ft", "ftUS", "Foot_US")),
        ("cm", 0.01),
        ("kilometres", 1000),
    ],
)
def test_units_of_height(unit, metres):
    assert metres_in(unit) == metres


@pytest.mark.parametrize("at_once", [0, 2**22])
@pytest.mark.parametrize("route", ["dask", "filled after reading", "fewer layers"])
def test_fill_is_found_whatever_the_chunks_and_the_graph(tmp_path, monkeypatch, route, at_once):
    monkeypatch.setattr("insar_concerto.stack.gaps._AT_ONCE", at_once)
    stack, gap = STACK.copy(), np.zeros(HEIGHT.shape, bool)
    gap[3:9, 3:9] = True  # its last pixel is alone in its chunk
    stack.values[int(route == "fewer layers") :, gap] = np.nan if "filled" in route else 0
    if route == "dask":
        stack = stack.chunk(y=8, x=8)
    else:
        stack = ic.open_stack(write_stack(tmp_path, stack.values), chunks=8)
        stack = stack.fillna(0) if "filled" in route else stack[1:]
    np.testing.assert_array_equal(ic.unwrap(stack, **OPTIONS).height.isnull(), gap)
