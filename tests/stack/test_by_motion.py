"""A height and a velocity for each pixel, through `unwrap`."""

import pickle

import numpy as np
import pytest
import xarray as xr

import insar_concerto as ic
from dated import HEIGHT, SHAPE, VELOCITY, WAVELENGTH, Images, as_points, chain, star
from truth import flagged, screens, wrong

IMAGES = Images()
STACK = IMAGES.stack()
RANGES = {"height_range": (0, 130), "velocity_range": (-0.06, 0.03)}
CONSTANTS = np.random.default_rng(5).uniform(-3, 3, (len(STACK), 1, 1)).astype(np.float32)


def unwrap(stack, **options):
    return ic.unwrap(stack, **{"spatial": "none", "motion": "linear"} | RANGES | options)


def assert_right(result, height=HEIGHT, velocity=VELOCITY, least=0.97):
    reliable = result.reliable.values
    assert reliable.mean() >= least
    assert not wrong(result, height)[reliable].any()
    for name, truth in (("height", height), ("velocity", velocity)):
        errors = ((result[name] - truth) / result[f"{name}_std"]).values[reliable]
        assert 0.8 < np.sqrt(np.mean(errors**2)) < 1.25, name


@pytest.mark.parametrize(
    "pairs",
    [
        star(16),
        [(b, a) if a % 2 else (a, b) for a, b in chain(16)],
        [(a, b) for a, b in chain(16) if (a < 7) == (b < 7)],
    ],
    ids=["single reference", "backward pairs", "two parts"],
)
def test_calibrated_phase_gives_absolute_heights_and_velocities(pairs):
    result = unwrap(IMAGES.stack(pairs), unwrapped_phase=True)
    assert_right(result)
    assert (result.motion, result.heights, result.velocities) == ("linear", "absolute", "absolute")
    assert np.mean(result.phase_noise) == pytest.approx(0.2 * 2**0.5, rel=0.1)
    (first, second), images = np.transpose(pairs), IMAGES.phases()
    slips = (result.unwrapped_phase - (images[second] - images[first])).values
    assert np.abs(slips[:, result.reliable]).max() < 1e-4


@pytest.mark.parametrize(
    ("method", "searched"), [("concerto", (0, 0)), ("auto", (0, 0.1)), ("search", (1, 1))]
)
def test_each_method_does_what_it_says(method, searched):
    result = unwrap(STACK, method=method)
    assert_right(result)
    assert searched[0] <= flagged(result, "searched").mean() <= searched[1]


def test_noise_free_phase_is_solved_to_a_millimetre():
    result = unwrap(IMAGES.stack(noise=0).astype(float))
    assert result.reliable.all()
    assert (result.height.dtype, result.velocity.dtype) == (np.float64, np.float32)
    np.testing.assert_allclose(result.height, HEIGHT, atol=1e-3)
    np.testing.assert_allclose(result.velocity, VELOCITY, atol=1e-6)


def test_default_ranges_grow_to_hold_a_tower_and_a_fast_slope():
    height, velocity = HEIGHT + 400 * (HEIGHT > 100), 4 * VELOCITY
    stack = IMAGES.stack(height=height, velocity=velocity)
    result = unwrap(stack, dem=HEIGHT, height_range=None, velocity_range=None)
    assert_right(result, height, velocity)
    assert result.height_range[1] == pytest.approx(800, abs=10)
    assert "repeat after 0.515 m/year" in result.notes


def test_buildings_do_not_pass_for_ground_where_few_images_resolve_little():
    height = HEIGHT + np.random.default_rng(0).uniform(0, 150, SHAPE)
    stack = Images(5).stack(height=height, noise=0.1)
    result = unwrap(stack, dem=HEIGHT, height_range=None, velocity_range=None)
    assert np.mean(wrong(result, height) & result.reliable.values) < 0.003


@pytest.mark.parametrize("differential", [False, True])
def test_a_dem_its_voids_and_missing_pairs(differential):
    dem, gaps = HEIGHT - 7, np.random.default_rng(0).random((29, *SHAPE)) < 0.05
    stack = IMAGES.stack(chain(16), height=HEIGHT - dem * differential).where(~gaps)
    stack[:, 0, 0], dem[0, 1], stack[2:, 0, 2] = np.nan, np.nan, np.nan
    result = unwrap(stack, dem=dem, differential=differential, height_range=(-30, 30))
    assert_right(result, least=0.9)
    assert result["flags"][0, :2].values.tolist() == [1, 64]
    assert (
        result[["height", "velocity", "velocity_std"]].isel(y=0, x=[0, 1]).isnull().to_array().all()
    )
    assert not result.reliable[0, 2]
    np.testing.assert_array_equal(flagged(result, "layers_missing")[1:], gaps.any(axis=0)[1:])


@pytest.mark.parametrize("mismatch", [0, 0.02])
def test_geometry_may_change_across_the_scene(mismatch):
    across, drift = np.linspace(-1, 1, SHAPE[1]), np.random.default_rng(0).normal(0, mismatch, 16)
    kz = np.outer(IMAGES.kz, 1 + 0.2 * across) + np.outer(drift, across)
    stack = IMAGES.stack(height=0 * HEIGHT, extra=kz[:, None] * HEIGHT)
    result = unwrap(stack.assign_coords(kz=(("baseline", "x"), np.delete(kz - kz[8], 8, 0))))
    assert_right(result)
    near, far = result.height_std.median("y").values[[0, -1]]
    assert near / far == pytest.approx(1.2 / 0.8, rel=0.15)


def test_a_noisy_image_gets_little_weight():
    extra = (np.arange(16) == 3)[:, None, None] * np.random.default_rng(0).normal(0, 1.1, SHAPE)
    stack = IMAGES.stack(extra=extra)
    result, tied = unwrap(stack), unwrap(stack, reference=(9, 12, 60), velocity_range=None)
    assert float(tied.height[9, 12]) == pytest.approx(60, abs=0.02)
    assert_right(result, least=0.95)
    assert result.phase_noise[3] > 3 * np.median(result.phase_noise)


def test_a_common_offset_and_a_time_axis_free_each_pixels_phase():
    offsets = np.random.default_rng(0).uniform(-3, 3, SHAPE).astype(np.float32)
    assert_right(unwrap(IMAGES.stack(chain(16)) + offsets, common_offset=True))
    timed = (
        (STACK + offsets).drop_vars(["reference_date", "secondary_date"]).rename(baseline="time")
    )
    assert_right(unwrap(timed.assign_coords(time=np.delete(IMAGES.dates, 8))))


def test_signs_and_a_missing_wavelength():
    assert_right(unwrap(-STACK, flip_sign=True))
    mirrored = unwrap(STACK.assign_coords(motion_sign=-1), velocity_range=(-0.03, 0.06))
    assert_right(mirrored, velocity=-VELOCITY)
    result = unwrap(STACK.drop_vars("wavelength"), velocity_range=None)
    assert "velocity" not in result
    assert not wrong(result, HEIGHT).any()


@pytest.mark.parametrize("points", [False, True])
def test_a_reference_stands_still_at_its_height(points):
    stack, order, place = STACK + CONSTANTS, np.arange(HEIGHT.size).reshape(SHAPE), (9, 12)
    if points:
        (stack, order), place = as_points(stack), (7,)
    height, velocity = HEIGHT.ravel()[order], VELOCITY.ravel()[order]
    result = unwrap(stack, reference=(*place, height[place]), velocity_range=None)
    assert float(result.height[place]) == pytest.approx(height[place], abs=0.02)
    assert float(result.velocity[place]) == pytest.approx(0, abs=2e-5)
    level, rate = np.median(result.height - height), np.median(result.velocity - velocity)
    assert abs(level) < 3 * result.reference_height_std
    assert rate == pytest.approx(-velocity[place], abs=1.5e-3)
    assert_right(result, height + level, velocity + rate)
    assert result.velocities == "relative to the reference"


def test_the_dem_as_reference_leaves_medians_of_zero():
    dem = HEIGHT + np.random.default_rng(0).normal(0, 6, SHAPE)
    result = unwrap(
        STACK + CONSTANTS, dem=dem, reference="dem", height_range=(-40, 40), velocity_range=None
    )
    assert np.median(result.height - dem) == pytest.approx(0, abs=0.1)
    assert np.median(result.velocity) == pytest.approx(0, abs=1e-4)
    level, rate = np.median(result.height - HEIGHT), np.median(result.velocity - VELOCITY)
    assert_right(result, HEIGHT + level, VELOCITY + rate)


def with_noise(stack, where):
    return stack.where(~where, np.random.default_rng(0).uniform(-np.pi, np.pi, stack.shape))


def test_bad_references_and_ranges():
    with pytest.raises(ic.InputError, match=r"row 9, column 12 is in noise.*Choose"):
        unwrap(with_noise(STACK, HEIGHT[9, 12] == HEIGHT), reference=(9, 12, 60))
    with pytest.raises(ic.InputError, match=r"outside velocity_range \(0.01, 0.05\)"):
        unwrap(STACK, reference=(9, 12, 60), velocity_range=(0.01, 0.05))
    with pytest.raises(ic.InputError, match=r"repeat after 0\.515 m/year"):
        unwrap(STACK, velocity_range=(-0.3, 0.3))
    with pytest.raises(ic.InputError, match="needs its wavelength"):
        unwrap(STACK.drop_vars("wavelength"))


@pytest.mark.parametrize("share", [0.3, 0.95, 1])
@pytest.mark.parametrize("points", [False, True])
def test_noise_is_not_reliable_and_the_signal_among_it_is(share, points):
    noise = np.random.default_rng(3).random(SHAPE) < share
    stack = with_noise(Images(22).stack(), noise)
    if points:
        stack, order = as_points(stack)
        noise = noise.ravel()[order]
    result = unwrap(stack)
    assert not result.reliable.values[noise].any()
    assert result.reliable.values[~noise].sum() >= 0.97 * np.sum(~noise)
    assert flagged(result, "poor_fit")[noise].mean() > 0.9


@pytest.mark.parametrize("count", [6, 9, 14])
@pytest.mark.parametrize("size", [0, 1.5], ids=["constants", "screens"])
def test_pixels_that_fit_by_chance_are_not_reliable(count, size):
    result = unwrap(Images(count).stack(extra=screens(count, SHAPE, size), noise=0.1))
    assert not result.reliable.any()
    assert "--spatial arcs" in result.diagnosis


def test_neighbours_settle_ambiguous_pixels():
    stack = Images(6).stack(noise=0.35)
    alone, voted = (unwrap(stack, spatial=s, height_range=(0, 300)) for s in ("none", "neighbours"))
    assert voted.reliable.mean() > alone.reliable.mean() + 0.2
    assert wrong(voted, HEIGHT).mean() < wrong(alone, HEIGHT).mean() / 3
    assert np.sum(wrong(voted, HEIGHT) & voted.reliable.values) <= 2
    assert flagged(alone, "ambiguous").mean() > 0.2


def test_baselines_that_follow_the_dates_show_in_the_deviation():
    images = Images()
    images.kz = images.days / 2000 + np.random.default_rng(0).normal(0, 0.002, 16)
    result = unwrap(images.stack(), height_range=(-200, 300), velocity_range=(-0.2, 0.2))
    assert "can hardly be told apart" in result.notes
    assert float(np.std((result.height - HEIGHT) / result.height_std)) == pytest.approx(1, abs=0.25)
    assert result.height_std.median() > result.cycle / 3
    assert not result.reliable.any()


@pytest.mark.parametrize("spatial", ["none", "neighbours"])
def test_chunks_batches_and_pickling_change_nothing(spatial, monkeypatch):
    from insar_concerto.stack import by_motion

    stack = Images(9).stack(chain(9), noise=0.3)
    stack = xr.concat([stack, stack[:, ::-1]], "track").assign_coords(looks=9)
    stack.coords["coherence"] = stack.dims, np.random.default_rng(0).uniform(0.6, 0.9, stack.shape)
    whole = unwrap(stack, spatial=spatial, unwrapped_phase=True)
    lazy = unwrap(stack.chunk(track=1, y=13, x=17), spatial=spatial, unwrapped_phase=True)
    assert lazy.velocity.chunks
    xr.testing.assert_identical(pickle.loads(pickle.dumps(lazy)).compute(), whole)
    monkeypatch.setattr(by_motion, "_BATCH_SAMPLES", 1)
    xr.testing.assert_equal(unwrap(stack, spatial=spatial, unwrapped_phase=True), whole)


def test_one_pixel_and_no_pixel():
    result = unwrap(np.exp(1j * STACK[:, 3, 4]), phase_noise=0.3)
    assert result.reliable
    assert abs(result.velocity - VELOCITY[3, 4]) < 3 * result.velocity_std
    assert flagged(unwrap(STACK * np.nan), "no_data").all()


def test_a_simulated_town_with_speckle_has_honest_deviations():
    town = ic.simulate(
        (48, 64), images=16, terrain="city", height_range=(0, 100), subsidence=0.04, dem_error=2
    )
    result = unwrap(town, height_range=None, velocity_range=None)
    assert_right(result, town.true_height.values, town.true_velocity.values, least=0.8)
    assert not result.reliable.values[town.water].any()
    assert flagged(result, "low_coherence")[town.water].mean() > 0.9


@pytest.mark.parametrize("form", ["pairs", "two parts", "mirrored", "time axis", "lazy"])
def test_the_series_holds_the_velocity_and_what_departs_from_it(form):
    years = (IMAGES.days - IMAGES.days[0]) / 365.25
    moved = np.multiply.outer(years, VELOCITY)
    # A swing that no height, velocity or part's constant can take up.
    columns = np.c_[IMAGES.kz, years, np.arange(16) < 7, np.arange(16) >= 7]
    swing = 1e-3 * np.sin(np.arange(16))
    moved += (swing - columns @ np.linalg.lstsq(columns, swing)[0])[:, None, None] * (HEIGHT > 105)
    scene = {"velocity": 0 * VELOCITY, "noise": 0.05, "extra": -4 * np.pi / WAVELENGTH * moved}
    pairs = [(a, b) for a, b in chain(16) if form != "two parts" or (a < 7) == (b < 7)]
    stack = IMAGES.stack(pairs, **scene)
    if form == "time axis":
        coords = {"date": IMAGES.dates, "kz": ("date", IMAGES.kz), "wavelength": WAVELENGTH}
        images = np.exp(1j * IMAGES.phases(**scene))
        stack = xr.DataArray(images, coords, ("date", "y", "x"))[::-1]
    else:
        stack[[i for i, pair in enumerate(pairs) if 0 in pair], 3, 4] = np.nan
    if form == "mirrored":
        stack = (-stack).assign_coords(kz=-stack.kz, motion_sign=-1)
    stack = stack.chunk(y=11) if form == "lazy" else stack
    result = unwrap(stack, displacement=True, unwrapped_phase=True, dim=stack.dims[0])
    np.testing.assert_array_equal(result.date, IMAGES.dates)
    assert result.displacement.dims == ("date", "y", "x")
    expected = moved - moved[0]
    if form != "time axis":
        expected[:, 3, 4] = np.append(np.nan, (moved - moved[1])[1:, 3, 4])
    np.testing.assert_allclose(
        result.displacement, expected, atol=1.2e-3 if "two" in form else 8e-4
    )
    assert result.motion_reliable.values[HEIGHT <= 105].mean() > 0.97


def test_a_series_needs_dates_a_wavelength_and_shared_images():
    with pytest.raises(ic.InputError, match="has no dates"):
        ic.unwrap(STACK.drop_vars(["reference_date", "secondary_date"]), displacement=True)
    with pytest.raises(ic.InputError, match="displacement is in metres"):
        ic.unwrap(STACK.drop_vars("wavelength"), displacement=True)
    with pytest.raises(ic.InputError, match="pairs that share images"):
        ic.unwrap(IMAGES.stack([(a, a + 8) for a in range(8)]), displacement=True)


def test_a_doubt_about_the_velocity_does_not_cost_the_height():
    images = Images(12)
    images.days = np.array([0, 5, 11, 16, 22, 27, 1500, 1505, 1511, 1516, 1522, 1527])
    velocity = VELOCITY / 5
    result = unwrap(images.stack(velocity=velocity, noise=0.1), velocity_range=(-0.01, 0.003))
    reliable, sure = result.reliable.values, result.motion_reliable.values
    errors = (result.velocity - velocity).values
    assert reliable.mean() > 0.5 > sure.mean()
    assert not wrong(result, HEIGHT)[reliable].any()
    assert np.mean(np.abs(errors[reliable]) > 2e-3) > 0.05  # a cycle across the gap is 3.8 mm/year
    assert np.sqrt(np.mean((errors / result.velocity_std.values)[reliable] ** 2)) < 1.3
    assert np.sum(np.abs(errors[sure]) > 2e-3) <= 0.01 * sure.sum() + 1
