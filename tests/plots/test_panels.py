import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy.spatial import KDTree

from insar_concerto.plots import save_quicklook
from insar_concerto.plots.panels import describe
from results import as_points, made_up_result, with_series

RESULT = made_up_result()
GREY, WHITE = [153] * 3, [255] * 3


def panel(result, title):
    (found,) = (panel for panel in describe(result)[1] if panel.title.startswith(title))
    return found


def read_back(panel):
    """The values that a reader would take from the colour scale."""
    nearest = KDTree(panel.scale.table).query(panel.picture)[1]
    return np.linspace(panel.scale.low, panel.scale.high, 256)[nearest]


@pytest.mark.parametrize(
    ("dropped", "titles"),
    [
        ([], "Height Height Velocity Standard Standard Why"),
        (["dem"], "Height Velocity Standard Standard Temporal Why"),
        (["velocity", "velocity_std"], "Height Height Standard Why"),
        (
            ["dem", "velocity", "velocity_std", "temporal_coherence"],
            "Height Standard Probability Why",
        ),
    ],
)
def test_each_panel_is_drawn_where_it_applies(dropped, titles):
    figure = RESULT.drop_vars(dropped).concerto.plot()
    assert [axes.get_title().split()[0] for axes in figure.axes] == titles.split()


@pytest.mark.parametrize(
    ("title", "values"),
    [
        ("Height less the DEM (m)", RESULT.height - RESULT.dem),
        ("Velocity (mm/year)", 1000 * RESULT.velocity),
        ("Standard deviation of height (m)", RESULT.height_std),
        ("Standard deviation of velocity (mm/year)", 1000 * RESULT.velocity_std),
    ],
    ids=["dem", "velocity", "height_std", "velocity_std"],
)
def test_colours_give_the_reliable_values_and_hide_the_rest(title, values):
    drawn, reliable = panel(RESULT, title), RESULT.reliable.values
    errors = np.abs(read_back(drawn) - values.values)[reliable]
    assert np.percentile(errors, 98) < 0.01 * np.abs(values.values[reliable]).max()
    assert ((drawn.picture == WHITE).all(-1) == np.isnan(RESULT.height)).all()
    assert (drawn.picture[~reliable & np.isfinite(RESULT.height)] == GREY).all()


def test_motion_is_shown_where_it_is_followed_and_with_its_departure_from_a_line(tmp_path):
    result = with_series(RESULT)
    followed, height_only = result.motion_reliable, result.reliable & ~result.motion_reliable
    for title in ("Velocity", "Thermal expansion (mm/K)", "Departure"):
        assert ((panel(result, title).picture == GREY).all(-1) | ~height_only).all()
    assert (panel(result, "Height (m)").picture[height_only] != GREY).any(-1).all()
    assert any(key.label.startswith("height only 4") for key in panel(result, "Why").keys)
    # A step of 10 mm after the second of five dates leaves 4 mm about the line.
    assert read_back(panel(result, "Departure"))[followed] == pytest.approx(4, abs=0.05)
    assert len(result.chunk(date=2).concerto.plot().axes) == 9
    result.concerto.write_geotiff(tmp_path)
    save_quicklook(result, tmp_path / "direct.png")
    assert (tmp_path / "quicklook.png").read_bytes() == (tmp_path / "direct.png").read_bytes()


def test_a_frame_that_is_mostly_sea_is_zoomed_to_its_land():
    sea = RESULT.drop_vars(["x", "y"]).pad(y=(200, 40), x=(0, 500))
    sea["reliable"] = sea.reliable == 1
    np.testing.assert_array_equal(panel(sea, "Why").picture, panel(RESULT, "Why").picture)
    assert describe(sea)[0].down.start == 199.5


def test_slopes_that_face_the_top_left_are_lit():
    ridge = xr.Dataset({"height": (("y", "x"), np.tile(20.0 - abs(np.arange(-20, 21)), (30, 1)))})
    brightness = panel(ridge, "Height").picture.sum(-1)
    assert brightness[15, 10] > 1.2 * brightness[15, 30]


def test_the_legend_names_each_reason_with_its_colour_and_share():
    drawn = panel(RESULT, "Why")
    keys = {label.rstrip("0123456789.% "): (label, colour) for label, colour in drawn.keys}
    places = {
        "no data": (0, 0),
        "disconnected": (-1, -1),
        "poor fit": (22, 50),
        "ambiguous": (61, 5),
    }
    for reason, place in places.items():
        assert "#" + bytes(drawn.picture[place]).hex() == keys[reason][1]
    assert keys["poor fit"][0] == f"poor fit {6 * 20 / (90 * 120 - 150):.1%}"
    assert set(keys) == {*places, "reliable", "low coherence"}


def test_north_is_up_whatever_the_order_of_rows_and_dimensions():
    turned = RESULT.isel(y=slice(None, None, -1)).transpose("x", "y")
    assert (panel(turned, "Height (m)").picture == panel(RESULT, "Height (m)").picture).all()


def test_sparse_pixels_grow_into_dots_but_the_mask_stays_true():
    result = made_up_result((200, 240), scatterers=0.005)
    share, drawn = float(result.reliable.mean()), panel(result, "Velocity")
    assert (drawn.picture != GREY).any(-1).mean() > 5 * share
    errors = (read_back(drawn) - 1000 * result.velocity.values)[result.reliable]
    assert np.median(np.abs(errors)) < 0.3
    mask = panel(result, "Why")
    assert (mask.picture == list(bytes.fromhex(mask.keys[0].colour[1:]))).all(-1).mean() == share


@pytest.mark.parametrize("west", [10, 179.99])
def test_points_are_drawn_where_they_lie_and_in_true_proportion(west):
    points = as_points(RESULT, 1500)
    points["lon"] = (points.lon - 10 + west + 180) % 360 - 180
    layout, _ = describe(points)
    assert layout.ratio == pytest.approx(90 / 120, rel=0.1)
    rows, columns = np.nonzero(layout.cells >= 0)
    shown = points.isel(point=layout.cells[rows, columns])
    assert np.corrcoef(rows, shown.lat)[0, 1] < -0.99
    assert np.corrcoef(columns, shown.lon % 360)[0, 1] > 0.99
    errors = read_back(panel(points, "Velocity"))[rows, columns] - 1000 * shown.velocity
    assert np.nanmedian(np.abs(errors)) < 0.3


@given(
    st.sets(st.sampled_from(sorted({*RESULT.data_vars, "dem", "x", "y"} - {"height"}))),
    st.sampled_from([(1, 1), (1, 120), (90, 2), (30, 40)]),
    st.sampled_from([None, np.nan, 0, 1e9]),
)
def test_a_quicklook_is_saved_of_whatever_there_is(tmp_path, dropped, shape, level):
    result = RESULT.tail(y=shape[0], x=shape[1]).drop_vars(dropped)
    if level is not None:
        result["height"] = xr.full_like(result.height, level)
    save_quicklook(result, tmp_path / "quicklook.png")
    with Image.open(tmp_path / "quicklook.png") as image:
        colours = {colour for _, colour in image.getcolors(image.width * image.height)}
    assert all(tuple(panel.picture[-1, -1]) in colours for panel in describe(result)[1])


def test_the_quicklook_does_not_import_matplotlib():
    code = "import sys, insar_concerto.plots; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_water_that_was_not_solved_is_masked_rather_than_empty():
    unsolved = RESULT.assign(height=RESULT.height.where(RESULT.reliable))
    picture = panel(unsolved, "Height (m)").picture
    assert (picture[-1, -1].tolist(), picture[0, 0].tolist()) == (GREY, WHITE)


def test_the_velocity_says_what_it_is_relative_to():
    by_arcs = RESULT.assign_attrs(spatial="arcs", reference="none")
    assert "median" in panel(by_arcs, "Velocity").remark
    assert "reference" in panel(by_arcs.assign_attrs(reference=[1, 2, 3.0]), "Velocity").remark
