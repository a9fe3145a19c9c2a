import itertools

import numpy as np
import pytest

import insar_concerto as ic
from insar_concerto.estimate.noise.correlation import allow_for
from insar_concerto.estimate.noise.model import gaussian_noise
from insar_concerto.estimate.plan import Plan
from insar_concerto.estimate.search import HeightModes
from insar_concerto.estimate.simd.packing import Pixels, lay_out
from truth import (
    KZ,
    TAU,
    anywhere,
    as_stack,
    circular_normal,
    gaussian_stack,
    multilook,
    wrap,
    wrong,
)

#: Each image's kz.
POSITIONS = np.array([0, 0.3, -0.21, 0.13, 0.055, -0.088])
ALL_PAIRS = np.array(list(itertools.combinations(range(6), 2)))
NETWORKS = {
    "single reference": ALL_PAIRS[:5],
    "redundant": ALL_PAIRS,
    "two parts, partly backwards": np.array([(0, 1), (2, 0), (2, 1), (3, 4), (5, 3), (4, 5)]),
}
HEIGHT = anywhere(0, 200, 20_000)


def dated(stack, pairs):
    first, second = np.transpose(pairs)
    return stack.assign_coords(
        reference_date=("baseline", first), secondary_date=("baseline", second)
    )


@pytest.mark.parametrize("network", NETWORKS)
def test_dates_cost_no_reliability_and_the_mask_stays_honest(network):
    rng, (first, second) = np.random.default_rng(0), NETWORKS[network].T
    common, own = circular_normal(rng, (20_000, 5)), circular_normal(rng, (6, 20_000, 5))
    images, kz = np.sqrt(0.7) * common + np.sqrt(0.3) * own, POSITIONS[second] - POSITIONS[first]
    noise, coherence = multilook(images[second], images[first])
    stack = as_stack(wrap(np.outer(kz, HEIGHT) + noise), kz, coherence=coherence, looks=5)
    # So few images rule out atmosphere only among pixels that have places.
    points = stack.assign_coords(x=("pixel", np.arange(20_000.0)), y=("pixel", np.zeros(20_000)))
    without, result = (
        ic.unwrap(s, height_range=(0, 200), spatial="none")
        for s in (stack, dated(points, NETWORKS[network]))
    )
    assert result.reliable.mean() > max(without.reliable.mean() - 0.01, 0.25)
    doubt = 1 - result.probability.values[result.reliable]
    assert wrong(result, HEIGHT)[result.reliable].sum() <= 1.7 * doubt.sum() + 5
    errors = ((result.height - HEIGHT) / result.height_std).values[~wrong(result, HEIGHT)]
    assert 0.6 < errors.std() < 1.1


@pytest.mark.parametrize("route", ["numpy", "dask", "dates", "dates and too few pixels to measure"])
def test_copies_of_the_layers_add_no_certainty(route):
    stack = gaussian_stack(anywhere(0, 300, 100 if "few" in route else 4000), KZ[:4], 0.35)
    copied = stack.isel(baseline=[0, 1, 2, 3] * 3)
    if "dates" in route:
        copied = dated(copied, [(0, 1), (2, 3), (4, 5), (6, 7)] * 3)
    once, thrice = (
        ic.unwrap(s, height_range=(0, 300), phase_noise=0.35)
        for s in (stack, copied.chunk(pixel=1000) if route == "dask" else copied)
    )
    measured = "few" not in route  # a sample's own variance errs on the safe side, by 11 to 9
    assert thrice.noise_redundancy == pytest.approx(
        3.4 if measured else 3, rel=0.13 * measured + 1e-6
    )
    assert (thrice.probability - once.probability).mean() == pytest.approx(-0.02, abs=0.03)
    assert once.reliable.mean() - 0.15 < thrice.reliable.mean() <= once.reliable.mean() + 0.02
    np.testing.assert_allclose(thrice.height_std, once.height_std, rtol=0.12)


def plan_for(pairs):
    kz = np.diff(POSITIONS[pairs])[:, 0]
    return Plan(kz / TAU, gaussian_noise(0.3, len(kz)), (0, 200))


@pytest.mark.parametrize("network", NETWORKS)
def test_each_rival_is_tempered_by_the_variance_that_images_give_it(network):
    pairs = NETWORKS[network]
    plan = plan_for(pairs)
    plan = plan.with_noise(allow_for(plan, [tuple(pair) for pair in pairs], None))
    images = np.random.default_rng(0).standard_normal((6, 40_000)) / np.sqrt(2)
    noise = images[pairs[:, 1]] - images[pairs[:, 0]]

    def variance_along(direction):
        return max(np.var(direction @ noise) / (direction @ direction), 1)

    shifts = plan.rivals.shifts
    expected = [variance_along(wrap(TAU * plan.wavenumbers * shift)) for shift in shifts]
    np.testing.assert_allclose(0.5 / plan.rivals.sharpness, expected, rtol=0.03)
    np.testing.assert_allclose(0.5 / plan.sharpness_against(shifts + 1), expected, rtol=0.03)
    packs = lay_out(Pixels(np.zeros((len(pairs), len(shifts)), np.float32)), plan)
    searched = HeightModes(
        np.outer([0, -1], shifts), np.outer([1, 3], np.ones(len(shifts))), 0 * shifts
    )
    np.testing.assert_allclose(-1 / searched.log_odds(packs, plan)[1], expected, rtol=0.03)
    assert plan.noise.variance_factor == pytest.approx(variance_along(plan.wavenumbers), rel=0.03)


def test_pairs_of_one_date_each_share_nothing():
    plan = plan_for(ALL_PAIRS[:5])
    assert (
        allow_for(plan, [("a", "a"), ("a", "a"), ("b", "b"), ("c", "c"), ("d", "d")], None)
        is plan.noise
    )


def test_copies_are_not_taken_for_layers_without_noise():
    copied = gaussian_stack(anywhere(0, 100), KZ[:3], 0.3).isel(baseline=[0, 1, 2] * 2)
    assert min(ic.unwrap(copied, height_range=(0, 100)).phase_noise) > 0.2
