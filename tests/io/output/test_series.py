"""Variables over dates and pairs, and the mask of motion."""

import json

import numpy as np
import pandas as pd
import pytest

import insar_concerto as ic
from dated import Images, chain
from files import opened, read_raster
from insar_concerto.saving import save
from insar_concerto.settings import Output
from results import as_points, made_up_result, with_series

DATES = ["2021-03-04", "2021-03-16", "2021-03-28", "2021-04-09", "2021-04-21"]


@pytest.fixture(scope="module")
def result():
    return with_series(made_up_result())


def test_a_series_has_a_band_and_a_column_for_each_date(tmp_path, result):
    save(result.chunk(date=2, y=50), Output(tmp_path, points=True))
    with opened(tmp_path / "displacement.tif") as dataset:
        assert list(dataset.descriptions) == DATES
        np.testing.assert_array_equal(dataset.read(), result.displacement)
    expected = np.where(result.flags == 1, 255, result.motion_reliable)
    np.testing.assert_array_equal(read_raster(tmp_path / "motion_reliable.tif"), expected)
    table, chosen = pd.read_csv(tmp_path / "points.csv"), result.reliable.values
    np.testing.assert_array_equal(
        table[DATES].T.astype("f4"), result.displacement.values[:, chosen]
    )
    np.testing.assert_allclose(table.thermal_expansion, result.thermal_expansion.values[chosen])
    shares = json.loads((tmp_path / "report.json").read_text())["shares"]
    assert shares["motion_reliable"] == pytest.approx(float(result.motion_reliable.mean()))


def test_points_have_a_column_for_each_date(tmp_path, result):
    points = as_points(result, 200)
    ic.write_geotiff(points, tmp_path)
    table = pd.read_csv(tmp_path / "points.csv")
    np.testing.assert_array_equal(table[DATES].T.astype("f4"), points.displacement)
    np.testing.assert_array_equal(table.motion_reliable, points.motion_reliable)


def test_unwrapped_pairs_are_named_by_their_dates(tmp_path, result):
    images = Images(4)
    layers = images.stack(chain(4)).drop_vars(["y", "x"], errors="ignore")
    part = result.isel(y=slice(layers.shape[1]), x=slice(layers.shape[2]))
    ic.write_geotiff(part.assign(unwrapped_phase=layers), tmp_path, outputs="unwrapped_phase")
    with opened(tmp_path / "unwrapped_phase.tif") as dataset:
        expected = [f"{images.dates[a]}_{images.dates[b]}" for a, b in chain(4)]
        assert list(dataset.descriptions) == expected
