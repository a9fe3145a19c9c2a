import json

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr

import insar_concerto as ic
from campaigns import centred, rms
from faulty import HEIGHT, SHAPE, date_of, images_of, name_of, sides_of, stack_of, with_kz
from insar_concerto.settings import Settings
from insar_concerto.stack.scene import prepare
from insar_concerto.stack.screening.verdict import screen
from insar_concerto.stack.survey import look_at

STACK = stack_of()
DATE = date_of(STACK, 5)
GONE = sides_of(STACK, DATE) != 0
SPOILT = with_kz(STACK, STACK.kz.values + 1.6 * sides_of(STACK, DATE))


def unwrap(stack, **options):
    with pytest.warns(ic.InputWarning, match="set aside"):
        return ic.unwrap(stack, **options)


def test_the_rest_is_solved_as_if_it_were_given_alone():
    options = {"unwrapped_phase": True}
    result, alone = unwrap(SPOILT, **options), ic.unwrap(STACK[~GONE], **options)
    assert result.set_aside.startswith(f"{DATE}: ")
    assert "set_aside" not in alone.attrs
    assert result.reliable.mean() > 0.97
    reliable = result.reliable.values
    assert rms(centred(result.height.values - HEIGHT, reliable)[reliable]) < 1.5
    xr.testing.assert_equal(result.height, alone.height)
    xr.testing.assert_equal(result.unwrapped_phase[~GONE], alone.unwrapped_phase)
    assert result.unwrapped_phase[GONE].isnull().all()
    xr.testing.assert_equal(result.reference_date.variable, STACK.reference_date.variable)
    np.testing.assert_allclose(result.attrs["kz"], SPOILT.kz)
    np.testing.assert_array_equal(np.array(result.phase_noise)[~GONE], alone.phase_noise)
    assert len(result.attrs["sign"]) == len(result.attrs["looks"]) == len(STACK)


def test_options_and_attributes_for_each_layer_follow_the_layers():
    looks = np.linspace(5, 7, len(STACK))
    bare = SPOILT.drop_vars(["coherence", "looks", "reference_date"])
    bare.attrs = {"reference_date": STACK.reference_date.values.tolist()}
    result = unwrap(bare, coherence=STACK.coherence.values, looks=looks)
    alone = ic.unwrap(STACK[~GONE], looks=looks[~GONE])
    np.testing.assert_array_equal(result.height, alone.height)
    assert result.attrs["looks"] == looks.tolist()


def test_messages_number_the_layers_as_they_were_given():
    stack = SPOILT.copy(deep=True)
    stack.values[40, 20, 20] = np.nan
    with pytest.raises(ic.InputError, match=r"no data in layer 41\."):
        ic.unwrap(stack, reference=(20, 20, 100.0), spatial="none", motion="none")


def test_chunks_and_the_order_of_dimensions_change_nothing():
    lazy = unwrap(SPOILT.transpose("x", "baseline", "y").chunk(y=17, x=23), unwrapped_phase=True)
    assert lazy.unwrapped_phase.chunks is not None
    eager = unwrap(SPOILT, unwrapped_phase=True)
    assert lazy.set_aside == eager.set_aside
    np.testing.assert_allclose(lazy.height.T, eager.height, atol=1e-3)
    assert lazy.unwrapped_phase.isel(baseline=GONE).isnull().all()


def test_a_time_axis_keeps_its_dates():
    stack = images_of()
    stack.values[4] = np.exp(1j * np.random.default_rng(0).uniform(0, 2 * np.pi, SHAPE))
    result = unwrap(stack, unwrapped_phase=True)
    xr.testing.assert_equal(result.time.variable, stack.time.variable)
    assert np.flatnonzero(result.unwrapped_phase.isnull().all(["y", "x"])).tolist() == [4]


def test_the_report_lists_what_the_reader_and_the_checks_left_out(tmp_path):
    earlier = "2020-01-03_2020-01-22: it has no baseline"
    stack = with_kz(STACK, np.where(np.arange(len(STACK)) == 9, np.nan, STACK.kz))
    result = unwrap(stack.assign_attrs(set_aside=earlier), unwrapped_phase=True)
    assert result.set_aside.splitlines() == [earlier, f"{name_of(STACK, 9)}: it has no baseline"]
    assert "do not add up" not in result.notes
    ic.write_geotiff(result, tmp_path)
    assert name_of(STACK, 9) in json.dumps(json.loads((tmp_path / "report.json").read_text()))


@pytest.mark.parametrize(("axis", "renamed"), [("time", "time"), ("date", "layer_date")])
def test_the_series_keeps_the_date_that_is_set_aside(axis, renamed):
    stack, settings = images_of(), Settings(dim=axis)
    stack = with_kz(stack, stack.kz.values + (np.arange(len(stack)) == 3)).rename(time=axis)
    screening = screen(look_at(prepare(stack, settings, None, None)), settings)
    dates = screening.survey.scene.stack[axis].values
    ones = np.ones((len(dates), 2), np.float32)
    variables = {"displacement": (("date", "x"), ones), "unwrapped_phase": ((renamed, "x"), ones)}
    solved = xr.Dataset(variables | {"height": ("x", [1, 2])}, {"date": dates, renamed: dates})
    with pytest.warns(ic.InputWarning, match="1 of 18"):
        result = screening.restore(solved)
    for name, dim in (("displacement", "date"), ("unwrapped_phase", renamed)):
        np.testing.assert_array_equal(result[dim], stack[axis])
        assert np.flatnonzero(result[name].isnull().all("x")).tolist() == [3]


def test_the_command_names_a_wrong_baseline_in_a_table(cli, tmp_path):
    cli("simulate", "-o", tmp_path, "--shape", 30, 40, "--images", 8, "--dem-error", 2)
    table = pd.read_csv(tmp_path / "stack.csv")
    table.loc[7, "baseline"] += 40
    table.to_csv(tmp_path / "stack.csv", index=False)
    outcome = cli("unwrap", tmp_path / "stack.csv", "-o", tmp_path / "out", "--unwrapped-phase")
    assert f"{table.reference_date[7]}_{table.secondary_date[7]}" in outcome.out + outcome.err
    with rasterio.open(tmp_path / "out/unwrapped_phase.tif") as file:
        assert np.flatnonzero(np.isnan(file.read()).all(axis=(1, 2))).tolist() == [7]
