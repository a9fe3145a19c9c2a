"""The chain, the periodogram, least squares and the bound on rivals, against their plain twins."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import twin
from insar_concerto.errors import InputError
from insar_concerto.estimate.joint.chain import make_chain, run_chain
from insar_concerto.estimate.joint.evidence import LEVELS
from insar_concerto.estimate.joint.modes import fit_modes, residuals_of
from insar_concerto.estimate.joint.periodogram import find_peaks, make_grid
from insar_concerto.estimate.joint.prior import Prior, Spread
from insar_concerto.estimate.joint.rivals import (
    Residuals,
    least_distance,
    nearest_rival,
    odds_of_a_rival,
)
from insar_concerto.estimate.lattice import UNKNOWN_OFFSET_CYCLES
from insar_concerto.estimate.model import Model
from truth import TAU

REACH, CYCLES = np.array([60.0, 0.05]), np.array([20.0, 0.02])
SEEDS, PARTS = st.integers(0, 999), st.sampled_from([(0,), (1,), (1, 2), (0, 1, 1)])
few = settings(max_examples=8)


def problem(seed, parts=(1,), layers=14, count=40, noise=0.15, uneven=0.0):
    design, parts = twin.random_design(seed, layers, parts)
    truth, cycles = twin.random_pixels(seed, design, parts, REACH, count, noise)
    spread = np.random.default_rng(seed).lognormal(0, uneven, cycles.shape)
    weights = ((TAU / (noise or 0.1)) ** 2 * spread).astype(np.float32)
    return Model(design, parts, CYCLES), truth, cycles, weights


@few
@given(SEEDS, PARTS, st.sampled_from([9, 20]))
def test_the_chain_is_integer_bootstrapping(seed, parts, layers):
    model, _, cycles, weights = problem(seed, parts, layers, noise=0.1)
    chain = make_chain(model, weights[:, 0].astype(float), REACH)
    steps = np.eye(layers)[np.append(chain.combined, chain.singles)]
    steps[: len(chain.combined)] = chain.combinations @ steps[: len(chain.combined)]
    assert abs(np.linalg.det(steps)) == pytest.approx(1)
    prior_std = np.append(REACH / 3**0.5, [UNKNOWN_OFFSET_CYCLES] * model.parts.max())
    expected = twin.bootstrap(cycles, steps, model.columns, prior_std, weights[:, 0].astype(float))
    apart = twin.wrap(model.columns @ (run_chain(cycles, chain) - expected))
    assert np.abs(apart).max() < 2e-3


@pytest.mark.parametrize(("layers", "noise"), [(8, 0.25), (10, 0.4), (28, 0.3)])
def test_the_chain_succeeds_about_as_often_as_it_says(layers, noise):
    model, truth, cycles, weights = problem(3, layers=layers, count=3000, noise=noise)
    chain = make_chain(model, weights[:, 0].astype(float), REACH)
    right = np.abs(run_chain(cycles, chain)[:2] - truth[:2]) < CYCLES[:, None] / 2
    assert right.all(axis=0).mean() == pytest.approx(chain.success_rate, abs=0.05)
    assert chain.success_rate > (0.99 if layers > 20 else 0.3)


@few
@given(SEEDS, PARTS)
def test_the_highest_peak_descends_to_the_best_fit(seed, parts):
    model, _, cycles, weights = problem(seed, parts, count=10, uneven=0.4)
    peaks = find_peaks(cycles, weights, make_grid(model, Prior.flat(REACH)), 3)
    modes = fit_modes(cycles, weights, model, peaks)
    values, cost = twin.best_fit(cycles, weights, model.design, model.parts, REACH)
    found, found_cost = modes.chosen(np.zeros(10, int))
    assert np.median(np.abs(peaks[:, 0] - values) / CYCLES[:, None]) < 0.08
    assert np.all(np.abs(found[:2] - values) < 0.1 * np.sqrt(modes.variance))
    np.testing.assert_allclose(found_cost, cost, atol=0.03)
    np.testing.assert_allclose(
        twin.cost(residuals_of(cycles, model, found), weights), cost, atol=0.03
    )
    assert np.all(modes.cost[1:] > cost)


@few
@given(SEEDS, PARTS)
def test_variance_and_volume_come_from_the_normal_matrix(seed, parts):
    model, truth, cycles, weights = problem(seed, parts, count=5, uneven=0.4)
    modes = fit_modes(cycles, weights, model, truth[:2, None])
    columns = twin.columns_of(model.design, model.parts)
    normal = np.einsum("lj,lp,lk->pjk", columns, weights.astype(float), columns)
    np.testing.assert_allclose(
        modes.variance.T, np.linalg.inv(normal)[:, [0, 1], [0, 1]], rtol=2e-3
    )
    np.testing.assert_allclose(modes.log_volume, -np.linalg.slogdet(normal / TAU)[1] / 2, atol=0.02)


def test_a_mode_that_repeats_another_does_not_count():
    model, truth, cycles, weights = problem(0)
    starts = truth[:2, None] + np.multiply.outer(CYCLES, [0, 0.1])[..., None]
    cost = fit_modes(cycles, weights, model, starts).cost
    assert cost[0].max() < 50
    assert cost[1].min() > 1e20


def test_a_prior_decides_between_peaks_of_one_height():
    model = Model(np.arange(1.0, 6)[:, None] / 100, np.zeros(5, int), np.array([20.0]))
    cycles, weights = (model.design * [[-70.0, 80.0]]).astype("f4"), np.full((5, 2), 900, "f4")
    grid = make_grid(model, Prior.peaked(np.array([110.0]), np.array([30.0]), 0.1))
    np.testing.assert_allclose(
        find_peaks(cycles, weights, grid, 2)[0], [[30, -20], [-70, 80]], atol=0.3
    )


def test_bad_ranges_with_too_many_candidates():
    with pytest.raises(InputError, match=r"too many to search.*velocity_range"):
        make_grid(problem(0)[0], Prior.flat(1000 * REACH))


@pytest.mark.parametrize("spread", [Spread(50.0), Spread.peaked(50.0, 2.0, 0.1)])
def test_a_prior_integrates_to_one(spread):
    values = np.linspace(-50, 50, 5001)
    assert np.exp(spread.log_density(values)).sum() * 0.02 == pytest.approx(1, abs=2e-3)
    both = Prior((spread, Spread(2.0)))
    assert both.log_peak == pytest.approx(spread.log_density(np.zeros(1))[0] - np.log(4))


def rival_costs(model, cycles, weights, centre):
    """Return each pixel's least cost where some layer is half a cycle from ``centre``."""
    shifts = twin.grid(2 * REACH, 201)
    shifts = shifts[:, np.abs(model.centred @ shifts).max(axis=0) >= 0.5]
    about = cycles - model.design @ centre
    return twin.costs_on(shifts, about, weights, model.design, model.parts).min(axis=0)


@few
@given(SEEDS, PARTS)
def test_the_nearest_rival_is_never_nearer_than_stated_nor_much_further(seed, parts):
    model, weights = problem(seed, parts)[0], np.random.default_rng(seed).uniform(200, 900, 14)
    exact = rival_costs(model, np.zeros((14, 1)), weights[:, None], np.zeros((2, 1))).item()
    assert 0 <= exact - nearest_rival(model, weights, REACH) < 0.04 * weights.sum() / (2 * np.pi**2)


@few
@given(SEEDS, st.sampled_from([0.0, 0.2, 0.6]))
def test_no_rival_is_nearer_than_the_least_distance(seed, uneven):
    model, _, _, weights = problem(seed, layers=24, count=20, uneven=uneven)
    weights[0, ::2] = 0
    typical = np.full(24, 1700.0)
    least = least_distance(weights, typical, nearest_rival(model, typical, REACH)) ** 2
    exact = rival_costs(model, np.zeros((24, 20)), weights, np.zeros((2, 20)))
    assert np.all(least <= exact)
    assert uneven or np.median(least / exact) > 0.6


def test_the_least_distance_by_hand():
    weights = np.array([[8, 4, 6], [8, 4, 0], [8, 4, 6]], "f4")
    found = least_distance(weights, np.full(3, 4.0), 50.0)
    np.testing.assert_allclose(found**2, [100, 50, 37.5 - 3 / np.pi**2], rtol=1e-5)


@pytest.mark.parametrize(("dimensions", "distance"), [(3, 3.0), (8, 4.0), (25, 4.0)])
@pytest.mark.parametrize("redundancy", [1.0, 2.0])
def test_a_rivals_odds_are_its_mean_over_every_direction(dimensions, distance, redundancy):
    length, chances = dimensions**0.5, np.zeros(len(LEVELS))
    chances[LEVELS == 0.5], chances[LEVELS == 2] = 0.25, 0.75
    angles = np.linspace(0, np.pi, 4001)
    on_sphere = np.sin(angles) ** (dimensions - 2)
    gain = np.outer(LEVELS / redundancy, distance * length * np.cos(angles) - distance**2 / 2)
    exact = chances @ np.exp(gain) @ on_sphere / on_sphere.sum()
    residuals = Residuals(*np.array([[length], [distance], [dimensions]]))
    by_level = np.where(chances > 0, np.log(chances + 1e-30) + 7, -1e4)[:, None]
    found = odds_of_a_rival(residuals, by_level, redundancy).item()
    assert 0.9 * exact < found < 1.3 * exact
