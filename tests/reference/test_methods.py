import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import insar_concerto as ic
from insar_concerto import reference
from truth import TAU, anywhere, wrap

PATTERN = np.array([1.1, 1.1001, 1.1011, 1.1092, 1.1849, 2.9])
COPRIME = np.array([1.1, 1.3, 1.7, 1.9])
METHODS = [
    (reference.concerto, PATTERN, 10_000),
    (reference.beat_wavelength, PATTERN, 10_000),
    (reference.excess_fractions, PATTERN, 300),
    (reference.robust_crt, COPRIME, 4618),
    (reference.dual_frequency_crt, COPRIME, 14.2),
]


@pytest.mark.parametrize(("method", "wavelength", "max_range"), METHODS)
@given(seed=st.integers(0, 99))
def test_every_method_is_exact_without_noise_in_any_order(method, wavelength, max_range, seed):
    wavelength = np.random.default_rng(seed).permutation(wavelength)
    distance = anywhere(-max_range / 2, max_range / 2, (2, 5), seed)
    phase = wrap(TAU * np.multiply.outer(1 / wavelength, distance))
    np.testing.assert_allclose(method(phase, wavelength, max_range), distance, atol=1e-7)


@pytest.mark.parametrize(("method", "wavelength", "max_range"), METHODS)
def test_a_missing_phase_gives_no_distance(method, wavelength, max_range):
    phase = np.zeros((len(wavelength), 2))
    phase[1, 0] = np.nan
    np.testing.assert_allclose(method(phase, wavelength, max_range), [np.nan, 0], atol=1e-9)


@given(st.integers(0, 99))
def test_the_crt_is_exact_while_errors_stay_below_a_quarter_of_the_unit(seed):
    distance, errors = anywhere(-2300, 2300, 500, seed), anywhere(-0.0249, 0.0249, (4, 500), seed)
    phase = wrap(TAU * (distance + errors) / COPRIME[:, None])
    np.testing.assert_allclose(reference.robust_crt(phase, COPRIME), distance + errors.mean(axis=0))


def test_each_stage_is_more_precise_than_the_last():
    wavelength = 3e8 / ic.design_frequencies(2.5e9, 2.4e9, 20, 144)
    noise = np.random.default_rng(0).normal(0, 0.03, (20, 2000))
    stages = reference.concerto_stages(TAU * 7 / wavelength[:, None] + noise, wavelength)
    assert np.all(np.diff(np.std(stages, axis=1)) < 0)


def test_bad_wavelengths_for_the_crt():
    with pytest.raises(ic.InputError, match="pairwise coprime"):
        reference.robust_crt(np.zeros(3), [1.2, 1.4, 1.5])


def test_bad_range_for_a_method():
    with pytest.raises(ic.InputError, match=r"resolves 14\.3 m"):
        reference.dual_frequency_crt(np.zeros(4), COPRIME, 100)
