import numpy as np
import pytest

import insar_concerto as ic
from dated import HEIGHT as TOWN
from dated import Images, as_points
from truth import KZ, flagged, gaussian_stack, hills, speckle_stack, wrap, wrong

HEIGHT = hills()
CONSTANTS = np.array([1.0, -2.5, 0.4, 3.0, -1.2])[:, None, None]
KNOWN = (30, 40, HEIGHT[30, 40])


def unwrap(stack, **options):
    return ic.unwrap(stack, **{"height_range": (0, 300)} | options)


@pytest.mark.parametrize("seed", range(3))
def test_constants_are_refined_beyond_the_reference_pixels_noise(seed):
    stack = gaussian_stack(HEIGHT, noise=0.25, seed=seed, extra=CONSTANTS)
    result = unwrap(stack, reference=KNOWN)
    assert wrong(result, HEIGHT).mean() < 0.001
    assert result.reliable.mean() > 0.98
    # One pixel's noise can only move the level, which no other pixel knows.
    level = float((result.height - HEIGHT).median())
    assert np.abs(wrap(result.phase_constants + KZ * level - CONSTANTS.ravel())).max() < 0.04


def test_the_reference_may_be_given_in_map_coordinates():
    stack = speckle_stack(HEIGHT, 0.85, 9, extra=CONSTANTS).chunk(y=20)
    stack = stack.assign_coords(y=9000 - 30.0 * np.arange(64), x=100 + 30.0 * np.arange(80))
    result = unwrap(stack, reference={"x": 1310, "y": 8090, "height": KNOWN[2]})
    assert result.attrs["reference"] == list(KNOWN)
    assert wrong(result, HEIGHT).mean() < 0.005
    with pytest.raises(ic.InputError, match="x, 12, is off the grid"):
        unwrap(stack, reference={"x": 12, "y": 8090, "height": 0})


@pytest.mark.parametrize("differential", [False, True])
def test_heights_around_a_dem_are_absolute_and_its_voids_flagged(differential):
    dem, above = hills(low=0, high=5000), HEIGHT[::-1] / 10 - 15
    stack = gaussian_stack(above + (0 if differential else dem), noise=0.2)
    voided = np.where(np.arange(80) == 7, np.nan, dem)
    result = unwrap(stack, height_range=(-40, 40), dem=voided, differential=differential)
    assert (wrong(result, dem + above) == np.isnan(voided)).all()
    assert (flagged(result, "dem_void") == np.isnan(voided)).all()
    assert not result.reliable[:, 7].any()


def test_constants_can_come_from_the_dem():
    truth = HEIGHT + np.random.default_rng(0).normal(0, 4, HEIGHT.shape)
    stack = gaussian_stack(truth, noise=0.2, extra=CONSTANTS)
    untied = unwrap(stack, height_range=(-50, 50), dem=HEIGHT, spatial="none")
    assert "--reference-dem" in untied.diagnosis
    result = unwrap(stack, height_range=(-50, 50), dem=HEIGHT, reference="dem")
    assert np.abs(result.height - truth).mean() < 1


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        ((64, 3, 100), "off the grid, which has rows 0 to 63"),
        ((-1, 3, 100), "off the grid"),
        ((30, 40, 900), "outside height_range"),
        ((50, 50, 100), "has no data.*such as row"),
        ((9, 9, 100), "is in noise|too noisy"),
        ("dem", "needs a DEM"),
    ],
)
def test_bad_reference(reference, message):
    coherence = np.where(np.indices(HEIGHT.shape)[0] < 20, 0, 0.85)
    stack = speckle_stack(HEIGHT, coherence, 9, extra=CONSTANTS)
    stack[:, 50, 50] = np.nan
    with pytest.raises(ic.InputError, match=message):
        unwrap(stack, reference=reference)


def test_unwrapped_phase_holds_each_layers_offset():
    # With the wrong sign, a quarter of a cycle puts half of the samples on another cycle.
    offsets = np.array([1.57, -1.57, 0.4, 1.5, -1.65])[:, None, None]
    stack = gaussian_stack(HEIGHT, noise=0.1, extra=offsets)
    unwrapped = unwrap(stack, reference=KNOWN, unwrapped_phase=True).unwrapped_phase.values
    assert np.abs(unwrapped - np.multiply.outer(KZ, HEIGHT) - offsets).max() < 0.6


def test_a_reference_in_noise_is_refused_without_arcs_too():
    coherence = np.where(np.indices(HEIGHT.shape)[0] < 20, 0, 0.85)
    stack = speckle_stack(HEIGHT, coherence, 9, extra=CONSTANTS)
    with pytest.raises(ic.InputError, match="is in noise"):
        unwrap(stack, reference=(9, 9, 100), spatial="none")


MODES = {
    "height": {"spatial": "none", "motion": "none"},
    "motion": {"spatial": "none", "motion": "linear"},
    "arcs": {"spatial": "arcs"},
}
STILL = Images().stack(velocity=0 * TOWN)


@pytest.mark.parametrize("mode", MODES)
def test_a_reference_may_be_at_the_dems_height(mode):
    result = ic.unwrap(STILL, dem=TOWN + 4, reference=(9, 12, "dem"), **MODES[mode])
    assert result.reference == [9, 12, pytest.approx(TOWN[9, 12] + 4)]
    assert float(result.height[9, 12]) == pytest.approx(TOWN[9, 12] + 4, abs=0.1)
    with pytest.raises(ic.InputError, match="needs a DEM"):
        ic.unwrap(STILL, reference=(9, 12, "dem"), **MODES[mode])


def test_a_point_may_be_at_the_dems_height():
    points, _ = as_points(STILL.assign_coords(dem=(("y", "x"), TOWN + 4)))
    result = ic.unwrap(points, reference={"x": 120, "y": 90, "height": "dem"}, **MODES["motion"])
    number, height = result.reference
    assert height == pytest.approx(TOWN[9, 12] + 4)
    assert float(result.height[int(number)]) == pytest.approx(height, abs=0.1)


@pytest.mark.parametrize("mode", MODES)
def test_a_refused_reference_names_the_mask_that_hid_it(mode):
    mask = np.indices(TOWN.shape)[1] > 14
    with pytest.raises(ic.InputError, match=r"hidden by the mask.*row 9, column 15"):
        ic.unwrap(STILL, mask=mask, reference=(9, 12, 60), **MODES[mode])


@pytest.mark.parametrize("mode", MODES)
def test_a_reference_far_from_the_dem_is_questioned(mode):
    far, near = (
        ic.unwrap(STILL, dem=TOWN, reference=(9, 12, TOWN[9, 12] + above), **MODES[mode])
        for above in (-200, 40)
    )
    assert f"where the DEM has {TOWN[9, 12]:.0f} m" in far.notes
    assert not near.notes
