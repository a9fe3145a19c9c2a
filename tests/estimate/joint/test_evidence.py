import numpy as np
import pytest
from scipy.special import i0e, logsumexp

import twin
from insar_concerto.estimate.joint.drift import inflation_by_drift
from insar_concerto.estimate.joint.evidence import LEVELS, Evidence, learn_shares, weigh_modes
from insar_concerto.estimate.joint.modes import fit_modes
from insar_concerto.estimate.joint.signal import log_odds_of_signal
from insar_concerto.estimate.joint.solver import JointPlan, Observed, solve
from insar_concerto.estimate.model import Model
from truth import TAU

REACH, CYCLES = np.array([60.0, 0.05]), np.array([20.0, 0.02])
LOG_PRIOR = -np.log(np.prod(2 * REACH))


def only(level):
    return np.append(np.where(level == LEVELS, 0.9, 1e-20), 0.1)


def problem(layers, noise, count, given=None, parts=(1,), seed=1):
    design, parts = twin.random_design(seed, layers, parts)
    truth, cycles = twin.random_pixels(seed, design, parts, 0.9 * REACH, count, noise)
    weights = np.full(cycles.shape, (TAU / (given or noise)) ** 2, np.float32)
    return Model(design, parts, CYCLES), truth, Observed(cycles, weights, np.ones(count, "f4"))


def weigh(model, truth, seen, *more):
    modes = fit_modes(seen.cycles, seen.weights, model, truth[:2, None])
    return weigh_modes(modes, seen.weights, np.full(modes.cost.shape, LOG_PRIOR), *more)


@pytest.mark.parametrize(("level", "redundancy"), [(1, 1), (4, 1), (2, 2)])
def test_evidence_is_the_likelihood_integrated_over_the_unknowns(level, redundancy):
    model, truth, seen = problem(10, 0.15, 6, 0.3, parts=(0,))
    near, weights = twin.grid(0.15 * CYCLES, 81), level * seen.weights.astype(float)
    about = seen.cycles - model.design @ truth
    costs = twin.costs_on(near, about, weights, model.design, model.parts)
    log_likelihood = -costs / 2 - np.log(i0e(weights / TAU**2)).sum(axis=0)
    cell = np.prod(0.3 * CYCLES / 80)
    exact = logsumexp(log_likelihood / redundancy, axis=0) + np.log(cell) + LOG_PRIOR
    found = weigh(model, truth, seen, redundancy, only(level))
    np.testing.assert_allclose(found.log_total, exact, atol=0.12)
    spread = 1 + 0.5 * 0.3**2 / level  # von Mises' variance, to first order
    np.testing.assert_allclose(found.inflation, redundancy / level * spread, rtol=0.015)


def test_the_noise_level_and_the_share_of_signal_are_learnt():
    model, truth, seen = problem(20, 0.2, 1000, 0.4)
    seen.cycles[:, :300] = np.random.default_rng(0).uniform(-0.5, 0.5, (20, 300))
    found = weigh(model, truth, seen, 1.0)
    assert found.signal_share == pytest.approx(0.7, abs=0.02)
    assert found.level == pytest.approx(4, rel=0.1)


def test_shares_of_clear_classes_are_their_counts():
    logs = np.where(np.repeat([0, 1, 2], [60, 30, 10]) == np.arange(2)[:, None], 40.0, -40.0)
    np.testing.assert_allclose(learn_shares(logs), np.array([60.5, 30.5, 10.5]) / 101.5, rtol=1e-6)


def test_a_pixel_among_noise_or_with_many_layers_must_prove_itself():
    own = np.where(np.arange(1600) < 800, 20, -20).astype("f4")
    own[[205, 1405]] = 1
    merit = np.ones(1600)
    evidence = Evidence(own[None], merit, 0.5, 1.0, only(1), own[None])
    image = (40, 40), np.arange(1600)
    assert log_odds_of_signal(evidence, merit, 2, None)[205] == pytest.approx(1, abs=0.02)
    among_signal, among_noise = log_odds_of_signal(evidence, merit, 2, image)[[205, 1405]]
    assert among_signal > 5 > -4 > among_noise
    assert log_odds_of_signal(evidence, merit, 30, image)[205] <= 1


@pytest.mark.parametrize("walk", [0.0, 0.5])
def test_noise_that_drifts_inflates_velocity_as_it_really_does(walk):
    rng, times = np.random.default_rng(0), np.arange(20.0)
    model = Model(np.column_stack([rng.normal(size=20), times]), np.ones(20, int), CYCLES)
    noise = rng.normal(size=(20, 3000)) + walk * rng.normal(size=(20, 3000)).cumsum(axis=0)
    values, squares = np.linalg.lstsq(model.columns, noise)[:2]
    true = values[:2].var(axis=1) / (np.diag(model.covariance) * squares.mean() / 17)
    found = inflation_by_drift(model, noise - model.columns @ values, np.ones(3000, bool))
    np.testing.assert_allclose(found, np.maximum(true, 1), rtol=0.2)


def solved(model, seen, method, **more):
    plan = JointPlan(
        model, seen.weights[:, -1].astype(float), REACH, method, shares=only(1), **more
    )
    solution = solve(seen, plan)
    logs = solution.evidence.log_ratio
    best = solution.values[:2, logs.argmax(axis=0), np.arange(logs.shape[1])]
    odds = np.expm1(solution.evidence.log_total - logs.max(axis=0)) + solution.unweighed
    return best, 1 / (1 + odds), solution


def is_right(best, truth):
    return np.all(np.abs(best - truth[:2]) < CYCLES[:, None] / 2, axis=0)


@pytest.mark.parametrize(("layers", "noise"), [(8, 0.3), (14, 0.38), (28, 0.65)])
def test_pixels_that_are_spared_a_search_are_hardly_ever_wrong(layers, noise):
    model, truth, seen = problem(layers, noise, 30_000)
    best, _, solution = solved(model, seen, "auto")
    spared = ~solution.searched
    assert 0.05 < spared.mean() < 0.99
    assert np.sum(~is_right(best, truth) & spared) <= 1


def test_auto_searches_only_where_it_must_and_finds_what_a_search_does():
    model, _, seen = problem(20, 0.4, 600)
    seen.weights[3, :50] = 0
    auto, _, solution = solved(model, seen, "auto")
    search, chance, everywhere = solved(model, seen, "search")
    assert 0.02 < solution.searched.mean() < 0.7
    assert everywhere.searched.all()
    assert np.all(np.abs(auto - search) < 0.15 * np.sqrt(solution.variance))
    assert chance[~solution.searched].min() > 0.9999
    assert solved(model, seen, "concerto")[2].searched.tolist() == [True] * 50 + [False] * 550


@pytest.mark.parametrize("method", ["auto", "concerto"])
def test_probability_is_honest_where_rivals_matter(method):
    model, truth, seen = problem(7, 0.4, 6000)
    best, chance, _ = solved(model, seen, method)
    right = is_right(best, truth)
    assert 0.6 < right.mean() < 0.99
    for low, high in ((0.5, 0.8), (0.8, 0.97), (0.97, 1)):
        chosen = (low < chance) & (chance <= high)
        excess = np.sum(chance[chosen] - right[chosen])
        luck = 3 * np.sqrt(np.sum(chance[chosen] * (1 - chance[chosen]))) + 1
        assert (excess if method == "concerto" else abs(excess)) < luck


def test_a_fit_outside_the_ranges_loses_to_one_within():
    model = Model(
        np.arange(1.0, 7)[:, None] * [0.008, 0] + [[0, 20], [0, -30], [0, 9]] * 2,
        np.zeros(6, int),
        CYCLES,
    )
    truth = np.array([[-59.0, 59.0], [0.01, 0.01]])  # the phases repeat after 125 m
    seen = Observed(
        (model.design @ truth).astype("f4"), np.full((6, 2), 4e3, "f4"), np.ones(2, "f4")
    )
    best, chance, _ = solved(model, seen, "auto", stretch=1.3)
    np.testing.assert_allclose(best, truth, rtol=1e-3)
    assert chance.min() > 0.99


@pytest.mark.parametrize(("intervals", "size"), [(1, 4e-4), (8, 5e-3)])
def test_baselines_out_of_proportion_are_each_pixels_own(intervals, size):
    model, truth, seen = problem(20, 0.05, 200)
    mismatch = np.random.default_rng(0).normal(0, size, seen.cycles.shape).astype("f4")
    seen = Observed(
        seen.cycles + mismatch * truth[0].astype("f4"), seen.weights, seen.scale, mismatch
    )
    best, chance, solution = solved(model, seen, "auto", intervals=intervals)
    assert np.std((best - truth[:2]) / np.sqrt(solution.variance)) == pytest.approx(1, abs=0.15)
    assert chance.min() > 0.99
