import json
import re
import shlex

import numpy as np
import pytest

from files import HEIGHT, read_raster, write_raster, write_stack, write_table
from truth import KZ, TAU, gaussian_stack

BAND = ("--highest", "2.5GHz", "--lowest", "2400e6", "--max-range", 144)
SENSOR = ("--wavelength", "3.1cm", "--slant-range", "600km", "--incidence-angle", 35)


def fact(text, label):
    return float(re.search(rf"^{label} +([\d.e-]+)", text, re.MULTILINE)[1])


@pytest.mark.parametrize(
    "options", [(), ("--atmosphere", 0.5, "--terrain", "city", "--height-range", 0, 200)]
)
def test_a_simulated_stack_is_unwrapped_by_the_command_it_suggests(
    cli, tmp_path, monkeypatch, options
):
    monkeypatch.chdir(tmp_path)
    suggestion = cli("simulate", "-o", "my stack", "--shape", 70, 90, *options).out.splitlines()[-1]
    summary = cli(*shlex.split(suggestion)[1:]).out
    reliable = read_raster("out/reliable.tif") == 1
    errors = (read_raster("out/height.tif") - read_raster("my stack/truth.tif"))[reliable]
    assert np.mean(np.abs(errors - np.median(errors)) > 16) < 0.005
    assert fact(summary, "Reliable") == pytest.approx(100 * reliable.mean(), abs=0.1)
    assert reliable.mean() > 0.8


def test_every_option_reaches_the_report(cli, tmp_path):
    table = write_stack(tmp_path, gaussian_stack(-HEIGHT / 10, noise=0.1, extra=1.0).values)
    dem = write_raster(tmp_path / "dem.tif", np.full(HEIGHT.shape, 500, np.int16))
    outcome = cli(
        "unwrap", table, "-o", tmp_path / "out", "--height-range", "−20", 90, "--method", "SEARCH",
        "--phase-noise", "0,1", "--min-probability", 0.9, "--dem", dem, "--differential",
        "--reference-xy", 600_100, 4_199_900, 500 + HEIGHT[3, 3] / 10, "--spatial", "neighbours",
        "--unwrapped-phase", "--flip-sign", "--workers", 1, "--chunks", 16, "--quiet",
    )  # fmt: skip
    assert outcome.out == outcome.err == ""
    expected = {
        "height_range": [-20, 90], "method": "search", "min_probability": 0.9, "dem": str(dem),
        "differential": True, "reference": [3, 3, 500 + HEIGHT[3, 3] / 10], "spatial": "neighbours",
        "unwrapped_phase": True, "flip_sign": True, "workers": 1, "chunks": 16,
    }  # fmt: skip
    settings = json.loads((tmp_path / "out/report.json").read_text())["settings"]
    assert {name: settings[name] for name in expected} == expected
    np.testing.assert_allclose(
        read_raster(tmp_path / "out/height.tif"), 500 + HEIGHT / 10, atol=1.5
    )


def test_a_scene_that_fits_badly_says_so_even_when_quiet(cli, tmp_path):
    outcome = cli(
        "unwrap", write_stack(tmp_path), "-o", tmp_path / "o", "-q", "--height-range", 0, 60
    )
    assert re.search("Most of the scene is not reliable.*--height-range", outcome.err)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda folder: (folder / "stack.csv").unlink(), "stack.csv does not exist"),
        (lambda folder: (folder / "ifg1.tif").unlink(), "ifg1.tif does not exist"),
        (lambda folder: write_raster(folder / "ifg1.tif", HEIGHT, crs="EPSG:3857"), "differs"),
        (lambda folder: write_table(folder, path=["ifg0.tif"], kz=1), "only one layer"),
        (lambda folder: write_table(folder, path=["ifg0.tif", "ifg1.tif"]), "geometry is missing"),
        (lambda folder: (folder / "out").touch(), "is a file"),
    ],
)
def test_bad_input_is_one_message(cli, tmp_path, fault, message):
    table = write_stack(tmp_path)
    fault(tmp_path)
    (line,) = cli("unwrap", table, "-o", tmp_path / "out", status=1).err.splitlines()
    assert line.startswith("Error: ")
    assert message in line


def test_bad_range_is_refused_before_any_file_is_read(cli):
    assert "low < high" in cli("unwrap", "none", "-o", "out", "--height-range", 9, 0, status=1).err


def test_inspect_gives_range_accuracy_and_a_layer_that_helps(cli, tmp_path):
    table = write_stack(tmp_path, HEIGHT[None].repeat(2, 0) * 0, height_of_ambiguity=[20, -30])
    text = cli("inspect", table, "--phase-noise", 0.1, "--height-range", 0, 200).out
    assert fact(text, "Resolvable range") == pytest.approx(60)
    assert fact(text, "Expected accuracy") == pytest.approx(
        0.1 / np.hypot(TAU / 20, TAU / 30), 0.01
    )
    further = float(re.search(r"further layer .*height of ambiguity ([\d.]+)", text)[1])
    better = write_stack(tmp_path, np.zeros((3, 4, 4)), height_of_ambiguity=[20, -30, further])
    text = cli("inspect", better, "--phase-noise", 0.1, "--height-range", 0, 200).out
    assert fact(text, "Success rate") > 99.9


def test_inspect_estimates_the_noise(cli, tmp_path):
    text = cli("inspect", write_stack(tmp_path), "--height-range", 0, 300).out
    assert fact(text, "Expected accuracy") == pytest.approx(0.1 / np.linalg.norm(KZ), rel=0.15)


def test_design_prints_the_papers_ratio_and_range(cli):
    text = cli("design", "frequencies", *BAND, "--count", 51, "--phase-noise", 0.0707).out
    assert fact(text, "Ratio") == pytest.approx((144 / 2.998) ** (1 / 49), rel=1e-4)
    assert fact(text, "Range") == 144
    assert fact(text, "Success rate") > 85


def test_design_finds_the_fewest_layers(cli):
    options = ("design", "baselines", "--longest", 200, "--height-range", 0, 1000, *SENSOR)
    options += ("--phase-noise", 0.3)
    text = cli(*options).out
    fewer = cli(*options, "--count", int(fact(text, "Fewest layers")) - 1).out
    assert fact(fewer, "Success rate") < 99 <= fact(text, "Success rate") + 0.2


def test_design_says_what_to_change(cli):
    outcome = cli("design", "frequencies", *BAND, "--coherence", 0.3, "--looks", 2, status=1)
    assert "Lower the noise" in outcome.err
