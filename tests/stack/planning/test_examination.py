import numpy as np
import pytest

import insar_concerto as ic
from truth import KZ, TAU, anywhere, gaussian_stack, hills, screens, speckle_stack, wrong

HEIGHT = hills((96, 96))
CONSTANTS = screens(5, HEIGHT.shape, 0)
ONE_BAD = anywhere(-np.pi, np.pi, (5, 96, 96)) * (np.arange(5) == 2)[:, None, None]
DATES = {
    "reference_date": ("baseline", ["20200101", "20200101", "20200701", "20210301", "20200401"]),
    "secondary_date": ("baseline", ["20200401", "20210301", "20200101", "20210901", "20211201"]),
}
YEARS = np.array([91, 425, -182, 184, 609])[:, None, None] / 365


def unwrap(stack, **options):
    return ic.unwrap(stack, **{"height_range": (0, 300), "spatial": "none"} | options)


def scene(**changes):
    return speckle_stack(**{"height": HEIGHT, "coherence": 0.85, "looks": 9} | changes)


@pytest.mark.parametrize("coherence", [None, False], ids=["coherence", "estimated"])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"coherence": 0.45, "looks": 5},
        {"coherence": np.where(anywhere(0, 1, HEIGHT.shape) < 0.05, 0.95, 0)},
        {"height": HEIGHT / 8, "coherence": np.where(np.indices(HEIGHT.shape)[0] < 40, 0.85, 0)},
        {"height": HEIGHT + 250},
        {"extra": ONE_BAD},
    ],
    ids=["good", "noisy", "few points", "flat land by the sea", "wrong range", "bad layer"],
)
def test_a_calibrated_stack_fits_the_per_pixel_model(changes, coherence):
    assert "model_misfit" not in unwrap(scene(**changes), coherence=coherence).attrs


@pytest.mark.parametrize("coherence", [None, False], ids=["coherence", "estimated"])
@pytest.mark.parametrize(
    ("extra", "reason"),
    [
        (CONSTANTS, "constant"),
        (screens(5, HEIGHT.shape, 0.2) - CONSTANTS, "atmosphere"),
        (screens(5, HEIGHT.shape, 1.5), "atmosphere"),
        (YEARS * np.random.default_rng(0).normal(0, 0.4, HEIGHT.shape), "moves"),
    ],
    ids=["constants", "mild screens", "strong screens", "each pixel's own motion"],
)
def test_screens_constants_and_motion_do_not(extra, reason, coherence):
    result = unwrap(scene(extra=extra).assign_coords(DATES), coherence=coherence)
    assert reason in result.model_misfit


def test_a_dated_stack_that_stands_still_is_not_said_to_move():
    assert "model_misfit" not in unwrap(scene().assign_coords(DATES)).attrs


def test_patches_that_fit_by_chance_under_screens_are_not_reliable():
    stack = speckle_stack(HEIGHT, 0.8, 9, KZ[:4], extra=screens(4, HEIGHT.shape, 1.5))
    result = unwrap(stack)
    assert (wrong(result, HEIGHT) & (result.probability > 0.99)).sum() > 50
    assert not result.reliable.any()


def test_a_coherent_reference_under_screens_is_not_called_noise():
    result = unwrap(scene(extra=screens(5, HEIGHT.shape, 2.5)), reference=(40, 40, HEIGHT[40, 40]))
    assert "atmosphere" in result.diagnosis
    assert not result.reliable.any()


#: These resolve tens of kilometres.
WIDE = TAU / np.array([210, -293.7, 379.1, 551.3, -830.9, 247.7, -1311.0, 431.9])


def test_a_default_range_for_radar_holds_no_more_than_the_earth_has():
    stack = gaussian_stack(HEIGHT * 20, WIDE, 0.1)
    assert ic.unwrap(stack).height_range[1] > 20_000  # bare kz may measure any distance
    radar = stack.drop_vars("kz").assign_coords(height_of_ambiguity=("baseline", TAU / WIDE))
    result = ic.unwrap(radar)
    assert result.height_range == [-500, 9000]
    assert not wrong(result, HEIGHT * 20).any()


@pytest.mark.parametrize(("scale", "reach"), [(0.1, 300), (3, 1680)])
def test_around_a_dem_the_default_range_comes_from_the_data(scale, reach):
    dem, above = hills((96, 96), 0, 3000), -scale * HEIGHT
    result = ic.unwrap(gaussian_stack(dem + above, WIDE, 0.1).chunk(y=50), dem=dem)
    assert result.height_range == pytest.approx([-reach, reach], rel=0.1)
    assert not wrong(result, dem + above).any()


def test_mild_screens_widen_height_std():
    clean, result = (
        unwrap(scene(extra=e)) for e in (0, screens(5, HEIGHT.shape, 0.15) - CONSTANTS)
    )
    assert result.reliable.mean() > 0.3
    assert result.height_std.median() > 1.1 * clean.height_std.median()


def test_copies_of_dated_pairs_are_not_taken_for_motion():
    copied = gaussian_stack(HEIGHT / 3, KZ[:3], 0.3).isel(baseline=[0, 1, 2] * 2)
    later = ("baseline", ["20200201", "20200301", "20200401"] * 2)
    copied = copied.assign_coords(reference_date="20200101", secondary_date=later)
    assert "model_misfit" not in unwrap(copied, height_range=(0, 100), phase_noise=0.3).attrs


def test_pixels_on_a_far_rival_do_not_widen_the_range_around_a_dem():
    dem = hills((96, 96), 0, 3000)
    result = ic.unwrap(speckle_stack(dem + 0.1 * HEIGHT, 0.6, 9, WIDE), dem=dem)
    assert result.height_range == pytest.approx([-300, 300])


def test_a_range_is_widened_when_only_the_wide_one_is_fitted_in_closed_form():
    kz = np.append(0.7, np.random.default_rng(0).uniform(-0.7, 0.7, 29))
    result = ic.unwrap(gaussian_stack(HEIGHT + 200, kz, 0.1), dem=0 * HEIGHT)
    assert result.height_range[1] > 480
    assert not wrong(result, HEIGHT + 200).any()
