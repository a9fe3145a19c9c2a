"""From dates to a model."""

import numpy as np
import pytest

from dated import WAVELENGTH, Images, chain, star
from insar_concerto.errors import InputError
from insar_concerto.settings import Settings
from insar_concerto.stack.acquisitions import (
    describe_acquisitions,
    inflation_by_sharing,
)
from insar_concerto.stack.scene import prepare
from truth import TAU

IMAGES = Images(8)


def describe(stack, **options):
    scene = prepare(stack, Settings(**options), None, None)
    return describe_acquisitions(scene, Settings(**options), scene.wavenumbers)


def true_design(pairs):
    first, second = np.transpose(pairs)
    images = np.column_stack([IMAGES.kz, IMAGES.kv]) / TAU
    return images[second] - images[first]


@pytest.mark.parametrize(
    ("pairs", "parts", "freedom"),
    [
        (star(8), 1, 5),
        ([(b, a) if a % 2 else (a, b) for a, b in chain(8)], 1, 5),
        ([(a, b) for a, b in chain(8) if (a < 4) == (b < 4)], 2, 4),
        ([(0, 1), (2, 4), (3, 7), (5, 6)], 0, 2),
    ],
    ids=["single reference", "backward pairs", "two parts", "no image shared"],
)
def test_the_layers_make_up_the_pairs(pairs, parts, freedom):
    found = describe(IMAGES.stack(pairs))
    np.testing.assert_allclose(found.pair_design, true_design(pairs))
    np.testing.assert_allclose(found.network.incidence @ found.model.design, true_design(pairs))
    assert (found.model.parts.max(), found.model.freedom, found.notes) == (parts, freedom, ())
    assert found.motion_outputs == ("velocity", "velocity_std")


def test_cycles_and_the_alias_come_from_the_longest_and_the_shortest_spans():
    height, velocity = describe(IMAGES.stack(chain(8))).terms
    half_wave = WAVELENGTH / 2 * 365.25
    assert height.cycle == pytest.approx(1 / np.abs(true_design(chain(8))[:, 0]).max())
    assert velocity.cycle == pytest.approx(half_wave / np.ptp(IMAGES.days))
    assert velocity.alias == pytest.approx(half_wave / np.diff(IMAGES.days).min())


def test_motion_sign_turns_velocity_alone_and_flip_sign_turns_both():
    stack, design = IMAGES.stack(), true_design(star(8))
    turned = describe(stack.assign_coords(motion_sign=-1))
    np.testing.assert_allclose(turned.pair_design, design * [1, -1])
    np.testing.assert_allclose(describe(stack, flip_sign=True).pair_design, -design)


def test_pairs_that_were_formed_the_other_way_round_still_link():
    stack = IMAGES.stack(chain(8))
    signs = np.resize([1, -1, 1], len(stack))
    found = describe(stack.assign_coords(kz=stack.kz * signs, motion_sign=("baseline", signs)))
    assert (found.model.layers, found.notes) == (8, ())
    np.testing.assert_allclose(found.pair_design, true_design(chain(8)) * signs[:, None])


def test_pairs_of_one_date_stand_alone_and_see_no_motion():
    stack = IMAGES.stack()
    bistatic = stack.assign_coords(reference_date=stack.secondary_date)
    found = describe(bistatic)
    assert (found.has_motion, found.model.parts.tolist()) == (False, [0] * 7)
    with pytest.raises(InputError, match="both images of every pair have one date"):
        describe(bistatic, motion="linear")
    first = np.where(np.arange(7) < 2, stack.secondary_date, stack.reference_date)
    mixed = describe(stack.assign_coords(reference_date=("baseline", first)))
    assert mixed.model.parts.tolist() == [0, 0, 1, 1, 1, 1, 1, 1]
    assert mixed.model.design[:2, 1].tolist() == [0, 0]


def test_without_a_wavelength_motion_is_modelled_but_not_written():
    found = describe(IMAGES.stack().drop_vars("wavelength"))
    assert (found.has_motion, found.motion_outputs) == (True, ())
    assert "give wavelength" in found.notes[0]


def test_a_time_axis_makes_images_with_a_common_phase():
    stack = IMAGES.stack().drop_vars(["reference_date", "secondary_date"]).rename(baseline="time")
    found = describe(stack.assign_coords(time=np.delete(IMAGES.dates, 4)))
    assert found.model.parts.tolist() == [1] * 7
    np.testing.assert_array_equal(found.network.dates, np.delete(IMAGES.dates, 4))
    design = true_design(star(8))
    np.testing.assert_allclose(found.model.centred, design - design.mean(axis=0), atol=1e-9)


def test_baselines_that_do_not_close_leave_the_pairs_alone():
    stack = IMAGES.stack(chain(8))
    found = describe(stack.assign_coords(kz=abs(stack.kz)))
    assert not found.network.is_linked.any()
    assert "do not add up" in found.notes[0]


@pytest.mark.parametrize(("count", "auto", "asked"), [(3, 0, 0), (4, 0, 1), (5, 1, 1)])
def test_velocity_needs_images_to_spare(count, auto, asked):
    stack = Images(count).stack()
    assert describe(stack).has_motion == auto
    assert not describe(stack, motion="none").has_motion
    if asked:
        assert describe(stack, motion="linear").has_motion
    else:
        with pytest.raises(InputError, match="3 images are too few"):
            describe(stack, motion="linear")


def test_bad_dates_and_signs():
    stack = IMAGES.stack()
    with pytest.raises(InputError, match="has no dates"):
        describe(stack.drop_vars("reference_date"), velocity_range=(-1, 1))
    with pytest.raises(InputError, match="motion_sign must be 1 or -1"):
        describe(stack.assign_coords(motion_sign=0))
    assert "Motion is not" in describe(stack.assign_coords(reference_date="03/04/2024")).notes[0]


def test_unlinked_pairs_that_share_images_have_the_errors_of_those_images():
    stack, options = IMAGES.stack(chain(8, 3)), Settings(common_offset=True)
    scene, found = prepare(stack, options, None, None), describe(stack, common_offset=True)
    first, second = np.transpose(chain(8, 3))
    noise = np.random.default_rng(0).normal(size=(8, 20000))
    values, squares = np.linalg.lstsq(found.model.columns, noise[second] - noise[first])[:2]
    white = np.diag(found.model.covariance) * squares.mean() / found.model.freedom
    expected = np.maximum(values[:2].var(axis=1) / white, 1)
    np.testing.assert_allclose(inflation_by_sharing(scene, found), expected, rtol=0.05)
    assert inflation_by_sharing(scene, describe(stack)).tolist() == [1, 1]


def test_the_alias_of_a_network_in_two_parts_comes_from_steps_within_a_part():
    images = Images(8)
    images.days = 11 * np.array([0, 1, 3, 4, 20, 22, 23, 28])
    velocity = describe(images.stack([(a, b) for a, b in chain(8) if (a < 4) == (b < 4)])).terms[1]
    assert velocity.alias == pytest.approx(WAVELENGTH / 2 * 365.25 / 11)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_network_keeps_each_images_date_and_temperature(sign):
    pairs, warmth = [(0, 1), *chain(8)[4:]], np.random.default_rng(0).uniform(0, 30, 8)
    first, second = np.transpose(pairs)
    stack = IMAGES.stack(pairs).assign_coords(
        reference_temperature=("baseline", warmth[first]),
        secondary_temperature=("baseline", warmth[second]),
        motion_sign=sign,
    )
    found = describe(stack)
    network, images = found.network, np.searchsorted(IMAGES.dates, found.network.dates[1:])
    assert np.isnat(network.dates[0])  # the pair that stands alone
    np.testing.assert_array_equal(network.series_dates, IMAGES.dates[2:])
    np.testing.assert_allclose(network.temperatures[1:], warmth[images])
    assert found.names == ("height", "velocity", "thermal_expansion")
    expected = -2 / WAVELENGTH * sign * (warmth[second] - warmth[first])
    np.testing.assert_allclose(found.terms[2].column, expected)
    per_kelvin = (found.layer_cycles_per_metre * network.temperatures)[1:]
    np.testing.assert_allclose(found.model.centred[1:, 2], per_kelvin - per_kelvin.mean())
    fewer = found.only(["height", "thermal_expansion"]).model
    np.testing.assert_allclose(fewer.design, found.model.only([0, 2]).design)


def test_temperatures_that_never_change_are_left_out_with_a_note():
    found = describe(IMAGES.stack().assign_coords(reference_temperature=9, secondary_temperature=9))
    assert found.names == ("height", "velocity")
    assert "thermal_expansion is not estimated" in found.notes[0]
