import numpy as np
import pytest

import insar_concerto as ic
from files import write_raster
from insar_concerto.settings import Settings
from insar_concerto.stack.scene import prepare
from insar_concerto.stack.temperatures import temperatures_of


def table(folder, headings, *cells):
    pairs = ["20200103,20200115", "20200103,20200127", "20200115,20200127"]
    rows = [f"path,kz,reference_date,secondary_date,{headings}"]
    for number, (pair, cell) in enumerate(zip(pairs, cells, strict=True)):
        write_raster(folder / f"{number}.tif", np.ones((3, 4), "f4"))
        rows.append(f"{number}.tif,0.{number + 1},{pair},{cell}")
    (folder / "stack.csv").write_text("\n".join(rows), encoding="utf-8")
    return folder / "stack.csv"


@pytest.mark.parametrize(
    "columns",
    [
        ("reference_temperature,secondary_temperature", "-5,10", "-5,20", "10,20"),
        ("Ref temp (K),sec_temp_C", "268.15,10", "268.15,20", "283.15,20"),
        ("temp1 [°F],temp2", "23,10 °C", "23,68F", "50,293.15 K"),
        ("reference_temperature,secondary_temperature", "−5,10", ",20", ","),
    ],
)
def test_temperatures_come_in_celsius_however_they_are_written(columns, tmp_path):
    stack = ic.open_stack(table(tmp_path, *columns))
    np.testing.assert_allclose(stack.reference_temperature, [-5, -5, 10])
    scene = prepare(stack, Settings(), None, None)
    np.testing.assert_allclose(temperatures_of(scene, "secondary_temperature"), [10, 20, 20])


@pytest.mark.parametrize("cell", ["", "n/a", "-9999"])
def test_an_image_without_a_temperature_is_named(cell, tmp_path):
    path = table(tmp_path, "temp1,temp2", "5,10", f"5,{cell}", f"10,{cell}")
    with pytest.warns(ic.InputWarning, match="row 3 has no 'secondary_temperature'"):
        assert "reference_temperature" not in ic.open_stack(path).coords


def test_the_middle_of_a_scene_is_no_raster_of_places(tmp_path):
    stack = ic.open_stack(table(tmp_path, "latitude,lon", *["52.1,4.3°E"] * 3))
    assert not {"lon", "lat"} & set(stack.coords)
