import dask.array as da
import numpy as np
import pytest
import xarray as xr

import insar_concerto as ic
from insar_concerto.settings import Settings
from insar_concerto.stack.inspection import trial
from insar_concerto.stack.inspection.facts import inspect_stack

TOWN = {"terrain": "city", "height_range": (0, 80), "images": 10, "network": 2, "seed": 3}


@pytest.fixture(autouse=True)
def _small_parts(monkeypatch):
    monkeypatch.setattr(trial, "_MOST_PIXELS", 48**2)
    monkeypatch.setattr(trial, "_FEWEST_PIXELS", 48**2)


def flooded(stack, shore):
    rng, sea = np.random.default_rng(0), np.s_[:, :, shore:]
    stack.values[sea] = rng.uniform(-np.pi, np.pi, stack.values[sea].shape)
    stack.coherence.values[sea] = rng.beta(2, 6, stack.values[sea].shape)
    return stack


def test_the_atmosphere_of_the_whole_is_extrapolated_from_parts():
    stack = ic.simulate((150, 200), atmosphere=0.7, subsidence=0.02, **TOWN)
    expected, result = inspect_stack(stack, Settings()).forecast, ic.unwrap(stack)
    assert expected.pixels < result.height.size / 3
    for name in ("height_std", "velocity_std"):
        whole = result[name].where(result.reliable).median()
        assert getattr(expected.measured, name) < 0.9 * whole
        assert 0.8 * getattr(expected.best, name) < whole < 1.2 * getattr(expected.worst, name)


@pytest.mark.parametrize(
    ("scene", "shore"),
    [
        (TOWN | {"atmosphere": 0.5, "dem_error": 2}, 80),
        (TOWN | {"subsidence": 0.03}, 80),
        ({"terrain": "city", "height_range": (0, 80)}, 125),
    ],
)
def test_a_frame_that_is_mostly_sea_is_judged_by_its_land(scene, shore):
    stack = flooded(ic.simulate((100, 280), coherence=0.9, looks=16, **scene), shore)
    found, result = inspect_stack(stack, Settings()), ic.unwrap(stack)
    assert found.forecast.attributes["spatial"] == result.spatial
    assert found.forecast.attributes["motion"] == result.motion
    assert found.forecast.measured.reliable == pytest.approx(result.reliable.values.mean(), abs=0.1)
    land = stack.coherence.where(~stack.water)[:, :, :shore].median(["y", "x"])
    np.testing.assert_allclose(found.conditions.coherence, land, atol=0.05)


def test_points_are_tried_in_clusters():
    stack = ic.simulate((100, 120), atmosphere=0.5, dem_error=2, **TOWN)
    points = stack.stack(point=("y", "x")).reset_index("point")
    expected = inspect_stack(points, Settings()).forecast
    assert expected.pixels < points.sizes["point"]
    assert expected.measured.reliable == pytest.approx(1 - stack.water.values.mean(), abs=0.12)


def test_of_a_huge_stack_little_is_read():
    stack = ic.simulate((96, 96), height_range=(0, 150), coherence=0.9).drop_vars(["x", "y"])
    read = []

    def block(block_id=None):
        read.append(block_id)
        return stack.values

    data = da.map_blocks(block, chunks=((6,), (96,) * 40, (96,) * 40), meta=stack.values[:0])
    coords = {name: value for name, value in stack.coords.items() if value.ndim < 2}
    expected = inspect_stack(xr.DataArray(data, coords, stack.dims), Settings()).forecast
    assert expected.measured.reliable > 0.7
    # 49 probes and the sample, each with the chunks around it, into which zero fill may reach.
    assert len(set(read)) < 9 * 80
