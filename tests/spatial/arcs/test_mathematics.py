"""The steps that follow motion, each against an answer that is known in closed form."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from campaigns import bowl
from insar_concerto.estimate.model import Model
from insar_concerto.spatial.arcs.explanations import dates_with_signal, learn_term
from insar_concerto.spatial.arcs.increments import Increments
from insar_concerto.spatial.arcs.ruptures import unwrap_change

SEEDS = st.integers(0, 2**16)
Y, X = np.indices((32, 40))


def images_on(days, rng, parts=1):
    """Return a model in cycles a metre, and a metre a year, in X band."""
    design = np.c_[rng.normal(0, 0.02, len(days)), -days / 365.25 / 0.0155]
    return Model(design, parts * np.ones(len(days), int), 1 / np.ptp(design, axis=0))


@given(SEEDS, st.integers(3, 9))
def test_increments_sum_to_the_images_from_the_first_of_each_part(seed, split):
    rng = np.random.default_rng(seed)
    place, values = rng.permutation(12), rng.normal(size=(12, 3))
    increments = Increments.of(images_on(12.0 * place, rng, 1 + (place >= split)))
    in_time = values[np.argsort(place)]
    steps = increments.differences(values)
    np.testing.assert_allclose(steps, np.delete(np.diff(in_time, axis=0), split - 1, 0))
    np.testing.assert_allclose(increments.sums(steps), values - in_time[split * (place >= split)])


def test_an_increment_has_the_variance_of_both_its_images():
    rng = np.random.default_rng(0)
    variances = rng.uniform(1, 5, (8, 3))
    weights = Increments.of(images_on(12.0 * np.arange(8), rng)).weights(1 / variances, None)
    np.testing.assert_allclose(1 / weights, variances[1:] + variances[:-1])


@given(SEEDS, st.integers(8, 22))
def test_a_run_of_signal_is_found_in_dates_of_any_order(seed, first):
    rng = np.random.default_rng(seed)
    place = rng.permutation(30)
    stands = np.c_[place >= first, place < first, place >= 0]
    residuals = np.where(stands, 0.02, 0.4) * rng.choice([-1, 1], stands.shape)
    runs = dates_with_signal([residuals.astype("f4")], np.ones_like(stands), np.argsort(place))
    np.testing.assert_array_equal(runs.kept, stands)
    assert runs.log_prior[0] == runs.log_prior[1] < runs.log_prior[2] == 0


def test_a_shared_history_is_learnt_and_noise_is_not():
    rng = np.random.default_rng(1)
    model, history = images_on(12.0 * np.arange(30), rng), rng.normal(size=30)
    noise = rng.uniform(0.02, 0.08, (30, 1)) * rng.normal(size=(30, 2000))
    assert learn_term(noise, model) is None
    term = learn_term(noise + np.outer(history, rng.normal(0, 0.04, 2000)), model)
    assert abs(np.corrcoef(term, history)[0, 1]) > 0.95


def unwrapped(change, known=True):
    support = np.float32(known) * np.ones(change.shape, np.float32)
    found = unwrap_change(np.float32(change - np.rint(change)) * support, support.copy(), support)
    turns = np.rint(found.cycles - change)
    in_doubt = np.zeros(change.shape, bool) if found.in_doubt is None else found.in_doubt
    return turns != turns[16, 2], in_doubt


@given(st.floats(-4, 4))
def test_a_smooth_change_is_unwrapped_without_doubt(depth):
    wrong, in_doubt = unwrapped(bowl(X.shape, depth, 0.25))
    assert not wrong.any()
    assert not in_doubt.any()


@pytest.mark.parametrize("offset", [0.8, -0.9])
def test_a_short_rupture_leaves_doubt_around_itself_only(offset):
    along = np.clip(1 - ((Y - 16) / 7) ** 2, 0, 1)
    wrong, in_doubt = unwrapped(
        offset / 2 * along * np.sign(X - 19.5) * np.exp(-np.abs(X - 19.5) / 20)
    )
    assert in_doubt[16, 19:21].all()
    assert not np.any(wrong & ~in_doubt)
    assert in_doubt.mean() < 0.3
