import json
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import date2num
from PIL import Image

import insar_concerto as ic
from dated import VELOCITY, Images, chain
from insar_concerto.summaries.inspection import network_figure

TOWN = {"terrain": "city", "height_range": (0, 100), "atmosphere": 0.6, "subsidence": 0.03}


def saved(folder, stack):
    stack.drop_vars(["true_height", "true_velocity", "water"]).to_netcdf(folder / "stack.nc")
    return folder / "stack.nc"


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    stack = ic.simulate((40, 50), images=10, dem_error=2, seed=1, **TOWN)
    return saved(tmp_path_factory.mktemp("town"), stack), stack


def test_the_verdict_comes_first_and_is_what_unwrap_gives(cli, town, tmp_path):
    path, stack = town
    lines = cli("inspect", path).out.splitlines()
    share, height, velocity = map(float, re.findall(r"([\d.]+)(?:%| m)", lines[0]))
    result = ic.unwrap(stack)
    assert share == pytest.approx(100 * result.reliable.values.mean(), abs=1)
    for stated, error in (
        (height, result.height - stack.true_height),
        (velocity / 1000, result.velocity - stack.true_velocity),
    ):
        assert 0.5 < error.where(result.reliable & ~stack.water).std() / stated < 2
    assert "arcs, tied to the DEM" in lines[1]
    assert "followed at" in lines[2]
    assert "departs" not in lines[2]
    change = f"seen if it is over {result.smallest_broad_change:.2g} m"
    assert change in lines[3]
    assert change in cli("unwrap", path, "-o", tmp_path).out
    assert json.loads((tmp_path / "report.json").read_text())["settings"]["spatial"] == "arcs"


def test_python_gets_the_same_text_and_a_page_of_html(cli, town, tmp_path):
    path, stack = town
    noted = ic.open_stack(path).assign_attrs(notes="<script>")
    found = ic.inspect(noted, mask=np.ones(stack.shape[1:]), min_probability=0.99)
    assert str(found).splitlines()[:12] == cli("inspect", path).out.splitlines()[:12]
    html = found._repr_html_()
    assert "&lt;script&gt;" in html
    assert "<script>" not in html
    assert html.count("<tr><td>") == 24
    assert "data:image/png" in html
    with pytest.raises(TypeError, match="'hieght' is not an option"):
        ic.inspect(stack, hieght=3)


def test_shares_are_of_the_pixels_that_have_data(cli, town, tmp_path):
    stack = town[1].where(town[1].x < town[1].x[25])
    share = 100 * float(ic.unwrap(stack).reliable.mean()) * 2
    assert f"Expect {share:.0f}% of the pixels that have data" in str(ic.inspect(stack))
    summary = cli("unwrap", saved(tmp_path, stack), "-o", tmp_path / "out").out
    assert f"{share:.1f}% of the pixels that have data; 50.0% of all have none" in summary
    assert "searched" not in summary


def test_bad_and_poor_dates_are_listed_and_marked(cli, tmp_path):
    stack = ic.simulate((40, 50), images=14, dem_error=2, seed=1, **TOWN)
    dates, rng = np.unique(stack.secondary_date), np.random.default_rng(0)
    for date, std in ((dates[3], 10), (dates[8], 0.5)):
        side = 1 * (stack.secondary_date == date) - 1 * (stack.reference_date == date)
        stack.values += side.values[:, None, None] * rng.normal(0, std, stack.shape[1:])
    stack.values = np.angle(np.exp(1j * stack.values))
    path = saved(tmp_path, stack)
    text = cli("inspect", path, "--all-layers", "--exclude", dates[-1]).out
    assert re.search(f"Set aside +{dates[-1]}: excluded.*\n +{dates[3]}: its phase is noise", text)
    assert re.search(f"Worst dates +{dates[8]} ", text)
    assert re.search(f"Worst pairs +\\S*{dates[8]}", text)
    assert all(
        (dates[3] in row) == ("set aside" in row) for row in re.findall(r"(?m)^ +\d+  .*", text)
    )
    axes = network_figure(ic.inspect(stack)).axes[0]
    assert {dates[3], dates[8]} < {label.get_text() for label in axes.texts}
    dashed = {lines.get_label(): lines.get_segments() for lines in axes.collections}
    assert len(dashed["pair: set aside"]) == 6
    assert all(
        date2num(np.datetime64(dates[8])) in ends[:, 0] for ends in dashed["pair: worst fit"]
    )
    summary = cli("unwrap", path, "-o", tmp_path / "out").out
    assert re.search(f"Set aside +{dates[3]}", summary)
    assert "1.8 rad" not in summary


def test_the_series_goes_from_the_command_line_to_every_file(cli, tmp_path):
    images = Images()
    images.stack(chain(16), noise=0.1).to_netcdf(path := tmp_path / "stack.nc")
    options = ("--spatial", "none", "--height-range", 0, 130, "--points", "--mintpy")
    assert "Motion " in cli("unwrap", path, "-o", tmp_path / "out", *options).out
    result, listed = ic.open_result(tmp_path / "out"), pd.read_csv(tmp_path / "out" / "points.csv")
    np.testing.assert_array_equal(result.date, images.dates)
    truth = np.multiply.outer((images.days - images.days[0]) / 365.25, VELOCITY)
    assert result.motion_reliable.mean() > 0.95
    assert abs(result.displacement - truth).where(result.motion_reliable).max() < 0.003
    last = truth[-1, listed.row, listed.column]
    np.testing.assert_allclose(listed[str(images.dates[-1])], last, atol=0.003)
    assert (tmp_path / "out" / "timeseries.h5").exists()


def test_unsteady_motion_is_told_of_and_drawn_in_millimetres():
    options = {"images": 20, "dem_error": 2, "events": "tunnel", "seed": 2, "return_truth": True}
    stack, truth = ic.simulate((50, 60), **options, **TOWN)
    moved, days = truth.true_displacement.values, truth.date.values.astype("M8[D]").astype(float)
    lines = np.polyfit(days, moved.reshape(20, -1), 1)
    departure = np.abs(moved.reshape(20, -1) - np.outer(days, lines[0]) - lines[1]).max(axis=0)
    share, limit = map(
        float, re.search(r"At ([\d.]+)%.* ([\d.]+) mm;", str(ic.inspect(stack))).groups()
    )
    assert limit == pytest.approx(31 / 4, abs=0.1)
    assert 0.4 < share / 100 / np.mean(1000 * departure > limit) < 1.5

    result = ic.unwrap(stack, displacement=True)
    pixel = np.unravel_index(np.argmax(departure * result.motion_reliable.values.ravel()), (50, 60))
    dates, drawn = stack.concerto.plot_fit(*pixel).axes[1].lines[0].get_data()
    assert np.nanmax(np.abs(drawn)) > 15
    np.testing.assert_allclose(
        drawn[np.argsort(dates)], 1000 * result.displacement[:, *pixel], atol=0.01
    )


def test_a_stack_with_a_general_fault_is_still_described(town):
    text = str(ic.inspect(town[1].assign_coords(baseline=np.full(24, 50.0))))
    assert re.match("Verdict .*would stop.*same baseline", text)
    assert "24 layers" in text


def test_a_long_list_is_folded_unless_all_is_asked_for(cli, town):
    def listed(*options):
        return re.findall(r"(?m)^ +(\d+) +20\d\d-", cli("inspect", town[0], *options).out)

    assert listed() == ["1", "2", "3", "22", "23", "24"]
    assert listed("--all-layers") == [str(n) for n in range(1, 25)]


def test_the_network_is_drawn_and_replaces_nothing_unasked(cli, town, tmp_path):
    picture = tmp_path / "network.png"
    cli("inspect", town[0], "--network", picture)
    assert np.asarray(Image.open(picture)).std() > 0
    assert "--overwrite" in cli("inspect", town[0], "--network", picture, status=1).err
    assert ".png" in cli("inspect", town[0], "--network", tmp_path / "stack.csv", status=1).err


def test_baselines_that_follow_the_dates_are_told_of(cli, tmp_path):
    dated = ic.simulate((2, 2), images=10, network=1)
    days = np.append(dated.reference_date[0], dated.secondary_date).astype("M8[D]").astype(float)
    drift = 2 * (days - days[0]) + np.random.default_rng(0).normal(0, 15, 10)
    stack = ic.simulate((40, 50), images=10, baseline=drift, **TOWN)
    assert "can hardly be told apart" in cli("inspect", saved(tmp_path, stack)).out


def test_too_few_images_for_a_velocity_are_told_of(cli, tmp_path):
    stack = ic.simulate((40, 50), images=4, **TOWN)
    assert "cannot tell velocity from height" in cli("inspect", saved(tmp_path, stack)).out


def test_a_stack_that_unwrap_would_refuse_is_still_described(cli, town, tmp_path):
    text = cli("inspect", saved(tmp_path, town[1].drop_vars("looks"))).out
    assert re.match("Verdict .*unwrap would stop.*--looks", text)
    assert "24 layers" in text
