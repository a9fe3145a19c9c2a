import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import insar_concerto as ic
from truth import (
    KZ,
    anywhere,
    best_fit_on_a_grid,
    flagged,
    gaussian_stack,
    speckle_stack,
    wrong,
)


def test_search_finds_the_best_fit_on_a_fine_grid():
    noise = np.array([0.3, 0.7, 0.5, 0.4, 0.6])
    stack = gaussian_stack(anywhere(20, 480, 400), noise=noise)
    result = ic.unwrap(stack, height_range=(0, 500), method="search", phase_noise=noise)
    assert wrong(result, best_fit_on_a_grid(stack, (0, 500), noise)).mean() < 0.01


@example(3, 0.5, 2)  # the chain lands far outside the range
@example(5, 1.0, 0)  # the best fit lies between the rivals
@given(st.integers(3, 20), st.floats(0.05, 1.2), st.integers(0, 99))
def test_auto_picks_the_cycle_of_the_search_at_any_noise(count, noise, seed):
    kz = np.append(0.3, np.random.default_rng(seed).uniform(-0.3, 0.3, count - 1))
    stack = gaussian_stack(anywhere(0, 300, 6000), kz, noise, seed)
    auto, search = (
        ic.unwrap(stack, height_range=(0, 300), method=method, phase_noise=noise)
        for method in ("auto", "search")
    )
    assert wrong(auto, search.height.values).mean() <= 0.001


@pytest.mark.parametrize("looks", [1, 5, 40])
def test_auto_picks_the_cycle_of_the_search_under_speckle(looks):
    stack = speckle_stack(anywhere(0, 400), anywhere(0.4, 0.95, seed=4), looks)
    auto, search = (ic.unwrap(stack, height_range=(0, 400), method=m) for m in ("auto", "search"))
    assert wrong(auto, search.height.values).mean() <= 0.001


def test_only_doubtful_pixels_are_searched():
    def searched(noise, method):
        stack = gaussian_stack(anywhere(0, 900), noise=noise)
        result = ic.unwrap(stack, height_range=(0, 900), method=method, phase_noise=noise)
        return flagged(result, "searched").mean()

    assert searched(0.1, "auto") < 0.001 < searched(0.5, "auto")
    assert searched(0.5, "concerto") == 0
    assert searched(0.1, "search") == 1


@pytest.mark.parametrize("method", ["concerto", "auto", "search"])
def test_missing_layer_is_solved_from_the_rest(method):
    height = anywhere(0, 300)
    stack = gaussian_stack(height, noise=0.1)
    stack[1, :2000] = np.nan
    result = ic.unwrap(stack, height_range=(0, 300), method=method, phase_noise=0.1)
    assert not wrong(result, height).any()
    assert (flagged(result, "layers_missing") == (np.arange(4000) < 2000)).all()
    bound = ic.cramer_rao_std(np.delete(KZ, 1), 0.1)
    np.testing.assert_allclose(result.height_std[:2000], bound, rtol=0.01)


def test_one_layer_left_gives_each_cycle_the_same_chance():
    stack = gaussian_stack(anywhere(0, 210), noise=0.1)
    stack[1:, :100] = np.nan
    result = ic.unwrap(stack, height_range=(0, 210), phase_noise=0.1)
    np.testing.assert_allclose(result.probability[:100], 0.1, atol=0.015)


@pytest.mark.parametrize("gap", [np.nan, np.inf, 0j], ids=str)
def test_a_pixel_without_data_has_no_height(gap):
    stack = gaussian_stack(anywhere(0, 300, 50), noise=0.1)
    stack = np.exp(1j * stack) if gap == 0 else stack
    stack[:, 7] = gap
    result = ic.unwrap(stack, height_range=(0, 300), phase_noise=0.1)
    assert np.flatnonzero(result.height.isnull()).tolist() == [7]
    assert np.flatnonzero(flagged(result, "no_data")).tolist() == [7]
    assert not result.reliable[7]
