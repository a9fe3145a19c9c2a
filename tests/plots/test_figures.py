import numpy as np
import pytest

import insar_concerto as ic
from truth import gaussian_stack, hills

STACK = ic.simulate((60, 80), seed=1)


def slope_a_year(dates, values):
    return np.polyfit((dates - dates[0]) / np.timedelta64(1, "D") / 365.25, values, 1)[0]


def test_phase_has_cyclic_colours_and_units():
    figure = STACK.concerto.plot()
    images = [image for axes in figure.axes for image in axes.images]
    assert [image.get_cmap().name for image in images] == ["twilight"] * 6
    assert images[0].get_clim() == (-np.pi, np.pi)
    assert {"y (m)", "wrapped phase (rad)"} <= {axes.get_ylabel() for axes in figure.axes}
    assert figure.axes[0].get_title() == "baseline 161 m"


def test_pairs_are_named_by_their_dates_and_points_are_drawn_too():
    stack = ic.simulate((4, 5), images=3, baseline=[0, 10, 30])
    points = stack.stack(point=("y", "x")).reset_index("point")
    axes = points.concerto.plot().axes[0]
    assert axes.get_title() == f"2021-01-05 to {stack.secondary_date.values[0]}\nbaseline 10 m"
    assert np.unique(axes.images[0].get_array().compressed()) == pytest.approx(np.unique(stack[0]))


def test_a_large_lazy_raster_is_thinned():
    stack = gaussian_stack(hills((40, 5000))).chunk(x=1000)
    result = ic.unwrap(stack, height_range=(0, 300), phase_noise=0.1)
    for figure in (stack.concerto.plot(), result.concerto.plot()):
        assert max(figure.axes[0].images[0].get_array().shape) <= 700


def test_one_pixels_misfit_is_least_at_its_height():
    stack = gaussian_stack(hills((20, 30)), noise=0.1)
    figure = stack.concerto.plot_fit(4, 9, height_range=(0, 300))
    heights, misfit = figure.axes[0].lines[0].get_data()
    assert heights[misfit.argmin()] == pytest.approx(hills((20, 30))[4, 9], abs=1)
    assert figure.axes[0].get_xlabel() == "height (m)"


@pytest.mark.parametrize("dem_error", [2, None])
def test_a_towers_phases_follow_its_height_and_velocity_under_atmosphere(dem_error):
    town = {"terrain": "downtown", "height_range": (0, 120), "subsidence": 0.04}
    stack = ic.simulate((50, 60), images=14, atmosphere=1, dem_error=dem_error, seed=1, **town)
    tower = np.unravel_index(np.argmax((stack.true_height * ~stack.water).values), (50, 60))
    fit, in_time, in_baseline = stack.concerto.plot_fit(*tower).axes[:3]

    coherence = fit.collections[0].get_array()
    assert coherence[120, 120] > 0.97 * coherence.max() > 0.85
    days, moved = in_time.lines[0].get_data()
    assert in_time.get_ylabel().endswith("(mm)")
    dates = np.unique([stack.reference_date, stack.secondary_date]).astype("M8[D]")
    np.testing.assert_array_equal(np.sort(days), dates)
    assert moved[days.argmin()] == pytest.approx(0, abs=1e-6)
    velocity = slope_a_year(days, moved / 1000)
    truth = stack.true_velocity[tower] - stack.true_velocity.median()
    assert velocity == pytest.approx(float(truth), abs=0.006)
    above = stack.true_height - stack.coords.get("dem", 0)
    slope = np.polyfit(*in_baseline.lines[0].get_data(), 1)[0]
    assert slope == pytest.approx(float(above[tower] - (0 if dem_error else above.mean())), abs=12)


def test_a_moving_pixel_without_atmosphere_is_drawn_at_its_own_velocity():
    stack = ic.simulate((30, 40), images=12, terrain="city", height_range=(0, 80), subsidence=0.04)
    pixel = np.unravel_index(np.argmin((stack.true_velocity * ~stack.water).values), (30, 40))
    figure = stack.concerto.plot_fit(*pixel, spatial="none", motion="linear")
    velocity = slope_a_year(*figure.axes[1].lines[0].get_data()) / 1000
    assert velocity == pytest.approx(float(stack.true_velocity[pixel]), abs=0.004)


def test_a_lone_pixel_with_dates_can_be_drawn():
    stack = ic.simulate((4, 4), images=8, terrain="city", height_range=(0, 50))[:, 0, 0]
    assert stack.concerto.plot_fit(height_range=(0, 50)).axes[0].get_xlabel() == "height (m)"


def test_a_pixel_may_be_given_by_its_place():
    def drawn(stack, *index, **place):
        return stack.concerto.plot_fit(*index, **place).axes[0].lines[0].get_data()

    expected = drawn(STACK, 7, 31)
    np.testing.assert_array_equal(drawn(STACK, x=STACK.x[31], y=float(STACK.y[7]) + 1), expected)
    points = STACK[:, 5:9].stack(point=("y", "x")).reset_index("point")
    np.testing.assert_array_equal(drawn(points, x=STACK.x[31], y=STACK.y[7]), drawn(points, 191))
    with pytest.raises(ic.InputError, match="No pixel lies at x 4, y 52"):
        drawn(STACK, x=4, y=52)
    with pytest.raises(ic.InputError, match="two numbers as x and y"):
        drawn(STACK, x=4)


def test_a_notebook_shows_a_figure_once(monkeypatch):
    """This overrides a method that matplotlib keeps private."""
    import matplotlib.pyplot as plt

    figure = STACK[:1, :4, :4].concerto.plot()
    monkeypatch.setattr(plt, "get_backend", lambda: "inline")
    figure._repr_html_()
    assert not plt.get_fignums()


def test_bad_pixel():
    with pytest.raises(ic.InputError, match="index from 0"):
        STACK.concerto.plot_fit(60, 0)


def test_bad_picture_without_an_image():
    with pytest.raises(ic.InputError, match="rows and columns"):
        STACK[:, 0].concerto.plot()
