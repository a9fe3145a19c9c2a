"""Which mode the defaults choose."""

import numpy as np
import pytest
import xarray as xr

import insar_concerto as ic
from dated import HEIGHT, SHAPE, VELOCITY, Images, as_points, chain
from insar_concerto.estimate.noise.fit import SampleFit
from insar_concerto.settings import Settings
from insar_concerto.stack.acquisitions import describe_acquisitions
from insar_concerto.stack.planning.choice import choose
from insar_concerto.stack.planning.power import chance_of_a_false_fit
from insar_concerto.stack.scene import prepare
from insar_concerto.stack.survey import look_at
from truth import TAU, gaussian_stack, hills, screens, wrong

IMAGES, RANGE = Images(), {"height_range": (0, 130)}
DATES = ["reference_date", "secondary_date"]
STILL, MOVING = IMAGES.stack(velocity=0 * VELOCITY), IMAGES.stack()
REFERENCE = (9, 12, HEIGHT[9, 12])


def chosen(stack, dem=None, **options):
    settings = Settings(**RANGE | options)
    plan = choose(look_at(prepare(stack, settings, None, dem)), settings).plan
    return {"NoneType": "arcs", "StillGround": "height", "MotionDraft": "motion"}[
        type(plan).__name__
    ]


@pytest.mark.parametrize("spatial", ["auto", "none", "neighbours"])
def test_still_ground_gives_what_it_gives_without_motion(spatial):
    result = ic.unwrap(STILL, spatial=spatial, **RANGE)
    plain = ic.unwrap(STILL, spatial=spatial.replace("auto", "none"), motion="none", **RANGE)
    xr.testing.assert_equal(result, plain)


@pytest.mark.parametrize("spatial", ["auto", "none", "neighbours"])
def test_moving_ground_gets_a_velocity_and_absolute_heights(spatial):
    result = ic.unwrap(MOVING, spatial=spatial, **RANGE)
    assert (result.spatial, result.motion) == (spatial.replace("auto", "none"), "linear")
    assert result.reliable.mean() > 0.97
    assert not wrong(result, HEIGHT).any()
    assert ("velocity" in result.attrs.get("spatial_reason", "")) == (spatial == "auto")


def test_options_are_obeyed():
    assert chosen(STILL, motion="linear") == chosen(STILL, velocity_range=(-0.1, 0.1)) == "motion"
    assert chosen(MOVING, motion="none") == chosen(STILL, spatial="arcs") == "arcs"
    assert chosen(MOVING, motion="none", spatial="none") == "height"
    assert chosen(MOVING, velocity_range=(-0.3, 0.3)) == "arcs"  # wider than the dates can tell


def test_still_ground_with_a_bad_image_or_only_noise_gets_no_velocity():
    noise = np.random.default_rng(0).uniform(-3, 3, STILL.shape)
    assert chosen(STILL.where(STILL.kz != STILL.kz[2], noise)) == "height"
    assert chosen(STILL.copy(data=noise), spatial="none") == "height"


def test_constants_need_a_reference_or_else_arcs():
    stack = IMAGES.stack(extra=screens(16, SHAPE, 0))
    assert chosen(stack) == chosen(stack, motion="linear") == "arcs"
    assert chosen(stack, reference=REFERENCE) == "motion"
    on_dem = {"reference": "dem", "height_range": (-50, 50)}
    stack = stack.assign_coords(dem=(("y", "x"), HEIGHT))
    assert chosen(stack, **on_dem) == chosen(stack, motion="linear", **on_dem) == "arcs"
    assert chosen(stack, spatial="none", **on_dem) == "motion"


def test_pixels_that_would_be_ambiguous_are_left_to_arcs():
    assert chosen(Images(5).stack(noise=0.3), motion="linear") == "arcs"


@pytest.mark.parametrize("count", [4, 7, 16])
@pytest.mark.parametrize("form", ["image", "points", "undated points", "mostly sea"])
@pytest.mark.parametrize("tie", ["referred to a pixel", "reference"])
def test_screens_lead_to_arcs(count, form, tie):
    air = screens(count, (90, 120), 1.2)[:, ::3, ::3]
    stack = Images(count).stack(chain(count), extra=air - air[:, 9:10, 12:13], noise=0.15)
    reference = REFERENCE
    if form == "mostly sea":
        noise = np.random.default_rng(0).uniform(-np.pi, np.pi, stack.shape)
        stack = stack.where(stack.x < 15, noise)
    if "points" in form:
        stack, order = as_points(stack.drop_vars(DATES) if "undated" in form else stack)
        reference = (0, HEIGHT.flat[order[0]])
    assert chosen(stack, reference=reference if tie == "reference" else None) == "arcs"


def test_a_range_that_pixels_cannot_resolve_is_no_reason_to_refuse_repeat_passes():
    images = Images(5)
    images.kz = 0.05 * np.array([0, 1, 3, 2, 5])  # the phases repeat after 126 m
    stack = images.stack(extra=screens(5, SHAPE, 1.0))
    assert chosen(stack, height_range=(0, 400)) == "arcs"
    assert chosen(stack.drop_vars(DATES), height_range=(0, 400), reference=(5, 5, 50)) == "arcs"
    with pytest.raises(ic.InputError, match="repeat after"):
        chosen(images.stack(velocity=0 * VELOCITY).drop_vars(DATES), height_range=(0, 400))


def test_relative_heights_are_not_offered_where_a_range_asks_for_absolute_ones():
    stack = Images(8).stack(extra=screens(8, SHAPE, 1.5)).drop_vars(DATES)
    result = ic.unwrap(stack, height_range=(0, 150))
    assert result.spatial == "none"
    assert "need a reference or a DEM" in result.spatial_reason
    assert not result.reliable.any()


def test_what_is_no_image_is_solved_per_pixel_and_says_why():
    flat = (
        IMAGES.stack(extra=screens(16, SHAPE, 0))
        .stack(pixel=("y", "x"))
        .drop_vars(["pixel", "y", "x"])
    )
    result = ic.unwrap(flat, **RANGE)
    assert "arcs need one image or points" in result.spatial_reason
    assert not result.reliable.any()


def test_few_images_whose_residuals_exceed_the_known_noise_are_left_to_arcs():
    stack = Images(4, seed=2).stack(velocity=0 * VELOCITY, noise=0.2)
    assert chosen(stack, phase_noise=0.3) == "height"
    assert chosen(stack, phase_noise=0.15) == "arcs"
    assert chosen(stack.drop_vars(DATES), phase_noise=0.15) == "height"


@pytest.mark.parametrize(("images", "seed", "dem_error"), [(5, 1, 2), (6, 6, 2), (5, 1, None)])
def test_motion_in_few_images_does_not_pass_for_far_heights(images, seed, dem_error):
    town = {"terrain": "city", "height_range": (0, 150), "network": 2, "subsidence": 0.02}
    stack = ic.simulate((96, 96), images=images, dem_error=dem_error, seed=seed, **town)
    result = ic.unwrap(stack)
    errors = (result.height - stack.true_height).values[result.reliable.values]
    errors -= np.median(errors) * result.heights.startswith("relative")
    assert errors.size > 0.4 * result.height.size
    assert np.mean(np.abs(errors) > result.cycle / 2) < 0.005


def test_slight_motion_gets_a_velocity_although_heights_alone_fit():
    result = ic.unwrap(IMAGES.stack(velocity=VELOCITY / 30), dem=HEIGHT)
    assert (result.spatial, result.motion) == ("none", "linear")


def test_still_pixels_that_are_only_ambiguous_keep_the_level_that_a_range_asks_for():
    stack = Images(4, seed=2).stack(velocity=0 * VELOCITY, noise=0.35)
    result = ic.unwrap(stack, height_range=(0, 400), phase_noise=0.5)
    assert result.reliable.mean() < 0.1
    assert (result.spatial, result.heights) == ("none", "absolute")


def test_a_fit_counts_only_if_wrong_heights_would_seldom_fit_as_well():
    three, four = (Images(n, seed=2).stack(velocity=0 * VELOCITY, noise=0.25) for n in (3, 4))
    assert chosen(three, dem=HEIGHT) == chosen(four, dem=HEIGHT, height_range=(-900, 900)) == "arcs"
    assert chosen(four, dem=HEIGHT, height_range=(-20, 20)) == "height"
    assert chosen(three, dem=HEIGHT, height_range=(-2, 2)) == "height"  # none of them is wrong


@pytest.mark.parametrize("spatial", ["auto", "none"])
def test_three_images_on_their_own_keep_their_heights_but_are_not_reliable(spatial):
    stack = Images(3, seed=2).stack(velocity=0 * VELOCITY, noise=0.1)
    result = ic.unwrap(stack, spatial=spatial, **RANGE)
    assert wrong(result, HEIGHT).mean() < 0.01
    assert not result.reliable.any()
    assert "too few to rule out atmosphere" in result.diagnosis
    assert ic.unwrap(stack.drop_vars(DATES), spatial=spatial, **RANGE).reliable.mean() > 0.9


@pytest.mark.parametrize("seed", [8, 9, 15])
def test_constants_that_nearly_fit_another_level_leave_no_pixel_reliable(seed):
    scene = {"terrain": "city", "height_range": (0, 150), "baseline": [161, 110, 67]}
    stack = ic.simulate((56, 64), atmosphere=0.5, seed=seed, **scene)
    result = ic.unwrap(stack, spatial="none", coherence=False)
    assert wrong(result, stack.true_height.values).mean() > 0.9
    assert not result.reliable.any()


def test_mild_screens_without_constants_leave_pixels_reliable():
    kz, height = TAU / np.array([30.0, 41, 67]), hills(low=5, high=100)
    air = screens(3, height.shape, 0.2)
    stack = gaussian_stack(height, kz, 0.15, extra=air - air.mean(axis=(1, 2), keepdims=True))
    result = ic.unwrap(stack, height_range=(0, 160), spatial="none")
    assert (result.reliable & ~wrong(result, height)).mean() > 0.95


@pytest.mark.parametrize("count", [3, 4, 5])
def test_the_chance_of_a_false_fit_is_that_of_random_phases(count):
    stack, settings = Images(count, seed=3).stack(), Settings(motion="none")
    scene = prepare(stack, settings, None, None)
    images = describe_acquisitions(scene, settings, scene.wavenumbers)
    model, radius, rng = images.model, 0.02 * (count - 2), np.random.default_rng(0)
    direction = np.linalg.svd(model.columns)[0][:, -1:]
    fit = SampleFit(
        1, 1, 99, np.zeros(1), np.ones(1), images.network.incidence @ direction * radius
    )
    ranges = np.array([[0, 150 + model.cycles[0] / 2]])
    stated = chance_of_a_false_fit(scene, images, ranges, fit, is_noise=False)

    phases, nearest = rng.random((count, 6000)), np.inf
    for height in np.arange(0, 150, 0.1):
        left = phases - model.design * height
        left = (left - left[0] + 0.5) % 1 - 0.5
        nearest = np.minimum(nearest, np.linalg.norm(left - left.mean(axis=0), axis=0))
    assert stated == pytest.approx(np.mean(nearest < radius), rel=0.3)


@pytest.mark.parametrize("velocity", [0, 1])
@pytest.mark.parametrize("event", ["none", "water", "slip", "snow"])
def test_a_part_that_is_unsteady_or_hidden_on_some_dates_leads_to_arcs(event, velocity):
    height, rng = np.tile(HEIGHT, (3, 3)), np.random.default_rng(0)
    extra = np.zeros((16, *height.shape))
    if event == "slip":
        extra[9:, 40:62, 15:40] = 1.2
    elif event != "none":
        dates = slice(None) if event == "water" else slice(5, 9)
        extra[dates, 40:62, 15:40] = rng.uniform(-np.pi, np.pi, (16, 22, 25))[dates]
    moving = velocity * np.tile(VELOCITY, (3, 3))
    stack = IMAGES.stack(chain(16), height=height, velocity=moving, extra=extra)
    alone, around_dem = ["height", "motion"][velocity], {"dem": height, "height_range": (-60, 60)}
    assert chosen(stack, **around_dem) == ("arcs" if event in ("slip", "snow") else alone)
    assert chosen(stack) == alone  # the range asks for absolute heights, which arcs would lose


@pytest.mark.parametrize("count", [3, 16])
def test_images_on_a_time_axis_may_each_have_a_phase_of_their_own(count):
    images = Images(count)
    own = np.random.default_rng(0).uniform(-np.pi, np.pi, SHAPE) * (count > 3)
    coords = {"time": images.dates.astype("M8[ns]"), "kz": ("time", images.kz)}
    values = np.exp(1j * (images.phases(velocity=0 * VELOCITY, noise=0.1) + own))
    result = ic.unwrap(xr.DataArray(values, coords, ("time", "y", "x")), spatial="none", **RANGE)
    assert result.common_offset == (count > 3)
    assert wrong(result, HEIGHT).mean() < 0.002
    assert count == 3 or result.reliable.mean() > 0.97


def test_each_decision_is_logged(caplog):
    with caplog.at_level("DEBUG", "insar_concerto"):
        chosen(MOVING)
    assert "A first look with height, velocity: fits" in caplog.text
    assert "chance of" in caplog.text


@pytest.mark.parametrize("seed", range(4))
def test_motion_does_not_widen_the_range_around_a_dem_into_reliable_far_heights(seed):
    stack = Images(5 + seed % 2, seed=seed).stack(velocity=VELOCITY - 0.03, noise=0.1)
    result = ic.unwrap(stack, dem=HEIGHT, spatial="none", motion="none")
    assert np.mean(wrong(result, HEIGHT) & result.reliable.values) < 0.005


def test_the_range_around_a_dem_is_widened_only_where_far_heights_fit_by_no_chance():
    for images, widened in (5, False), (12, True):
        stack = Images(images, seed=1).stack(velocity=0 * VELOCITY, noise=0.1)
        result = ic.unwrap(stack, dem=HEIGHT - 400, spatial="none", motion="none")
        assert (result.height_range[1] > 400) == widened


@pytest.mark.parametrize("shape", [(3, 40), (11, 11)])
def test_a_scene_smaller_than_a_window_of_the_sample_gets_its_mode(shape):
    assert chosen(MOVING[:, : shape[0], : shape[1]]) == "motion"
